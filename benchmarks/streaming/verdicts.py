"""Verdicts that are read after every run, and intervals that must hold in every cell at once."""

import numpy as np
from scipy import stats

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal, table
from otrmquantile._intake.limits import ABOVE, BELOW, Limit
from otrmquantile._streaming.sequential import verdicts_of_counts

STREAMS, RUNS = sized(4000, 100), sized(5000, 300)
STUDIES = sized(1000, 20)


def at_the_limit():
    """The algorithm's rule on its exact counts, with a column for each stream. Any verdict is wrong at the quantile."""
    rows, rng = [], np.random.default_rng(0)
    limit = Limit(np.zeros(STREAMS), 0.95)
    for level in 0.5, 0.95, 0.99:
        above, said = np.zeros(STREAMS), np.full((2, STREAMS), False)
        for runs in range(1, RUNS + 1):
            above += rng.random(STREAMS) > level
            said |= verdicts_of_counts(np.array([above, above]), runs, level, limit) == [[BELOW], [ABOVE]]
        rows.append([level, *said.mean(axis=1)])
    table(f"Streams that give a verdict at some time in {RUNS} runs", ["level", "below", "above"], rows)
    goal("wrong verdicts", max(max(row[1:]) for row in rows), "<=", 0.05)


def every_cell():
    """A curve of 100 times, whose cells are independent or follow a random walk."""
    rows, rng, quantile = [], np.random.default_rng(1), stats.norm.ppf(0.95)
    for name, shaped in ("independent", np.asarray), ("walk", lambda x: x.cumsum(axis=1) / np.arange(1, 101) ** 0.5):
        for runs in 200, 1000, 5000:
            held = []
            for _ in range(STUDIES):
                estimator = otq.IterativeQuantile(0.95, 100)
                estimator.increment(shaped(rng.standard_normal((runs, 100))))
                held.append(
                    [
                        min(estimator.getUpperBound()) >= quantile,
                        min(estimator.getUpperBound(simultaneous=True)) >= quantile,
                        estimator.getConfidenceInterval(simultaneous=True).contains([quantile] * 100),
                    ]
                )
            rows.append([name, runs, *np.mean(held, axis=0)])
    table("Studies in which every cell holds", ["cells", "runs", "usual bound", "simultaneous bound", "interval"], rows)
    goal("simultaneous bounds and intervals that hold", min(min(row[3:]) for row in rows), ">=", 0.95)


if __name__ == "__main__":
    run(at_the_limit, every_cell)
