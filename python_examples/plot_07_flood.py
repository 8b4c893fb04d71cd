"""
The flood model: SUR, Wilks and Monte Carlo
===========================================

Wilks' bound is the usual answer in a safety case: the greatest of 59 independent runs is above the 95th
percentile with a confidence of 95%. It assumes nothing of the model, and pays for that in margin.
SUR assumes that the model is fairly smooth.
Here each study has 59 runs: one by SUR, and a hundred by each of the others.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.usecases import flood_model

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
flood = flood_model.FloodModel()
height = flood.model.getMarginal(0)
budget, truth = 59, 4.286139  # from four million Sobol' points

algo = otq.SURPercentileAlgorithm(height, flood.distribution, 0.95)
algo.setMaximumCallsNumber(budget)
algo.run()
result = algo.getResult()

samples = [height(flood.distribution.getSample(budget)) for _ in range(100)]
answers = {
    "Monte Carlo, estimate": [sample.computeQuantile(0.95)[0] for sample in samples],
    "Wilks, upper bound": [sample.getMax()[0] for sample in samples],
    "SUR, estimate": result.getQuantile(),
    # The upper end of a 90% interval is a one-sided 95% bound.
    "SUR, upper bound": result.getUpperBound(),
}

# %%
figure, axes = plt.subplots(figsize=(7.5, 3.4), layout="constrained")
for name, values in answers.items():
    print(f"{name:22} mean distance to the true quantile: {np.mean(np.abs(np.subtract(values, truth))):.3f} m")
    axes.plot(values, [name] * len(values), "o", alpha=0.4)
axes.axvline(truth, color="k", linestyle="--", label="true quantile")
axes.set(xlabel="height of the river (m); a dot per study", ylim=(-0.5, 3.5))
axes.legend(loc="upper right")
plt.show()
