"""Samples of the input law, their tails and their contours."""
