"""A first study, on two of OpenTURNS' own models. It saves first_study.png in the current folder."""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.usecases import flood_model, viscous_free_fall

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)


def describe(result, level):
    interval = result.getConfidenceInterval(level)
    low, high = interval.getLowerBound()[0], interval.getUpperBound()[0]
    return f"  level {level}: {result.getQuantile(level)[0]:.3f} m, 95% interval [{low:.3f}, {high:.3f}]"


# A cheap model: simulate until every quantile is known to 1%.
flood = flood_model.FloodModel()
height = flood.model.getMarginal(0)
algo = otq.QuantileSimulationAlgorithm(height, flood.distribution, [0.5, 0.95, 0.99])
algo.setMaximumCoefficientOfVariation(0.01)
algo.setBlockSize(256)
algo.run()
result = algo.getResult()
print(f"Height of the river, from {result.getCallsNumber()} runs:")
for level in result.getLevels():
    print(describe(result, level))

# Were it expensive: choose each of 50 runs where it teaches most.
algo = otq.SURPercentileAlgorithm(height, flood.distribution, 0.95)
algo.setMaximumCallsNumber(50)
algo.run()
print(f"The same from {algo.getResult().getCallsNumber()} chosen runs:")
print(describe(algo.getResult(), 0.95))

# A field: the altitude of a falling ball at 100 times. No trajectory is stored.
fall = viscous_free_fall.ViscousFreeFall()
algo = otq.QuantileSimulationAlgorithm(fall.model, fall.distribution, [0.05, 0.5, 0.95])
algo.setMaximumCoefficientOfVariation(0)
algo.setBlockSize(64)
algo.setMaximumOuterSampling(32)
algo.run()
low, median, high = np.asarray(algo.getResult().getQuantiles())

times = np.ravel(fall.mesh.getVertices())
figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.fill_between(times, low, high, alpha=0.3, label="5% to 95%")
axes.plot(times, median, label="median")
axes.set(xlabel="time (s)", ylabel="altitude (m)", title="Viscous free fall: quantiles of 2,048 runs")
axes.legend()
figure.savefig("first_study.png", dpi=100)
print("The envelope of the free fall is in first_study.png")
