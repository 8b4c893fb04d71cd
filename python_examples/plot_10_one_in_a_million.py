"""
A one-in-a-million profile
==========================

The deflection along a cantilever that is exceeded once in a million cases. FORM finds where the inputs then lie, and
importance sampling around that point does the rest with a few thousand runs.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
mesh = ot.IntervalMesher([40]).build(ot.Interval(0.0, 2.0))
x = np.asarray(mesh.getVertices())


def deflection(inputs):
    tip_load, spread_load, log_stiffness = inputs
    return (tip_load * x**2 * (6 - x) / 6 + spread_load * x**2 * (24 - 8 * x + x**2) / 24) / np.exp(log_stiffness)


model = ot.PythonPointToFieldFunction(3, mesh, 1, deflection)
model.setOutputDescription(["deflection"])
distribution = ot.Normal([10.0, 5.0, 7.0], [2.0, 1.5, 0.1])

# %%
# A guess of the deflection at the tip is enough for FORM. The law is then moved to its design point. It must still
# reach the tail of every cell: a ``WeightWarning`` says when it does not.
tip = ot.PythonFunction(3, 1, lambda inputs: deflection(inputs)[-1])
event = ot.ThresholdEvent(ot.CompositeRandomVector(tip, ot.RandomVector(distribution)), ot.Greater(), 0.07)
solver = ot.Cobyla()
solver.setStartingPoint(distribution.getMean())
form = ot.FORM(solver, event)
form.run()
importance = ot.Normal(form.getResult().getPhysicalSpaceDesignPoint(), distribution.getStandardDeviation())

# %%
algo = otq.QuantileSimulationAlgorithm(model, distribution, 1 - 1e-6)
algo.setImportanceDistribution(importance)
algo.setMaximumCoefficientOfVariation(0.002)
algo.setBlockSize(256)
algo.run()
result = algo.getResult()
print(result)

# %%
# The same number of plain random runs would come nowhere near that profile. Those of the importance law surround it,
# and each counts by its likelihood ratio.
calls = result.getCallsNumber()
plain = np.array([deflection(point)[:, 0] for point in distribution.getSample(calls)])
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.fill_between(x[:, 0], plain.min(axis=0), plain.max(axis=0), color="0.85", label=f"range of {calls:,} plain runs")
shifted = np.hstack([deflection(point) for point in importance.getSample(30)])
axes.plot(x, shifted, color="C0", linewidth=0.5)[0].set_label("30 runs of the importance law")
axes.plot(x, result.getQuantile(), "C3", linewidth=2.5, label="exceeded once in a million")
axes.set(xlabel="position along the cantilever", ylabel="deflection")
axes.legend()
plt.show()
