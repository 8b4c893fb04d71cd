"""
How likely, how bad, and why
============================

A safety case asks three more things of a flood map: how likely each place is to be under a metre of water, how deep
the water is in the worst 5% of floods, and which input is to blame. The same 30 runs answer them all.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
mesh = ot.IntervalMesher([19, 11]).build(ot.Interval(2))
along, across = np.asarray(mesh.getVertices()).T
ground = 1.5 + 3 * across**1.5 + 0.4 * np.sin(9 * along) * np.cos(7 * across)


def depth(inputs):
    flow, friction, tide = inputs
    stage = (flow / (friction * 300 * np.sqrt(1e-3))) ** 0.6 + tide * np.exp(-3 * (1 - along))
    return np.maximum(stage - ground, 0)[:, None]


distribution = ot.JointDistribution([ot.LogNormal(7, 0.4), ot.Uniform(20, 40), ot.Normal(1, 0.8)])
distribution.setDescription(["flow", "friction", "tide"])
algo = otq.SURPercentileAlgorithm(ot.PythonPointToFieldFunction(3, mesh, 1, depth), distribution, 0.95)
algo.setMaximumCallsNumber(30)
algo.run()
result = algo.getResult()

# %%
# The sea is on the right. The tide drives the floods there, and the river's flow drives those upstream. Where the
# ground stays dry at this level, no input has a share in the depth, so the last map is left blank.
is_wet = np.array(result.getQuantile()) > 0
maps = {
    "How likely: P(depth > 1 m)": result.getExceedanceProbability(1.0),
    "How bad: mean depth in the worst 5% (m)": result.getSuperquantile(),
    "Why: importance factor of the tide": np.where(is_wet, np.array(result.getImportanceFactors())[:, 2], np.nan),
}
figure, panels = plt.subplots(1, 3, figsize=(13, 3.5), layout="constrained")
for axes, (title, values) in zip(panels, maps.items(), strict=True):
    figure.colorbar(axes.pcolormesh(*(np.reshape(x, (12, 20)) for x in (along, across, values))))
    axes.set(title=title, xlabel="along the valley", ylabel="across")

# %%
# Averaged over the whole map:
View(result.drawImportanceFactors())
plt.show()
