"""Output laws for the streaming benchmarks."""

import numpy as np
from scipy import optimize, stats

LEVELS = [0.05, 0.5, 0.95, 0.99]


class Mixture:
    """0.7 N(0, 1) + 0.3 N(5, 0.5)."""

    def rvs(self, size, random_state):
        scores = random_state.normal(size=size)
        return np.where(random_state.random(size) < 0.7, scores, 5 + 0.5 * scores)

    def ppf(self, levels):
        def excess(y, level):
            return 0.7 * stats.norm.cdf(y) + 0.3 * stats.norm.cdf(y, 5, 0.5) - level

        return np.array([optimize.brentq(excess, -10, 10, args=(level,)) for level in levels])


CONTINUOUS = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "triangular": stats.triang(0.5),
    "exponential": stats.expon(),
    "lognormal": stats.lognorm(1),
    "Student(3)": stats.t(3),
    "Pareto(2)": stats.pareto(2),
    "chi-square(1)": stats.chi2(1),
    "arcsine": stats.beta(0.5, 0.5),
    "mixture": Mixture(),
}
DISCRETE = {
    "Poisson(3)": stats.poisson(3),
    "Poisson(20)": stats.poisson(20),
    "Poisson(300)": stats.poisson(300),
    "binomial(10, 0.5)": stats.binom(10, 0.5),
    "Bernoulli(0.052)": stats.bernoulli(0.052),
    "geometric(0.2)": stats.geom(0.2),
}


def squared_errors(estimates, law, levels=LEVELS):
    """By level, over the cells: each cell is an independent repetition."""
    return ((estimates - law.ppf(levels)[:, None]) ** 2).mean(axis=1)


def coverage(estimator, law, levels=LEVELS):
    intervals = map(estimator.getConfidenceInterval, levels)
    return [
        np.mean((np.array(interval.getLowerBound()) <= truth) & (truth <= np.array(interval.getUpperBound())))
        for interval, truth in zip(intervals, law.ppf(levels), strict=True)
    ]
