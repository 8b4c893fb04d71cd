"""Exceedance probabilities and superquantiles of a stream, against counting and against stored runs.

Each cell is an independent repetition.
"""

import warnings

import numpy as np
from scipy import stats

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import goal, table
from benchmarks.streaming.awkward_laws import AWKWARD, ROUNDED
from benchmarks.streaming.laws import CONTINUOUS, DISCRETE, LEVELS, Mixture

CELLS = sized(800, 40)
SIZES = (1_000, 10_000)
ANYWHERE = (0.001, 0.01, 0.03, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.97, 0.99, 0.999)
FEWEST_IN_TAIL = 100
LAWS = some(CONTINUOUS | DISCRETE | AWKWARD | ROUNDED, "normal", "Poisson(20)", "saturated")
TAIL_LAWS = some(CONTINUOUS | {"Gumbel": stats.gumbel_r()}, "normal", "exponential")
NO_VARIANCE = ("Pareto(2)",)  # a squared error has no mean there, and a mean no normal limit


def survival(law, threshold):
    if isinstance(law, Mixture):
        return 0.7 * stats.norm.sf(threshold) + 0.3 * stats.norm.sf(threshold, 5, 0.5)
    if hasattr(law, "sf"):
        return law.sf(threshold)
    mass = law._mass(np.array([threshold]), np.less_equal)[0]
    return 0.0 if mass > 1 - 1e-8 else 1 - mass  # the bisection stops short of 1


def true_superquantile(law, level):
    quantile = law.ppf([level])[0]
    if isinstance(law, Mixture):
        side = {"lb" if level >= 0.5 else "ub": quantile}
        total = 0.7 * stats.norm().expect(**side) + 0.3 * stats.norm(5, 0.5).expect(**side)
    else:
        total = law.expect(**{"lb" if level >= 0.5 else "ub": quantile})
    return total / min(level, 1 - level)


def covered(interval, truth):
    return float(np.mean((np.array(interval.getLowerBound()) <= truth) & (truth <= np.array(interval.getUpperBound()))))


def fed(law, size, cells, seed, **settings):
    runs = law.rvs(size=(size, cells), random_state=np.random.default_rng(seed)).astype(float)
    estimator = otq.IterativeQuantile(LEVELS, cells, **settings)
    estimator.increment(runs)
    return estimator, runs


def exceedance(cells=CELLS):
    rows = []
    for seed, (name, law) in enumerate(LAWS.items()):
        ratios, coverages = [], []
        for size in SIZES:
            estimator, runs = fed(law, size, cells, [0, seed, size])
            near = [a + k * np.sqrt(a * (1 - a) / size) for a in LEVELS for k in (-2, -1, 0, 1, 2)]
            for threshold in np.unique(law.ppf(np.array(near))):
                truth, counted = survival(law, threshold), (runs > threshold).mean(axis=0)
                ours = np.array(estimator.getExceedanceProbability(threshold))
                # Above the last atom both errors vanish.
                ratios.append((np.mean((ours - truth) ** 2) + 1e-16) / (np.mean((counted - truth) ** 2) + 1e-16))
            for threshold in np.unique(law.ppf(np.array([*ANYWHERE, *near]))):
                coverages.append(covered(estimator.getExceedanceInterval(threshold), survival(law, threshold)))
        rows.append([name, float(np.mean(ratios)), float(max(ratios)), float(np.mean(coverages)), min(coverages)])
    table("Exceedance", ["law", "error ratio, mean", "worst", "coverage, mean", "worst"], rows)
    goal("Near a level, textbook laws: worst error ratio", max(r[2] for r in rows if r[0] in CONTINUOUS), "<=", 1.2)
    goal("Near a level, all laws: worst error ratio", max(row[2] for row in rows), "<=", 1.2)
    goal("Any threshold, all laws: worst coverage", min(row[4] for row in rows), ">=", 0.93)


def superquantiles(cells=CELLS):
    rows = []
    for seed, (name, law) in enumerate(TAIL_LAWS.items()):
        ratios, coverages = [], []
        for size in (2_000, 10_000):
            estimator, runs = fed(law, size, cells, [1, seed, size], superquantiles=True)
            runs.sort(axis=0)
            for level in LEVELS:
                if (in_tail := round(size * min(level, 1 - level))) >= FEWEST_IN_TAIL:
                    truth, ours = true_superquantile(law, level), np.array(estimator.getSuperquantile(level))
                    stored = (runs[-in_tail:] if level >= 0.5 else runs[:in_tail]).mean(axis=0)
                    ratios.append(float(np.mean((ours - truth) ** 2) / np.mean((stored - truth) ** 2)))
                    coverages.append(covered(estimator.getSuperquantileInterval(level), truth))
        rows.append([name, max(ratios), float(np.mean(coverages)), min(coverages)])
    table("Superquantiles", ["law", "worst error ratio", "coverage, mean", "worst"], rows)
    goal("Superquantile: worst error ratio", max(row[1] for row in rows), "<=", 1.15)
    goal(
        "Superquantile, finite variance: worst coverage", min(r[3] for r in rows if r[0] not in NO_VARIANCE), ">=", 0.91
    )
    goal("Superquantile, all laws: worst coverage", min(row[3] for row in rows), ">=", 0.91)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The tail beyond")
    warnings.filterwarnings("ignore", "overflow", module="scipy")  # in the far tail of an integral
    run(superquantiles, exceedance)
