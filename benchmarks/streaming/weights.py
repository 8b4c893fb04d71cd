"""Streams of weighted runs, against the weighted quantile of the stored runs."""

import pickle
import warnings

import numpy as np
import openturns as ot
from scipy import stats

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import geometric_mean, goal, seconds, table
from benchmarks.streaming.laws import CONTINUOUS, coverage, squared_errors
from benchmarks.streaming.speed import block

LEVELS, CELLS = [0.05, 0.5, 0.95], sized(300, 20)
CELLS_TIMED = sized(2**16, 2**11)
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


def accuracy():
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
        ours, stored, share = np.mean([rare_level(rng, tail, side) for _ in range(sized(300, 10))], axis=0)
        rows.append([f"importance, {'upper' if side > 0 else 'lower'} {tail}", ours / stored, ours / stored, share])
    table("Error over that of the stored runs", ["weights", "mean", "worst", "least coverage"], rows)
    goal("mean", geometric_mean([row[1] for row in rows]), "<=", 1.1)
    goal("worst", max(row[2] for row in rows), "<=", 1.5)
    goal("least coverage, relative weights", min(row[3] for row in rows[:4]), ">=", 0.9)
    goal("least coverage, rare levels", min(row[3] for row in rows[4:]), ">=", 0.88)


def speed(cells=CELLS_TIMED):
    def campaign(weighting):
        estimator = otq.IterativeQuantile(LEVELS, cells, weighting=weighting)
        spent = sum(seconds(estimator.increment, block(1, cells), weighting and 1.0 + run % 3) for run in range(1000))
        return spent, len(pickle.dumps(estimator))

    fed(block(20, 2), np.ones(20), LEVELS, "relative")
    time, size = np.median([np.divide(campaign("relative"), campaign(None)) for _ in range(3)], axis=0)
    goal("time with weights over that without", time, "<=", 2)
    goal("bytes with weights over those without", size, "<=", 2)


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    warnings.simplefilter("ignore", otq.WeightWarning)
    run(accuracy, speed)
