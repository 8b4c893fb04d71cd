"""The SUR criteria beside plain Monte Carlo and a one-shot Gaussian process of the same budget."""

import numpy as np
import openturns as ot

from benchmarks.command import run, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.peers import plain_process, sobol_sample
from benchmarks.sur.problems import OTHER_PROBLEMS, PROBLEMS
from benchmarks.sur.studies import coverage, mean_error, outcome, over_seeds, study

SEEDS, FEWER_SEEDS = 20, 10
CRITERIA = {"variance": FEWER_SEEDS, "random": FEWER_SEEDS, "probability": 5, "hybrid": 5, "simulation": 5}
ALL_PROBLEMS = PROBLEMS | OTHER_PROBLEMS


def by_default(name, seed):
    algo = study(ALL_PROBLEMS[name], seed)
    return [*outcome(algo.getResult(), ALL_PROBLEMS[name]), bool(algo.caught)]


def published(name, criterion, seed):
    """Each criterion with the estimator of its own source."""
    estimator = "simulation" if criterion == "simulation" else "mean"
    return outcome(study(PROBLEMS[name], seed, Criterion=criterion, Estimator=estimator).getResult(), PROBLEMS[name])


def error_of(outputs, problem):
    return [100 * (np.quantile(outputs, problem.level, method="hazen") - problem.quantile) / problem.spread]


def monte_carlo(name, seed):
    problem = ALL_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    return error_of(problem.function(problem.distribution.getSample(problem.budget)), problem)


def one_shot(name, seed):
    problem = ALL_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    inputs, population = (sobol_sample(problem.distribution, size) for size in (problem.budget, 2**16))
    centre, width = population.mean(axis=0), population.std(axis=0)
    process = plain_process((inputs - centre) / width, problem.function(ot.Sample(inputs)))
    return error_of(process.getMetaModel()(ot.Sample((population - centre) / width)), problem)


def width_ratio(outcomes):
    return float(np.median(outcomes[:, 1]) / np.sqrt(np.mean(outcomes[:, 0] ** 2)))


def measure_default(problems, seeds):
    ours = {name: over_seeds(by_default, seeds, name) for name in problems}
    peers = {name: [mean_error(over_seeds(peer, seeds, name)) for peer in (monte_carlo, one_shot)] for name in ours}
    table(
        "Mean error in % of the spread; coverage of the 95% interval; its median half-width over the RMSE",
        ["problem", "runs", "Monte Carlo", "one-shot", "default", "coverage", "width"],
        [
            [name, problems[name].budget, *peers[name], mean_error(x), coverage(x), width_ratio(x)]
            for name, x in ours.items()
        ],
    )
    for name, outcomes in ours.items():
        if problems[name].goal:
            goal(f"{name}, mean error", mean_error(outcomes), "<=", problems[name].goal)
    ratios = [mean_error(outcomes) / peers[name][1] for name, outcomes in ours.items()]
    goal("error over the one-shot's, geometric mean", geometric_mean(ratios), "<=", 0.08)
    goal("coverage over all problems", coverage(np.vstack(list(ours.values()))), ">=", 0.93)
    goal(
        "studies that warn, but for Ackley",
        np.mean([x[:, 3] for name, x in ours.items() if "ackley" not in name]),
        "<=",
        0.05,
    )
    goal("least coverage", min(map(coverage, ours.values())), ">=", 0.75)
    goal("greatest half-width over the RMSE", max(map(width_ratio, ours.values())), "<=", 4)


def default():
    measure_default(some(PROBLEMS, "branin-85", "beam-95"), SEEDS)


def others():
    measure_default(some(OTHER_PROBLEMS, "four-branch-02"), FEWER_SEEDS)


def criteria():
    problems = some(PROBLEMS, "branin-85")
    errors = {
        criterion: {name: mean_error(over_seeds(published, seeds, name, criterion)) for name in problems}
        for criterion, seeds in CRITERIA.items()
    }
    rows = [[name, *(errors[criterion][name] for criterion in CRITERIA)] for name in problems]
    table("Mean error of the published criteria, in % of the spread", ["problem", *CRITERIA], rows)
    variance, random = errors["variance"], errors["random"]
    goal("variance, worst but for ackley-97", max(x for name, x in variance.items() if name != "ackley-97"), "<=", 2)
    goal(
        "variance over random, geometric mean",
        geometric_mean([variance[name] / random[name] for name in random]),
        "<=",
        1,
    )


if __name__ == "__main__":
    run(default, criteria, others)
