"""What the bounds on the ranks give, and what fewer knots cost. Each cell is an independent repetition."""

import numpy as np
from scipy import stats

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import goal, table
from benchmarks.streaming.awkward_laws import AWKWARD, stored_quantiles
from benchmarks.streaming.laws import CONTINUOUS, coverage, squared_errors
from benchmarks.streaming.tails import LAWS, covered, survival

ONE, THREE = [0.95], [0.05, 0.5, 0.95]
CELLS = sized(2000, 40)
# Levels, knots, type; and the goal for the worst error ratio, if there is one.
LAYOUTS = [
    (ONE, 8, "float32", 1.15),
    (ONE, 16, "float32", None),
    (ONE, 32, "float64", None),
    (THREE, 16, "float32", 1.2),
    (THREE, 24, "float32", None),
    (THREE, 32, "float64", None),
]


def growing(runs, sizes, levels, **settings):
    """One estimator, after each number of runs."""
    estimator = otq.IterativeQuantile(levels, runs.shape[1], **settings)
    for size in sizes:
        estimator.increment(runs[estimator.getIterationNumber() : size])
        yield size, estimator


def widths(interval):
    return np.array(interval.getUpperBound()) - np.array(interval.getLowerBound())


def stored_widths(ordered, level):
    law = stats.binom(len(ordered), level)
    return ordered[int(law.isf(0.025))] - ordered[int(law.ppf(0.025)) - 1]


def guaranteed_widths():
    runs, sizes, rows = np.random.default_rng(0).normal(size=(10_000, CELLS)), (100, 300, 1000, 3000, 10_000), []
    ordered = {size: np.sort(runs[:size], axis=0) for size in sizes}
    for levels in ONE, THREE:
        ratios = [
            max(
                widths(estimator.getConfidenceInterval(level, guaranteed=True)).mean()
                / stored_widths(ordered[size], level).mean()
                for level in levels
            )
            for size, estimator in growing(runs, sizes, levels)
        ]
        rows.append([len(levels), *ratios])
    table(
        "Mean width of the guaranteed interval over the stored runs', on a normal law",
        ["levels", *map(str, sizes)],
        rows,
    )
    goal("one level", max(rows[0][1:]), "<=", 1.25)
    goal("three levels", max(rows[1][1:]), "<=", 1.8)


def probabilities(cells=CELLS):
    """At thresholds all over the law. The least of so many shares lies well under their expectation."""
    sizes = np.geomspace(100, 20_000, sized(20, 3)).round().astype(int)
    shares = (0.001, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.99, 0.999)
    rows = []
    for seed, (name, law) in enumerate(LAWS.items()):
        runs = law.rvs(size=(sizes[-1], cells), random_state=np.random.default_rng([2, seed])).astype(float)
        truths = {threshold: survival(law, threshold) for threshold in law.ppf(np.array(shares))}
        rows.append([name])
        for levels in ONE, THREE:
            found = [
                covered(estimator.getExceedanceInterval(threshold), truth)
                for _, estimator in growing(runs, sizes, levels)
                for threshold, truth in truths.items()
            ]
            rows[-1].append(min(found))
    table("Least coverage of a probability", ["law", "one level", "three levels"], rows)
    goal("least coverage", min(min(row[1:]) for row in rows), ">=", 0.93)


def layouts():
    sizes, figures = (100, 200, 500, 1000, 5000), [([], [], []) for _ in LAYOUTS]
    laws = some(CONTINUOUS | AWKWARD, "normal", "saturated")
    for seed, (name, law) in enumerate(laws.items()):
        runs = law.rvs((sizes[-1], CELLS), random_state=np.random.default_rng([3, seed]))
        ordered = {size: np.sort(runs[:size], axis=0) for size in sizes}
        for (levels, knots, dtype, _), (errors, shares, wider) in zip(LAYOUTS, figures, strict=True):
            for size, estimator in growing(runs, sizes, levels, knotsNumber=knots, dtype=dtype):
                ours = np.array(estimator.getQuantiles())
                if name in AWKWARD:
                    shares.extend(coverage(estimator, law, levels))
                    continue
                stored = stored_quantiles(ordered[size], levels)
                errors.extend(squared_errors(ours, law, levels) / squared_errors(stored, law, levels))
                for level in levels:
                    own = widths(estimator.getConfidenceInterval(level))
                    wider.append(np.median(own / stored_widths(ordered[size], level)))
    rows = [
        [f"{len(levels)}, {knots}, {dtype}", max(errors), max(wider), min(shares)]
        for (levels, knots, dtype, _), (errors, shares, wider) in zip(LAYOUTS, figures, strict=True)
    ]
    header = ["levels, knots, type", "error ratio", "median width ratio", "coverage on the awkward laws"]
    table("At worst, from 100 to 5,000 runs; ratios are over the stored runs', on the textbook laws", header, rows)
    for (*_, limit), (name, error, _, share) in zip(LAYOUTS, rows, strict=True):
        if limit:
            goal(f"{name}: worst error ratio", error, "<=", limit)
            goal(f"{name}: least coverage", share, ">=", 0.92)


if __name__ == "__main__":
    run(guaranteed_widths, layouts, probabilities)
