"""Weighted streams and geometric quantiles: python benchmarks/streaming_weights.py [weights | geometric | speed]"""

import pickle
import sys
import warnings

import numpy as np
import openturns as ot
from laws import CONTINUOUS, coverage, squared_errors
from report import geometric_mean, goal, machine, table
from scipy import stats
from scipy.spatial.distance import cdist

import otrmquantile as otq

LEVELS, CELLS = [0.05, 0.5, 0.95], 300
WEIGHTS = {
    "uniform": lambda rng, size: rng.random(size),
    "exponential": lambda rng, size: rng.exponential(size=size),
    "lognormal": lambda rng, size: rng.lognormal(size=size),
    "branches": lambda rng, size: rng.choice([0, 0.1, 0.3, 0.6], size),
}


def fed(runs, weights, levels, weighting):
    estimator = otq.IterativeQuantile(levels, runs.shape[1], weighting=weighting)
    estimator.increment(runs, weights)
    return estimator


def rare_level(rng, tail, side, size=4000):
    """A normal law shifted to the quantile. The squared errors of ours and of the stored runs, and whether we cover."""
    truth = stats.norm.isf(tail)
    runs = truth + rng.normal(size=size)
    ratios = np.exp(truth**2 / 2 - truth * runs)
    estimator = fed(side * runs[:, None], ratios, 1 - tail if side > 0 else tail, "importance")
    order = np.argsort(-runs)
    stored = runs[order[np.searchsorted(np.cumsum(ratios[order]), size * tail)]]
    return (
        (side * estimator.getQuantile()[0] - truth) ** 2,
        (stored - truth) ** 2,
        estimator.getConfidenceInterval().contains([side * truth]),
    )


def weights():
    rng, rows = np.random.default_rng(0), []
    for name, draw in WEIGHTS.items():
        ratios, shares = [], []
        for law in (CONTINUOUS[key] for key in ("normal", "lognormal", "uniform", "Student(3)")):
            for size in 500, 5000:
                runs, own = law.rvs((size, CELLS), random_state=rng), draw(rng, size)
                estimator, stored = (
                    fed(runs, own, LEVELS, "relative"),
                    np.quantile(runs, LEVELS, axis=0, weights=own, method="inverted_cdf"),
                )
                ratios += list(
                    squared_errors(np.array(estimator.getQuantiles()), law, LEVELS)
                    / squared_errors(stored, law, LEVELS)
                )
                shares += coverage(estimator, law, LEVELS)
        rows.append([name, geometric_mean(ratios), max(ratios), min(shares)])
    for tail, side in (1e-4, 1), (1e-6, -1), (1e-9, 1), (1e-9, -1):
        ours, stored, share = np.mean([rare_level(rng, tail, side) for _ in range(300)], axis=0)
        rows.append([f"importance, {'upper' if side > 0 else 'lower'} {tail}", ours / stored, ours / stored, share])
    table("Error over that of the stored runs", ["weights", "mean", "worst", "least coverage"], rows)
    goal("mean", geometric_mean([row[1] for row in rows]), "<=", 1.1)
    goal("worst", max(row[2] for row in rows), "<=", 1.5)
    goal("least coverage, relative weights", min(row[3] for row in rows[:4]), ">=", 0.9)
    goal("least coverage, rare levels", min(row[3] for row in rows[4:]), ">=", 0.88)


def minimiser(runs, direction):
    """By Weiszfeld's iteration."""
    quantile = np.median(runs, axis=0)
    for _ in range(40):
        inverse = 1 / np.maximum(cdist(runs, [quantile])[:, 0], 1e-12)
        quantile = (inverse @ runs + len(runs) * direction) / inverse.sum()
    return quantile


def geometric_ratio(rng, dimension, freedom, pull, wild, size=1000):
    def draw(count):
        spreads = np.linspace(1, 0.3, dimension)
        return spreads * rng.normal(size=(count, dimension)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)

    direction, errors = pull * np.eye(dimension, 1)[:, 0], []
    # By symmetry, the quantile lies on the first axis.
    truth = np.eye(dimension, 1)[:, 0] * (pull and minimiser(draw(min(200_000, 20_000_000 // dimension)), direction)[0])
    for _ in range(max(4, min(100, 1000 // dimension))):
        runs = draw(size)
        if wild:
            runs[np.r_[:5, rng.choice(size, size // 10 - 5, replace=False)]] += (
                1e6 * np.eye(dimension)[-1] if dimension < 100 else 1e6
            )
        estimator = otq.IterativeGeometricQuantile(dimension, direction)
        estimator.increment(runs)
        errors.append(
            [np.sum((found - truth) ** 2) for found in (np.array(estimator.getQuantile()), minimiser(runs, direction))]
        )
    return np.divide(*np.mean(errors, axis=0))


def spoilt_errors(rng, size, dimension=5, orders=300):
    """With 30% of the runs shifted by 1,000: our distances from the true centre, and the exact minimiser's."""
    errors = []
    for _ in range(orders):
        runs = rng.normal(size=(size, dimension))
        runs[rng.choice(size, round(0.3 * size), replace=False)] += 1000
        estimator = otq.IterativeGeometricQuantile(dimension)
        estimator.increment(runs)
        errors.append([estimator.getQuantile().norm(), np.linalg.norm(minimiser(runs, 0))])
    return np.transpose(errors)


def geometric():
    rng = np.random.default_rng(0)
    cases = {"median": (0, False, 1.15), "direction of norm 0.5": (0.5, False, 1.3), "10% of wild runs": (0, True, 1.5)}
    for name, (pull, wild, limit) in cases.items():
        ratios = [
            geometric_ratio(rng, dimension, freedom, pull, wild)
            for dimension in (2, 20, 10_000)
            for freedom in (1000, 2)
        ]
        print(name, np.round(ratios, 2))
        goal(f"{name}: worst squared error over the exact minimiser's", max(ratios), "<=", limit)
    for size in 40, 60, 200:
        ours, exact = spoilt_errors(rng, size)
        print(f"30% of {size} runs wild: worst error {ours.max():.2f}, and {exact.max():.2f} for the exact minimiser")
        goal(f"30% of {size} runs wild: mean error over the exact minimiser's", ours.mean() / exact.mean(), "<=", 1.5)


def speed(cells=2**16):
    from streaming_speed import block, seconds

    def campaign(weighting):
        estimator = otq.IterativeQuantile(LEVELS, cells, weighting=weighting)
        spent = sum(seconds(estimator.increment, block(1, cells), weighting and 1.0 + run % 3) for run in range(1000))
        return spent, len(pickle.dumps(estimator))

    fed(block(20, 2), np.ones(20), LEVELS, "relative")
    time, size = np.median([np.divide(campaign("relative"), campaign(None)) for _ in range(3)], axis=0)
    goal("time with weights over that without", time, "<=", 2)
    goal("bytes with weights over those without", size, "<=", 2)
    ours, peer = otq.IterativeGeometricQuantile(2**20), ot.IterativeMoments(1, 2**20)
    start = np.mean([seconds(ours.increment, block(1, 2**20)) for _ in range(128)])
    points = [ot.Sample(block(1, 2**20))[0] for _ in range(24)]
    times = np.median([[seconds(each.increment, point) for each in (ours, peer)] for point in points][9:], axis=0)
    goal("time of a geometric median over IterativeMoments, in its first 128 runs", start / times[1], "<=", 1)
    goal("the same, later", times[0] / times[1], "<=", 1)


if __name__ == "__main__":
    machine()
    ot.TBB.SetThreadsNumber(1)
    warnings.simplefilter("ignore", otq.WeightWarning)
    for part in (weights, geometric, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
