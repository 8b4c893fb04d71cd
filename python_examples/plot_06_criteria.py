"""
The criteria compared
=====================

One study with each criterion, on the two functions of Labopin-Richard's poster, at the level 0.95.
One study is an illustration, not a ranking: :doc:`/figures` has the means over many, with larger budgets.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.usecases import ishigami_function

import otrmquantile as otq

ishigami = ishigami_function.IshigamiModel()
gramacy = ot.SymbolicFunction(["a", "b"], ["a * exp(-a^2 - b^2)"])
# The model, its input law, the initial size and the true quantile, from four million Sobol' points.
problems = {
    "Gramacy": (gramacy, ot.JointDistribution([ot.Uniform(-2, 6)] * 2), 30, 0.092655),
    "Ishigami": (ishigami.model, ishigami.distribution, 40, 9.29968),
}

figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for axes, (name, (model, distribution, initial_size, truth)) in zip(panels, problems.items(), strict=True):
    for criterion in ("linearized", "variance", "probability", "hybrid", "simulation", "random"):
        ot.RandomGenerator.SetSeed(0)  # the same initial design for all
        algo = otq.SURPercentileAlgorithm(model, distribution, 0.95)
        algo.setCriterion(criterion)
        algo.setInitialSize(initial_size)
        algo.setMaximumCallsNumber(initial_size + 5)
        algo.run()
        result = algo.getResult()
        axes.plot(list(result.getCallsHistory()), np.ravel(result.getQuantileHistory()), label=criterion)
    axes.axhline(truth, color="k", linestyle="--", label="true quantile")
    axes.set(title=name, xlabel="calls to the model", ylabel="estimate")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
plt.show()
