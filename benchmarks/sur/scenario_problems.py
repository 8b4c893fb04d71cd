"""One model under several input laws. Its quantile is over the limit in some scenarios, and under it in others."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import openturns as ot

from benchmarks.sur import solvers
from benchmarks.sur.solvers import independent, lognormal

REFERENCE_SIZE = 2**17


class Problem(NamedTuple):
    formula: Callable
    scenarios: dict
    level: float
    budget: int
    limit: float

    @property
    def function(self):
        return solvers.as_function(self.formula, next(iter(self.scenarios.values())).getDimension())


def nine(first, last):
    return [round(value, 4) for value in np.linspace(first, last, 9).tolist()]


def pipe_temperature(x):
    """At the surface of a lagged pipe. The last input names the lagging, whose properties are in no order."""
    fluid, film, thickness, lagging = x.T
    conductivity, growth = np.array([[0.045, 0.09, 0.032, 0.12, 0.06], [3, 1, 5, 0.5, 2]])[:, lagging.astype(int)]
    conductivity = conductivity * (1 + growth * fluid / 2000)
    outer = 0.1 + thickness
    return 20 + (fluid - 20) / (1 + film * outer * np.log(outer / 0.1) / conductivity)


def settlement(x):
    """In mm, of a square footing on clay, by Terzaghi's theory. It steepens past the preconsolidation pressure."""
    load, width, compression, preconsolidation = x.T
    pressure = 60 + load / (width + 2) ** 2
    virgin = np.logaddexp(0, 12 * np.log(pressure / preconsolidation)) / 12
    return 900 * compression * (0.15 * np.log(pressure / 60) + 0.85 * virgin)


def floods(factor):
    flow = ot.TruncatedDistribution(ot.Gumbel(558 * factor, 1013 * factor), 50.0)
    return independent(flow, ot.Uniform(20, 40), ot.Uniform(5e-4, 15e-4))


PROBLEMS = {
    "cooling": Problem(
        partial(solvers.reactor_peak, steps=200),
        {x: independent(ot.Normal(5, 0.5), ot.Dirac(x), ot.Normal(1, 0.08), ot.Uniform(0, 0.5)) for x in nine(1.5, 3)},
        0.95,
        50,
        1.35,
    ),
    "tuning": Problem(
        solvers.mast_sway,
        {
            x: independent(ot.Dirac(x), ot.Uniform(0.15, 0.25), ot.Normal(1, 0.04), ot.Uniform(0.8, 1.2))
            for x in nine(0.7, 1.1)
        },
        0.95,
        70,
        6.5,
    ),
    "section": Problem(
        partial(solvers.column_stress, is_amplified=True),
        {
            x: independent(
                lognormal(2e5, 0.3),
                ot.Uniform(0.002, 0.03),
                ot.Normal(2.1e11, 1e10),
                ot.Normal(x, 0.002),
                ot.Uniform(2.4, 3),
            )
            for x in nine(0.07, 0.09)
        },
        0.95,
        50,
        200,
    ),
    "shaking": Problem(
        partial(solvers.peak_sway, steps=200),
        {
            x: independent(
                lognormal(1, 0.1),
                lognormal(1, 0.15),
                ot.Uniform(0.05, 0.4),
                ot.Uniform(0.05, 0.3),
                ot.Dirac(x),
                ot.Uniform(0.7, 1.3),
            )
            for x in nine(0.2, 1)
        },
        0.95,
        70,
        1.2,
    ),
    "elevation": Problem(
        partial(solvers.projectile_range, steps=100),
        {
            x: independent(ot.Normal(80, 5), ot.Dirac(x), lognormal(0.004, 0.4), ot.Normal(0, 6), ot.Uniform(1, 30))
            for x in nine(0.3, 1.1)
        },
        0.95,
        50,
        365,
    ),
    "climate": Problem(
        solvers.river_height, {"today": floods(1), "2050": floods(1.15), "2100": floods(1.4)}, 0.99, 30, 5
    ),
    "lagging": Problem(
        pipe_temperature,
        {
            name: independent(ot.Normal(300, 30), lognormal(10, 0.3), ot.Uniform(0.04, 0.06), ot.Dirac(number))
            for number, name in enumerate(["rock wool", "perlite", "aerogel", "foam glass", "calcium silicate"])
        },
        0.95,
        50,
        85,
    ),
    "footing": Problem(
        settlement,
        {
            x: independent(ot.Gumbel(120, 900), ot.Dirac(x), lognormal(0.25, 0.2), ot.Normal(110, 12))
            for x in (1.5, 2, 2.5, 3, 4, 5)
        },
        0.99,
        50,
        70,
    ),
}


class Truth(NamedTuple):
    """The quantile, the range that its own sampling error leaves it, and the mean error of so many stored runs."""

    quantile: float
    least: float
    most: float
    stored_error: float


def truth_of(formula, law, level, runs):
    ot.RandomGenerator.SetSeed(0)
    experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), ot.Normal(law.getDimension()), REFERENCE_SIZE)
    uniform = np.array(ot.Normal().computeCDF(np.reshape(experiment.generate(), (-1, 1)))).reshape(REFERENCE_SIZE, -1)
    inputs = np.hstack([law.getMarginal(index).computeQuantile(own) for index, own in enumerate(uniform.T)])
    outputs = np.sort(formula(inputs))
    rank = int(level * REFERENCE_SIZE)
    slack = int(np.sqrt(REFERENCE_SIZE * level * (1 - level)) / 2)  # Sobol' points beat half of Monte Carlo's error
    draws = np.random.default_rng(0).choice(outputs, (2000, runs))
    stored_error = np.abs(np.quantile(draws, level, axis=1, method="hazen") - outputs[rank]).mean()
    return Truth(outputs[rank], outputs[rank - slack], outputs[rank + slack], stored_error)


@cache
def truths(name):
    problem = PROBLEMS[name]
    return [truth_of(problem.formula, law, problem.level, problem.budget) for law in problem.scenarios.values()]
