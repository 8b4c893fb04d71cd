"""SUR on models that are random by nature, with ``setStochastic`` and 80 runs.

The method was worked out on the seeds of the part "tuning".
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.problems import vectorised
from benchmarks.sur.studies import over_seeds

RUNS, SEEDS, LEVEL = sized(80, 30), 20, 0.95
N, U, LN = ot.Normal, ot.Uniform, ot.LogNormal


class Stochastic(NamedTuple):
    formula: object  # takes a generator, then an argument for each input
    marginals: list


def turbulent_load(rng, speed, intensity, drag):
    """The greatest of 50 gusts on a mast: a skewed noise that grows with the load."""
    gusts = rng.standard_normal((len(speed), 50)).max(axis=1)
    return drag * (speed * (1 + intensity * gusts)) ** 2


def crack_life(rng, stress, exponent, flaw):
    """Paris' law, with the scatter of the material as a factor."""
    return 1e9 * stress**-exponent * flaw ** (1 - exponent / 2) * rng.lognormal(0, 0.3, len(stress))


def failed_parts(rng, rate, hours):
    """A count."""
    return rng.poisson(rate * hours).astype(float)


def mean_wait(rng, arrivals, service):
    """Of the first 200 customers of a queue, by Lindley's recursion."""
    wait, total = np.zeros((2, len(arrivals)))
    for _ in range(200):
        wait = np.maximum(wait + rng.exponential(service) - rng.exponential(1 / arrivals), 0)
        total += wait
    return total / 200


MODELS = {
    "turbulent load": Stochastic(turbulent_load, [ot.WeibullMin(20, 4), U(0.1, 0.25), N(1.2, 0.1)]),
    "crack life": Stochastic(crack_life, [LN(4, 0.15), U(2.9, 3.1), LN(0, 0.4)]),
    "failed parts": Stochastic(failed_parts, [LN(0, 0.4), U(20, 60)]),
    "mean wait": Stochastic(mean_wait, [U(0.4, 0.8), LN(0, 0.15)]),
}


@cache
def reference(name):
    """The quantile, and the mean error of as many stored runs."""
    model, rng = MODELS[name], np.random.default_rng(0)
    ot.RandomGenerator.SetSeed(0)
    outputs = model.formula(rng, *np.array(ot.JointDistribution(model.marginals).getSample(sized(2**20, 2**16))).T)
    quantile = np.quantile(outputs, LEVEL, method="inverted_cdf")
    stored = np.quantile(rng.choice(outputs, (4000, RUNS)), LEVEL, axis=1, method="hazen")
    return quantile, np.abs(stored - quantile).mean()


def outcome(name, first_seed, seed):
    model, rng = MODELS[name], np.random.default_rng([1, first_seed + seed])
    function = vectorised(lambda x: model.formula(rng, *x.T), len(model.marginals))
    ot.RandomGenerator.SetSeed(first_seed + seed)
    algo = otq.SURPercentileAlgorithm(function, ot.JointDistribution(model.marginals), LEVEL)
    algo.setStochastic(True)
    algo.setMaximumCallsNumber(RUNS)
    algo.run()
    result = algo.getResult()
    interval = result.getConfidenceInterval()
    return result.getQuantile()[0], *interval.getLowerBound(), *interval.getUpperBound(), bool(result.getWarnings())


def measure(first_seed):
    rows = []
    for name in some(MODELS, "crack life"):
        values, lower, upper, warned = over_seeds(outcome, SEEDS, name, first_seed).T
        truth, stored = reference(name)
        holds = (lower <= truth) & (truth <= upper)
        error, width = np.abs(values - truth).mean(), np.median(upper - lower) / 2
        rows.append([name, error / stored, width / stored, holds.mean(), warned.mean()])
    table("Over the error of as many stored runs", ["model", "error", "half-width", "coverage", "warn"], rows)
    goal("coverage", np.mean([row[3] for row in rows]), ">=", 0.9)
    goal("error, geometric mean", geometric_mean([row[1] for row in rows]), "<=", 0.7)


def reported():
    measure(0)


def tuning():
    measure(100)


if __name__ == "__main__":
    run(reported, tuning)
