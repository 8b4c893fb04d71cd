"""The Gaussian process: kernels, fitting and conditioning."""
