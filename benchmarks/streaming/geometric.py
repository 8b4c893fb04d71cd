"""Geometric quantiles, against the exact minimiser on the stored runs."""

import numpy as np
import openturns as ot
from scipy.spatial.distance import cdist

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal, seconds
from benchmarks.streaming.speed import block

CELLS_TIMED = sized(2**20, 2**15)


def minimiser(runs, direction):
    """By Weiszfeld's iteration."""
    quantile = np.median(runs, axis=0)
    for _ in range(40):
        inverse = 1 / np.maximum(cdist(runs, [quantile])[:, 0], 1e-12)
        quantile = (inverse @ runs + len(runs) * direction) / inverse.sum()
    return quantile


def geometric_ratio(rng, dimension, freedom, pull, outlying, size=1000):
    def draw(count):
        spreads = np.linspace(1, 0.3, dimension)
        return spreads * rng.normal(size=(count, dimension)) / np.sqrt(rng.chisquare(freedom, (count, 1)) / freedom)

    direction, errors = pull * np.eye(dimension, 1)[:, 0], []
    # By symmetry, the quantile lies on the first axis.
    truth = np.eye(dimension, 1)[:, 0] * (
        pull and minimiser(draw(min(sized(200_000, 20_000), 20_000_000 // dimension)), direction)[0]
    )
    for _ in range(sized(max(4, min(100, 1000 // dimension)), 4)):
        runs = draw(size)
        if outlying:
            runs[np.r_[:5, rng.choice(size, size // 10 - 5, replace=False)]] += (
                1e6 * np.eye(dimension)[-1] if dimension < 100 else 1e6
            )
        estimator = otq.IterativeGeometricQuantile(dimension, direction)
        estimator.increment(runs)
        errors.append(
            [np.sum((found - truth) ** 2) for found in (np.array(estimator.getQuantile()), minimiser(runs, direction))]
        )
    return np.divide(*np.mean(errors, axis=0))


def spoilt_errors(rng, size, dimension=5):
    """With 30% of the runs shifted by 1,000: our distances from the true centre, and the exact minimiser's."""
    errors = []
    for _ in range(sized(300, 20)):
        runs = rng.normal(size=(size, dimension))
        runs[rng.choice(size, round(0.3 * size), replace=False)] += 1000
        estimator = otq.IterativeGeometricQuantile(dimension)
        estimator.increment(runs)
        errors.append([estimator.getQuantile().norm(), np.linalg.norm(minimiser(runs, 0))])
    return np.transpose(errors)


def accuracy():
    rng = np.random.default_rng(0)
    cases = {"median": (0, False, 1.15), "direction of norm 0.5": (0.5, False, 1.3), "10% of outliers": (0, True, 1.5)}
    for name, (pull, outlying, limit) in cases.items():
        ratios = [
            geometric_ratio(rng, dimension, freedom, pull, outlying)
            for dimension in sized((2, 20, 10_000), (20,))
            for freedom in (1000, 2)
        ]
        print(name, np.round(ratios, 2))
        goal(f"{name}: worst squared error over the exact minimiser's", max(ratios), "<=", limit)
    for size in 40, 60, 200:
        ours, exact = spoilt_errors(rng, size)
        print(f"30% outliers in {size}: worst error {ours.max():.2f}, and {exact.max():.2f} for the exact minimiser")
        goal(f"30% outliers in {size}: mean error over the exact minimiser's", ours.mean() / exact.mean(), "<=", 1.5)


def speed(cells=CELLS_TIMED):
    ours, peer = otq.IterativeGeometricQuantile(cells), ot.IterativeMoments(1, cells)
    start = np.mean([seconds(ours.increment, block(1, cells)) for _ in range(128)])
    points = [ot.Sample(block(1, cells))[0] for _ in range(24)]
    times = np.median([[seconds(each.increment, point) for each in (ours, peer)] for point in points][9:], axis=0)
    goal("time of a geometric median over IterativeMoments, in its first 128 runs", start / times[1], "<=", 1)
    goal("the same, later", times[0] / times[1], "<=", 1)


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    run(accuracy, speed)
