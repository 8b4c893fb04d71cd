"""
A rare level
============

The margin of a system with four failure modes, at the level :math:`10^{-5}`. Plain sampling would need
ten million runs to know that probability to 10%. Nothing is set here but the level and the budget: the
initial design widens to reach the tail, and the population follows it.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
margin = ot.SymbolicFunction(["a", "b"], ["min(3 + 0.1 * (a - b)^2 - abs(a + b) / sqrt(2), 7 / sqrt(2) - abs(a - b))"])
margin.setOutputDescription(["margin"])

distribution = ot.Normal(2)
distribution.setDescription(["a", "b"])

algo = otq.SURPercentileAlgorithm(margin, distribution, 1e-5)
algo.setMaximumCallsNumber(50)
algo.run()
result = algo.getResult()
print(result)
print(result.getConfidenceInterval())
View(algo.drawDesign(), figure_kw={"figsize": (6.5, 4.6)})
plt.show()

# %%
# The runs have found all four branches. This model is cheap, so importance sampling can check the answer.
wide = ot.Normal([0.0, 0.0], [3.0, 3.0])
inputs, weights = ot.ImportanceSamplingExperiment(distribution, wide, 500_000).generateWithWeights()
below = np.ravel(margin(inputs)) < result.getQuantile()[0]
print(f"The true probability below the estimate is {np.average(below, weights=weights):.2e}")
