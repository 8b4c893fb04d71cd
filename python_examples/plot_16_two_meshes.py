"""
A hot spot, on two meshes
=========================

A square board is heated by a chip whose place and size are uncertain, and cooled at its edges and over its face. What
does its hottest point stay under, 95 times in 100? scikit-fem solves it on a fine mesh, and on one with a 64th of the
elements. The coarse mesh is biased, but a few fine runs correct it.
"""

import numpy as np
import openturns as ot
import skfem
from openturns.viewer import View
from skfem.models.poisson import laplace, mass

import otrmquantile as otq

law = ot.JointDistribution([ot.Uniform(0.2, 0.8), ot.Uniform(0.2, 0.8), ot.Uniform(0.1, 0.2), ot.LogNormal(3, 0.5)])
law.setDescription(["x", "y", "radius", "cooling"])


def hottest_point(refinements):
    """The greatest rise in temperature, in kelvins, on a mesh that is halved so many times."""
    basis = skfem.Basis(skfem.MeshTri.init_symmetric().refined(refinements), skfem.ElementTriP1())
    conduction, loss = laplace.assemble(basis), mass.assemble(basis)

    def solve(inputs):
        x, y, radius, cooling = inputs

        @skfem.LinearForm
        def heating(v, w):
            return 100 / radius**2 * np.exp(-((w.x[0] - x) ** 2 + (w.x[1] - y) ** 2) / radius**2) * v

        system = skfem.condense(conduction + cooling * loss, heating.assemble(basis), D=basis.get_dofs())
        return [skfem.solve(*system).max()]

    model = ot.PythonFunction(4, 1, solve)
    model.setOutputDescription(["rise (K)"])
    return model


fine, coarse = hottest_point(6), hottest_point(3)

# %%
# Both studies cost as much as twelve fine runs.

ot.RandomGenerator.SetSeed(0)
alone = otq.SURPercentileAlgorithm(fine, law, 0.95)
alone.setMaximumCallsNumber(12)
alone.run()
print(alone.getResult(), end="\n\n")

algo = otq.SURPercentileAlgorithm(fine, law, 0.95)
algo.setCheapModel(coarse, 1 / 64)
algo.setMaximumCallsNumber(12)
algo.run()
result = algo.getResult()
print(result)

# %%
# Each fine run has a coarse one at the same inputs. They differ, but in a way that is easy to learn.

pairs = coarse(result.getInputSample())
pairs.stack(result.getOutputSample())
graph = ot.Graph("The runs that both meshes made", "coarse mesh (K)", "fine mesh (K)")
graph.add(ot.Cloud(pairs))
extremes = [min(pairs.getMin()), max(pairs.getMax())]
graph.add(ot.Curve(extremes, extremes))
View(graph).show()
