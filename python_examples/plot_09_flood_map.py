"""
A flood map from 50 runs
========================

The depth of water on a valley, exceeded in 5% of floods. Most cells are dry in most runs. The model is cheap here,
so the true map can be drawn beside the estimate.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
mesh = ot.IntervalMesher([39, 24]).build(ot.Interval(2))
along, across = np.asarray(mesh.getVertices()).T
ground = 1.5 + 4 * across**1.5 + 0.4 * np.sin(9 * along) * np.cos(7 * across)


def depths(inputs):
    flow, friction, tide = np.array(inputs).T[:, :, None]
    stage = (flow / (friction * 300 * np.sqrt(1e-3))) ** 0.6 + tide * np.exp(-4 * (1 - along))
    return np.maximum(stage - ground, 0)


model = ot.PythonPointToFieldFunction(3, mesh, 1, lambda point: depths([point]).T)
distribution = ot.JointDistribution([ot.LogNormal(7, 0.5), ot.Uniform(20, 40), ot.Uniform(0, 1)])

algo = otq.SURPercentileAlgorithm(model, distribution, 0.95)
algo.setMaximumCallsNumber(50)
algo.run()
result = algo.getResult()
print(result)

# %%
# ``result.getQuantileField().exportToVTKFile("q95.vtk")`` would write the map for ParaView.
estimate = np.ravel(result.getQuantileField().getValues())
design = ot.LowDiscrepancyExperiment(ot.SobolSequence(), distribution, 2**15).generate()
truth = np.quantile(depths(design), 0.95, axis=0)
maps = {
    "95% depth from 50 runs (m)": estimate,
    "from 32,768 runs (m)": truth,
    "absolute error (mm)": 1000 * np.abs(estimate - truth),
    "standard error (mm)": 1000 * np.array(result.getStandardDeviation()),
}
triangles = np.array(mesh.getSimplices())
figure, panels = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
for axes, (title, values) in zip(panels.flat, maps.items(), strict=True):
    # The maps of a row share their unit, and so their scale.
    greatest = max(each.max() for name, each in maps.items() if name.split()[-1] == title.split()[-1])
    figure.colorbar(axes.tripcolor(along, across, triangles, values, shading="gouraud", vmin=0, vmax=greatest))
    axes.set(title=title, xlabel="along the valley", ylabel="across")
plt.show()
