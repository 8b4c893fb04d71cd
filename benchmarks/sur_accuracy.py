"""The SUR criteria beside plain Monte Carlo and a one-shot Gaussian process of the same budget.

Usage: python benchmarks/sur_accuracy.py [default | criteria | others]
"""

import sys

import numpy as np
import openturns as ot
from report import geometric_mean, goal, machine, table
from sur_problems import OTHER_PROBLEMS, PROBLEMS
from sur_studies import Workers, coverage, mean_error, outcome, study

SEEDS, FEWER_SEEDS = 20, 10
CRITERIA = {"variance": FEWER_SEEDS, "random": FEWER_SEEDS, "probability": 5, "hybrid": 5, "simulation": 5}
ALL_PROBLEMS = PROBLEMS | OTHER_PROBLEMS


def default(name, seed):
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


def sobol_sample(distribution, size):
    experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), distribution, size)
    experiment.setRandomize(True)
    return np.asarray(experiment.generate())


def plain_process(inputs, outputs):
    """OpenTURNS as it comes: Matern 5/2, a constant trend, maximum likelihood."""
    dimension = inputs.shape[1]
    model, basis = ot.MaternModel([1.0] * dimension, 2.5), ot.ConstantBasisFactory(dimension).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(inputs), outputs, model, basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    return regression.getResult()


def one_shot(name, seed):
    problem = ALL_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    inputs, population = (sobol_sample(problem.distribution, size) for size in (problem.budget, 2**16))
    centre, width = population.mean(axis=0), population.std(axis=0)
    process = plain_process((inputs - centre) / width, problem.function(ot.Sample(inputs)))
    return error_of(process.getMetaModel()(ot.Sample((population - centre) / width)), problem)


def width_ratio(outcomes):
    return float(np.median(outcomes[:, 1]) / np.sqrt(np.mean(outcomes[:, 0] ** 2)))


def measure_default(workers, problems, seeds):
    ours = {name: workers.over_seeds(default, seeds, name) for name in problems}
    peers = {
        name: [mean_error(workers.over_seeds(peer, seeds, name)) for peer in (monte_carlo, one_shot)] for name in ours
    }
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


def measure_criteria(workers):
    errors = {
        criterion: {name: mean_error(workers.over_seeds(published, seeds, name, criterion)) for name in PROBLEMS}
        for criterion, seeds in CRITERIA.items()
    }
    rows = [[name, *(errors[criterion][name] for criterion in CRITERIA)] for name in PROBLEMS]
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
    machine()
    parts = sys.argv[1:] or ["default", "criteria", "others"]
    with Workers() as pool:
        if "default" in parts:
            measure_default(pool, PROBLEMS, SEEDS)
        if "criteria" in parts:
            measure_criteria(pool)
        if "others" in parts:
            measure_default(pool, OTHER_PROBLEMS, FEWER_SEEDS)
