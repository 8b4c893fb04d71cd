"""
A typical curve
===============

A tank drains at a random rate, and one run in twenty diverges. The mean follows those few runs. The geometric median
is the curve nearest to all the runs, so it stays among the sound ones. With a direction, it gives a typical high or
low curve. Unlike quantiles of each time step, which come from different runs, it is a weighted mean of whole runs.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
time = np.linspace(0, 10, 100)
upwards = 0.7 * np.ones(len(time)) / np.sqrt(len(time))  # a direction has a norm under 1
mean = ot.IterativeMoments(1, len(time))
typical = {
    "typical high curve": otq.IterativeGeometricQuantile(len(time), upwards),
    "geometric median": otq.IterativeGeometricQuantile(len(time)),
    "typical low curve": otq.IterativeGeometricQuantile(len(time), -upwards),
}

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
inputs = ot.JointDistribution([ot.Normal(1, 0.1), ot.LogNormal(-1.3, 0.3), ot.Uniform(0, 1)])
for index, (start, rate, luck) in enumerate(inputs.getSample(1000)):
    run = start * np.exp(-rate * time) + (luck < 0.05) * np.exp(time - 7)
    for estimator in mean, *typical.values():
        estimator.increment(ot.Point(run))
    if index < 60:
        axes.plot(time, run, color="0.8", linewidth=0.6, label="runs" if index == 0 else None)

axes.plot(time, mean.getMean(), "C3", linewidth=2, label="mean")
for (name, estimator), style in zip(typical.items(), ["--", "-", ":"], strict=True):
    axes.plot(time, estimator.getQuantile(), "C0", linestyle=style, linewidth=2, label=name)
axes.set(xlabel="time", ylabel="water level", ylim=(0, 1.3))
figure.legend(loc="outside right upper")
plt.show()
