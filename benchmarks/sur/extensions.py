"""SUR with batches, failed runs, several levels and noise."""

import numpy as np

from benchmarks.command import run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.accuracy import FEWER_SEEDS, SEEDS, by_default
from benchmarks.sur.problems import PROBLEMS, vectorised
from benchmarks.sur.studies import coverage, mean_error, outcome, over_seeds, study

RUNS_FOR_TWO = sized(90, 40)
# Each region has 5% of the probability, and lies away from the quantile's contour.
FAILURES = {
    "branin-85": lambda x: ((x - [0.5, 0.25]) ** 2).sum(axis=1) < 0.05 / np.pi,
    "hartman-05": lambda x: x[:, 2] > 0.5 + 1.645 * np.sqrt(0.1),
    "flood-95": lambda x: x[:, 0] < PROBLEMS["flood-95"].distribution.getMarginal(0).computeQuantile(0.05)[0],
}


def in_batches(name, seed):
    return outcome(study(PROBLEMS[name], seed, BlockSize=4).getResult(), PROBLEMS[name])


def altered(problem, change):
    return vectorised(lambda x: change(x, np.ravel(problem.function(x))), problem.distribution.getDimension())


def with_failures(name, seed):
    problem, fails = PROBLEMS[name], FAILURES[name]
    algo = study(problem, seed, function=altered(problem, lambda x, y: np.where(fails(x), np.nan, y)))
    result = algo.getResult()
    added_failures = result.getFailedInputSample().getSize() - fails(np.asarray(algo.getInitialDesign())).sum()
    share = added_failures / (problem.budget - problem.initial_size)
    return *outcome(result, problem), share, result.getFailedProbability(), result.getCallsNumber() == problem.budget


def two_levels(seed):
    low, high = PROBLEMS["hartman-05"], PROBLEMS["hartman-97"]
    result = study(low, seed, levels=[low.level, high.level], MaximumCallsNumber=RUNS_FOR_TWO).getResult()
    return outcome(result, low), outcome(result, high)


def with_noise(known, seed):
    problem, rng = PROBLEMS["branin-85"], np.random.default_rng(seed)
    deviation = 0.05 * problem.spread
    noisy = altered(problem, lambda x, y: y + deviation * rng.standard_normal(len(y)))
    algo = study(
        problem, seed, function=noisy, MaximumCallsNumber=sized(60, 20), Noise=deviation**2 if known else "estimate"
    )
    return outcome(algo.getResult(), problem)


def batches():
    rows = [
        [name, *(mean_error(over_seeds(task, FEWER_SEEDS, name)) for task in (by_default, in_batches))]
        for name in some(PROBLEMS, "branin-85")
    ]
    table("Mean error in % of the spread", ["problem", "one by one", "batches of 4"], rows)
    goal("batches over one by one, geometric mean", geometric_mean([four / one for _, one, four in rows]), "<=", 1.5)


def failures():
    studies = {name: over_seeds(with_failures, FEWER_SEEDS, name) for name in some(FAILURES, "branin-85")}
    rows = [[name, mean_error(x), coverage(x), *x[:, 3:].mean(axis=0)] for name, x in studies.items()]
    header = ["problem", "error", "coverage", "added runs that fail", "reported probability", "finished"]
    table("A model that fails on 5% of the input law", header, rows)
    goal("greatest share of added runs that fail", max(row[3] for row in rows), "<=", 0.15)


def levels():
    together = over_seeds(two_levels, SEEDS)
    for index, name in enumerate(sized(["hartman-05", "hartman-97"], ["hartman-05"])):
        shared, alone = mean_error(together[:, index]), mean_error(over_seeds(by_default, SEEDS, name))
        goal(
            f"{name}, both levels in {RUNS_FOR_TWO} runs ({shared:.3g}) over its own 60 ({alone:.3g})",
            shared / alone,
            "<=",
            1.2,
        )


def noise():
    for known, name in ((True, "known"), (False, "estimated")):
        outcomes = over_seeds(with_noise, SEEDS, known)
        goal(f"branin-85 with {name} noise, mean error", mean_error(outcomes), "<=", 2)
        goal(f"branin-85 with {name} noise, coverage", coverage(outcomes), ">=", 0.85)


if __name__ == "__main__":
    run(batches, failures, levels, noise)
