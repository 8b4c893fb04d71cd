"""
A fragility curve
=================

How likely is a frame to sway by more than 6 cm, at each strength of shaking? Each strength is a scenario. The runs are
chosen for the 0.1, 0.5 and 0.9 quantiles of every scenario, so the curve is known over its whole rise.
"""

import numpy as np
import openturns as ot
from openturns.viewer import View

import otrmquantile as otq


def peak_sway(x):
    """In cm, of a damped oscillator under five cycles of shaking at 2 Hz."""
    frequency, damping, acceleration = x
    natural, step = 2 * np.pi * frequency, 0.002
    sway = speed = peak = 0.0
    for time in np.arange(0, 2.5, step):
        ground = acceleration * np.sin(4 * np.pi * time)
        speed -= step * (ground + 2 * damping * natural * speed + natural**2 * sway)
        sway += step * speed
        peak = max(peak, abs(sway))
    return [100 * peak]


ot.RandomGenerator.SetSeed(0)
model = ot.PythonFunction(3, 1, peak_sway)
model.setOutputDescription(["sway"])
laws = {
    acceleration: ot.JointDistribution([ot.Uniform(2.3, 3.2), ot.Uniform(0.03, 0.08), ot.Dirac(acceleration)])
    for acceleration in range(1, 11)
}
algo = otq.SURScenarioAlgorithm(model, laws, [0.1, 0.5, 0.9])
algo.setMaximumCallsNumber(30)
algo.run()

graph = algo.getResult().drawExceedanceProbability(6.0)
graph.setXTitle("peak ground acceleration (m/s²)")
View(graph).show()
