"""
Quantiles beside moments and extrema
====================================

``IterativeQuantile`` goes in the same loop as OpenTURNS' other iterative statistics. Here each run
is a random walk that cannot fall below zero, so its law is skewed. The mean less two standard
deviations is then negative, which no run can be, while the quantiles follow the true shape.
"""

import matplotlib.pyplot as plt
import numpy as np
import openturns as ot

import otrmquantile as otq

ot.RandomGenerator.SetSeed(0)
times = np.linspace(0, 1, 100)
steps = ot.Normal([0.0] * len(times), [0.06] * len(times))

moments = ot.IterativeMoments(2, len(times))
extrema = ot.IterativeExtrema(len(times))
quantiles = otq.IterativeQuantile([0.025, 0.5, 0.975], len(times))
for _ in range(2000):
    run = ot.Point(np.exp(np.cumsum(steps.getRealization())))
    for statistic in (moments, extrema, quantiles):
        statistic.increment(run)

# %%
# No run has been kept. In a notebook, the estimator shows a few of its cells.
quantiles  # noqa: B018

# %%
low, median, high = np.asarray(quantiles.getQuantiles())
mean, deviation = np.array(moments.getMean()), np.array(moments.getStandardDeviation())

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.fill_between(times, low, high, alpha=0.3, label="2.5% to 97.5%")
axes.plot(times, median, label="median")
axes.plot(times, mean - 2 * deviation, "C1--", label="mean ± 2 standard deviations")
axes.plot(times, mean + 2 * deviation, "C1--")
axes.plot(times, extrema.getMin(), "k:", label="extrema")
axes.plot(times, extrema.getMax(), "k:")
axes.set(xlabel="time", ylabel="value")
axes.legend(loc="upper left")
plt.show()
