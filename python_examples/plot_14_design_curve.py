"""
The thinnest plate that passes
==============================

A clamped plate of uncertain modulus carries an uncertain pressure. Its deflection must stay under 6 mm, 99 times in
100. Each thickness is a scenario, and one surrogate serves them all. The study stops once each has its verdict.
"""

import openturns as ot
from openturns.viewer import View

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
names = ["pressure", "modulus", "thickness"]
# A round plate with a radius of 500 mm, in N and mm, by Timoshenko's formula.
deflection = ot.SymbolicFunction(names, ["pressure * 500^4 / 64 * 12 * (1 - 0.3^2) / (modulus * thickness^3)"])
deflection.setOutputDescription(["deflection (mm)"])

laws = {}
for thickness in range(14, 23):
    laws[thickness] = ot.JointDistribution([ot.Gumbel(0.03, 0.45), ot.Normal(2.1e5, 1e4), ot.Dirac(thickness)])
    laws[thickness].setDescription(names)

algo = otq.SURScenarioAlgorithm(deflection, laws, 0.99)
algo.setThreshold(6.0)
algo.run()
result = algo.getResult()
print(result)

graph = result.drawQuantiles()
graph.setXTitle("thickness (mm)")
View(graph).show()
