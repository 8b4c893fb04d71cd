"""Problems for the SUR benchmarks. ``python -m benchmarks.sur.problems`` computes their true quantiles again.

Branin, Hartman and Ackley are after Labopin-Richard and Picheny, with settings of our own in
four and six dimensions; Gramacy and Ishigami are those of Labopin-Richard's poster.
An error is |estimate - quantile| / spread, where the spread is q(0.95) - q(0.05).
"""

from dataclasses import dataclass

import numpy as np
import openturns as ot
from openturns.usecases import cantilever_beam, flood_model, wingweight_function
from scipy import stats


@dataclass(frozen=True)
class Problem:
    function: ot.Function
    distribution: ot.Distribution
    level: float
    initial_size: int
    budget: int  # all calls, the initial design included
    quantile: float
    spread: float
    goal: float | None = None  # for the mean error, in % of the spread


def vectorised(formula, dimension):
    return ot.PythonFunction(dimension, 1, func_sample=lambda x: formula(np.asarray(x))[:, None])


def box(low, high, dimension):
    return ot.JointDistribution([ot.Uniform(low, high)] * dimension)


def correlated_normal(dimension):
    covariance = 0.05 * (np.ones((dimension, dimension)) + np.eye(dimension))
    return ot.Normal([0.5] * dimension, ot.CovarianceMatrix(covariance))


def branin(x):
    a, b = 15 * x[:, 0] - 5, 15 * x[:, 1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def gramacy(x):
    return x[:, 0] * np.exp(-(x**2).sum(axis=1))


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def hartman(x):
    rates = np.array([[10, 3, 17, 3.5], [0.05, 10, 17, 0.1], [3, 3.5, 1.7, 10], [17, 8, 0.05, 10]])
    centres = 1e-4 * np.array(
        [[1312, 1696, 5569, 124], [2329, 4135, 8307, 3736], [2348, 1451, 3522, 2883], [4047, 8828, 8732, 5743]]
    )
    wells = np.exp(-(rates * (x[:, None, :] - centres) ** 2).sum(axis=2))
    return -(2.58 + wells @ [1, 1.2, 3, 3.2]) / 1.94


def ackley(x):
    bowl = 20 * np.exp(-0.2 * np.sqrt((x**2).mean(axis=1)))
    return 20 + np.e - bowl - np.exp(np.cos(2 * np.pi * x).mean(axis=1))


_flood = flood_model.FloodModel()
_beam = cantilever_beam.CantileverBeam()

PROBLEMS = {
    "branin-85": Problem(vectorised(branin, 2), box(0, 1, 2), 0.85, 7, 18, 112.6283, 158.94, 0.15),
    "gramacy-95": Problem(vectorised(gramacy, 2), box(-2, 6, 2), 0.95, 20, 70, 0.09265497, 0.18529, 0.5),
    "ishigami-95": Problem(vectorised(ishigami, 3), box(-np.pi, np.pi, 3), 0.95, 20, 70, 9.299677, 11.599, 1.0),
    "hartman-05": Problem(vectorised(hartman, 4), correlated_normal(4), 0.05, 30, 60, -2.799144, 1.4471, 0.6),
    "hartman-97": Problem(vectorised(hartman, 4), correlated_normal(4), 0.97, 30, 60, -1.338616, 1.4471, 0.5),
    "ackley-15": Problem(vectorised(ackley, 6), correlated_normal(6), 0.15, 30, 60, 2.987985, 2.5785, 1.0),
    "ackley-97": Problem(vectorised(ackley, 6), correlated_normal(6), 0.97, 30, 60, 4.96768, 2.5785, 2.0),
    "flood-95": Problem(_flood.model.getMarginal(0), _flood.distribution, 0.95, 20, 50, 4.286139, 3.0759, 0.15),
    "beam-95": Problem(_beam.model, _beam.distribution, 0.95, 12, 30, 0.206832, 0.068216, 0.1),
}


def four_branch(x):
    along, across = (x[:, 0] + x[:, 1]) / np.sqrt(2), x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 7 / np.sqrt(2) - np.abs(across))


def g_function(x):
    importance = np.array([0, 1, 4.5, 9, 99])
    return ((np.abs(4 * x - 2) + importance) / (1 + importance)).prod(axis=1)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def rippled_plane(x):
    return x @ [1, 0.7, 0.5, 0.2] + 0.4 * np.sin(9 * x[:, 0] + 7 * x[:, 1] * x[:, 2])


def friedman(x):
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


_wing = wingweight_function.WingWeightModel()

# With no goal of their own: a check that the default is not fitted to the problems above.
OTHER_PROBLEMS = {
    "four-branch-02": Problem(vectorised(four_branch, 2), ot.Normal(2), 0.02, 12, 40, 0.7520847, 1.9027),
    "g-function-90": Problem(vectorised(g_function, 5), box(0, 1, 5), 0.9, 25, 70, 1.98047, 2.1991),
    "rosenbrock-50": Problem(vectorised(rosenbrock, 3), box(-2, 2, 3), 0.5, 20, 60, 605.142, 2760.6),
    "rippled-plane-95": Problem(vectorised(rippled_plane, 4), ot.Normal(4), 0.95, 20, 50, 2.245906, 4.4889),
    "friedman-10": Problem(vectorised(friedman, 7), box(0, 1, 7), 0.1, 25, 60, 7.916324, 16.153),
    "wing-99": Problem(_wing.model, _wing.distribution, 0.99, 25, 60, 389.9717, 157.84),
}


def reference(problem, exponent=22):
    """The quantile and the spread, from scrambled Sobol' points."""
    scores = stats.qmc.MultivariateNormalQMC(np.zeros(problem.distribution.getDimension()), rng=0).random(2**exponent)
    inputs = problem.distribution.getInverseIsoProbabilisticTransformation()(ot.Sample(scores))
    quantile, low, high = np.quantile(np.asarray(problem.function(inputs)), [problem.level, 0.05, 0.95])
    return quantile, high - low


if __name__ == "__main__":
    for name, problem in (PROBLEMS | OTHER_PROBLEMS).items():
        print(name, "{:.7g}, {:.5g}".format(*reference(problem)))
