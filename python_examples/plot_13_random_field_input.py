"""
A random field as the input
===========================

Water seeps through a layer whose conductivity is a random field. Its Karhunen-Loeve modes turn that field into a few
dozen independent normal inputs. Nothing needs screening: the runs find the modes that matter.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from openturns.viewer import View

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
mesh = ot.IntervalMesher([100]).build(ot.Interval(0.0, 1.0))
decomposition = ot.KarhunenLoeveP1Algorithm(mesh, ot.MaternModel([0.15], [0.7], 1.5))
decomposition.setNbModes(20)
decomposition.run()
log_conductivity = ot.KarhunenLoeveLifting(decomposition.getResult())
modes = log_conductivity.getInputDimension()


def flow(coefficients):
    """Layers in series conduct as the harmonic mean of their conductivities."""
    return [1 / np.exp(-np.asarray(log_conductivity(coefficients))).mean()]


distribution = ot.Normal(modes)
distribution.setDescription([f"mode {index + 1}" for index in range(modes)])
model = ot.PythonFunction(modes, 1, flow)
model.setOutputDescription(["flow"])
algo = otq.SURPercentileAlgorithm(model, distribution, 0.95)
algo.setMaximumCallsNumber(3 * modes)
algo.run()
result = algo.getResult()
print(result)
print(f"From 20,000 random runs: {model(distribution.getSample(20_000)).computeQuantile(0.95)[0]:.3f}")

# %%
# The first mode raises the whole layer's conductivity, so it counts most. The chosen runs are such fields.
View(result.drawImportanceFactors())
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
inputs, depth = result.getInputSample(), np.ravel(mesh.getVertices())
for runs, color, label in ((inputs[:10], "0.75", "first runs"), (inputs[-10:], "C1", "last chosen runs")):
    curves = axes.plot(depth, np.hstack([log_conductivity(point) for point in runs]), color=color)
    curves[0].set_label(label)
axes.set(xlabel="depth", ylabel="log-conductivity")
axes.legend()
plt.show()
