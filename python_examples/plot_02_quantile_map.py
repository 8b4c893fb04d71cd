r"""
A quantile map on a mesh
========================

A square plate is held at zero on its edge, and heated at a random spot with a random power:
:math:`-\Delta T = P \exp(-\|x - c\|^2 / 2 r^2) / 2 \pi r^2`. We map the temperature that each point
exceeds in 5% of the cases, with its standard error, and write both for ParaView.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot
from scipy import sparse
from scipy.sparse.linalg import splu

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
size, radius = 40, 0.06
mesh = ot.IntervalMesher([size, size]).build(ot.Interval(2))
x, y = np.asarray(mesh.getVertices()).T

# %%
# Finite differences, factorised once.
inside = (np.minimum(x, y) > 0) & (np.maximum(x, y) < 1)
second_difference = size**2 * sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (size - 1, size - 1))
laplacian = splu(sparse.kronsum(second_difference, second_difference, "csc"))


def temperature(inputs):
    centre_x, centre_y, power = inputs
    source = power * np.exp(-((x - centre_x) ** 2 + (y - centre_y) ** 2) / (2 * radius**2)) / (2 * np.pi * radius**2)
    field = np.zeros((len(x), 1))
    field[inside, 0] = laplacian.solve(source[inside])
    return field


model = ot.PythonPointToFieldFunction(3, mesh, 1, temperature)
model.setOutputDescription(["temperature"])
distribution = ot.JointDistribution([ot.Uniform(0.2, 0.8), ot.Triangular(0.1, 0.3, 0.6), ot.LogNormal(5, 0.2)])

# %%
# Simulate until every vertex is known to 2%. Those on the edge are exactly zero, and hold nothing up.
algo = otq.QuantileSimulationAlgorithm(model, distribution, 0.95)
algo.setMaximumCoefficientOfVariation(0.02)
algo.setBlockSize(64)
algo.run()
result = algo.getResult()
print(result)

maps = {"quantile": result.getQuantileField(), "standard_error": result.getStandardDeviationField()}
with tempfile.TemporaryDirectory() as folder:  # use a folder of your own to keep them
    for name, field in maps.items():
        field.exportToVTKFile(str(Path(folder, f"{name}.vtk")))

# %%
figure, panels = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
for axes, field, title in zip(panels, maps.values(), ["95% quantile", "its standard error"], strict=True):
    colours = axes.tricontourf(x, y, np.array(mesh.getSimplices()), np.ravel(field.getValues()), levels=12)
    figure.colorbar(colours, label="temperature")
    axes.set(title=title, xlabel="x", ylabel="y", aspect="equal")
plt.show()
