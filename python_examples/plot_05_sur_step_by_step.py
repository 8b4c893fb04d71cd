"""
SUR step by step
================

The 85th percentile of the Branin function, from 7 initial runs and 11 that the variance criterion of
Labopin-Richard and Picheny chooses.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
branin = ot.SymbolicFunction(
    ["u", "v"],
    ["branin"],
    "var a := 15 * u - 5;"
    "branin := (15 * v - 5.1 * a^2 / (4 * pi_^2) + 5 * a / pi_ - 6)^2 + 10 * (1 - 1 / (8 * pi_)) * cos(a) + 10",
)
distribution = ot.JointDistribution([ot.Uniform(0, 1)] * 2)
distribution.setDescription(["u", "v"])
level = 0.85

algo = otq.SURPercentileAlgorithm(branin, distribution, level)
algo.setCriterion("variance")
algo.setInitialSize(7)
algo.setMaximumCallsNumber(10)
algo.run()

# %%
# The criterion
# -------------
# What a run would be worth at each point, after ten runs. ``ask`` returns about its maximum.
ticks = np.linspace(0, 1, 35)
worth = np.reshape(algo.computeCriterion([[u, v] for v in ticks for u in ticks]), (35, 35))
result = algo.getResult()
algo.setMaximumCallsNumber(18)
candidate = algo.ask()

figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
figure.colorbar(axes.contourf(ticks, ticks, worth, 12, cmap="Blues"), label="criterion")
axes.plot(*np.asarray(result.getInputSample()).T, "ko", label="runs", clip_on=False)
axes.plot(*candidate[0], "C3*", markersize=14, label="next run", clip_on=False)
axes.set(xlabel="u", ylabel="v")
figure.legend(loc="outside upper center", ncols=2)

# %%
# The lines and their k-th level
# ------------------------------
# That run will return :math:`m(x) + s(x) Z`, with :math:`Z` standard normal. The mean at each point of a
# population then moves along a line in :math:`Z`, and the updated percentile is the k-th lowest line.
# The criterion is its variance. Here the population has only 60 points, so that the lines can be seen.
process = result.getGprResult()
points = distribution.getSample(60)
mean = np.ravel(process.getMetaModel()(points))
points.add(candidate)
covariance = np.array(ot.GaussianProcessConditionalCovariance(process).getConditionalCovariance(points))
slopes = covariance[:-1, -1] / np.sqrt(covariance[-1, -1])

z = np.linspace(-3, 3, 400)
lines = mean + z[:, None] * slopes
kth_level = np.sort(lines, axis=1)[:, int(level * len(mean))]

figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
axes.plot(z, lines, color="0.7", linewidth=0.7)[0].set_label("mean at one point")
axes.plot(z, kth_level, "C3", linewidth=2.5, label="k-th level")
axes.set(xlabel="Z", ylabel="updated mean", ylim=(kth_level.min() - 40, kth_level.max() + 40))
figure.legend(loc="outside upper center", ncols=2)

# %%
# The design and the convergence
# ------------------------------
# Most of the added runs lie near the percentile's contour. The true percentile is 112.63.
algo.tell(candidate, branin(candidate))
algo.run()
print(algo.getResult())
for graph in (algo.drawDesign(), algo.drawQuantileConvergence()):
    View(graph, figure_kw={"figsize": (6.5, 4)})
plt.show()
