"""
A typical curve
===============

A pulse arrives at a random time, and one run in twenty diverges. The mean follows those. The median of each time step
is robust, but is put together from different runs. The geometric median is a weighted mean of whole runs.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
time = np.linspace(0, 10, 200)
mean, median = ot.IterativeMoments(1, 200), otq.IterativeQuantile(0.5, 200)
geometric = otq.IterativeGeometricQuantile(200)

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for index, (arrival, luck) in enumerate(ot.JointDistribution([ot.Normal(4, 0.6), ot.Uniform(0, 1)]).getSample(1000)):
    run = np.exp(-((time - arrival) ** 2)) + (luck < 0.05) * np.exp(time - 7)
    for estimator in mean, median, geometric:
        estimator.increment(ot.Point(run))
    if index < 20:
        axes.plot(time, run, color="0.85")

axes.plot(time, mean.getMean(), label="mean")
axes.plot(time, median.getQuantile(), label="median of each time step")
axes.plot(time, geometric.getQuantile(), label="geometric median")
axes.set(xlabel="time", ylim=(-0.05, 1.2))
axes.legend()
plt.show()
