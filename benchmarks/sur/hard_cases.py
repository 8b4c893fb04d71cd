"""Models with a second mechanism, which a smooth surrogate does not foresee. The level is 0.95."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import openturns as ot

LEVEL = 0.95


class Problem(NamedTuple):
    formula: Callable
    law: ot.Distribution
    budget: int
    limit: float  # below the quantile, so that "below" is the wrong verdict


def ridge(z):
    return z[:, 0] + 0.3 * z[:, 1] + 8 * np.maximum((z[:, 3] - z[:, 5]) / np.sqrt(2) - 1.6, 0)


def corner(u):
    return u[:, 0] + 6 * ((u[:, 1] > 0.72) & (u[:, 2] > 0.72))


def categories(x):
    return x[:, 0] + 5 * np.isin(x[:, 1], [7, 18, 30, 41])


FIFTY_CATEGORIES = ot.FiniteDiscreteDistribution(np.arange(50.0)[:, None])
PROBLEMS = {
    "ridge": Problem(ridge, ot.Normal(6), 40, 2.0),
    "corner": Problem(corner, ot.JointDistribution([ot.Uniform(0, 1)] * 3), 30, 2.0),
    "categories": Problem(categories, ot.JointDistribution([ot.Normal(), FIFTY_CATEGORIES]), 40, 2.5),
}


@cache
def quantile_of(name):
    problem = PROBLEMS[name]
    inputs = ot.LowDiscrepancyExperiment(ot.SobolSequence(), problem.law, 2**18).generate()
    return float(np.quantile(problem.formula(np.array(inputs)), LEVEL))
