"""
The criteria compared
=====================

Gramacy's function, from Labopin-Richard's poster, at the level 0.95. Each criterion adds 25 runs to the same initial
designs of 20. A dot is one study, and a bar the median of four. :doc:`/figures` has more problems and more seeds.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

model = ot.SymbolicFunction(["a", "b"], ["a * exp(-a^2 - b^2)"])
distribution = ot.JointDistribution([ot.Uniform(-2, 6)] * 2)
truth = 0.092655  # from four million Sobol' points


def error(criterion, seed):
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(model, distribution, 0.95)
    algo.setCriterion(criterion)
    algo.setInitialSize(20)
    algo.setMaximumCallsNumber(45)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", otq.SurrogateWarning)  # random runs earn it
        algo.run()
        return abs(algo.getResult().getQuantile()[0] / truth - 1)


figure, axes = plt.subplots(figsize=(6, 3.8), layout="constrained")
for criterion in ("linearized", "variance", "random"):
    errors = 100 * np.array([error(criterion, seed) for seed in range(4)])
    axes.plot([criterion] * len(errors), errors, "o", alpha=0.6)
    axes.plot([criterion], [np.median(errors)], "k_", markersize=30)
axes.set(yscale="log", ylabel="error of the quantile (%)", xmargin=0.2)
plt.show()
