"""The runs of one study, asked another question: under another law, for the peak, or beside a second output."""

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.field_problems import FIELD_PROBLEMS
from benchmarks.sur.peers import sobol_sample
from benchmarks.sur.problems import PROBLEMS
from benchmarks.sur.rough import REPORTED
from benchmarks.sur.studies import over_seeds, study, workers

SEEDS = 10
REFERENCE_SIZE = sized(2**21, 2**14)  # a smooth peak is placed more precisely than fewer points can check


def revised(law):
    """The same copula, with each marginal cut to a part of its range: the upper and the lower one in turn."""
    marginals = []
    for index in range(law.getDimension()):
        marginal = law.getMarginal(index)
        low, high = marginal.computeQuantile([0.02, 0.8] if index % 2 else [0.2, 0.98]).asPoint()
        marginals.append(ot.TruncatedDistribution(marginal, ot.Interval(low, high)))
    return ot.JointDistribution(marginals, law.getCopula())


def answer(result):
    """The estimate, the ends of its interval, and whether it warns."""
    interval = result.getConfidenceInterval()
    return *result.getQuantile(), *interval.getLowerBound(), *interval.getUpperBound(), bool(result.getWarnings())


def under_another_law(name, seed):
    problem = PROBLEMS[name]
    return answer(study(problem, seed).getResult().withDistribution(revised(problem.distribution)))


def outputs_under_another_law(name):
    problem = PROBLEMS[name]
    ot.RandomGenerator.SetSeed(0)
    return np.ravel(problem.function(sobol_sample(revised(problem.distribution), REFERENCE_SIZE // 4)))


def of_the_peak(name, seed):
    problem = FIELD_PROBLEMS[name]
    return answer(default_result(problem.function, problem.distribution, problem.level, problem.budget, seed).getPeak())


def peaks(name):
    problem = FIELD_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(0)
    blocks = np.split(sobol_sample(problem.distribution, REFERENCE_SIZE), REFERENCE_SIZE // 256)
    return np.concatenate([problem.formula(block).max(axis=1) for block in blocks])


def default_result(function, law, level, budget, seed):
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(function, law, level)
    algo.setMaximumCallsNumber(budget)
    algo.run()
    return algo.getResult()


def measure(title, task, reference, problems):
    """The errors by problem, over that of as many stored runs; and the coverage over all."""
    rows = []
    for (name, problem), outputs in zip(problems.items(), workers().map(reference, problems), strict=True):
        values, lower, upper, warned = over_seeds(task, SEEDS, name).T
        truth = np.quantile(outputs, problem.level)
        draws = np.random.default_rng(0).choice(outputs, (2000, problem.budget))
        stored = np.abs(np.quantile(draws, problem.level, axis=1, method="hazen") - truth).mean()
        holds = (lower <= truth) & (truth <= upper)
        rows.append([name, np.abs(values - truth).mean() / stored, holds.mean(), warned.mean()])
    table(title, ["problem", "error over stored runs", "coverage", "warn"], rows)
    return [row[1] for row in rows], np.mean([row[2] for row in rows])


def another_law():
    errors, coverage = measure("Another law", under_another_law, outputs_under_another_law, some(PROBLEMS, "beam-95"))
    goal("coverage", coverage, ">=", 0.9)
    goal("error over that of as many stored runs, geometric mean", geometric_mean(errors), "<=", 0.3)


def peak():
    errors, coverage = measure("The peak", of_the_peak, peaks, some(FIELD_PROBLEMS, "fall"))
    goal("coverage", coverage, ">=", 0.9)
    print(f"error over that of as many stored runs, geometric mean: {geometric_mean(errors):.3g}")


def widths_of_the_switch(seed):
    """Alone; as two equal outputs; and beside a smooth output."""
    model, widths = REPORTED["switch"], []
    formulas = {
        "alone": lambda x: [model.outputs(x)],
        "twice": lambda x: [model.outputs(x)] * 2,
        "beside": lambda x: [model.outputs(x), np.exp(x[:, 0] / 3) + np.sin(x[:, 1]) * x[:, 2]],
    }
    for formula in formulas.values():
        outputs = len(formula(np.zeros((1, 3))))
        function = ot.PythonFunction(3, outputs, func_sample=lambda x, f=formula: np.transpose(f(np.array(x))))
        result = default_result(function, ot.Normal(3), model.level, sized(model.budget, 30), seed)
        widths.append(result.getStandardDeviation()[0])
    return widths


def two_outputs():
    alone, twice, beside = over_seeds(widths_of_the_switch, SEEDS).T
    goal("a switch as two equal outputs: width over that of one", geometric_mean(twice / alone), "<=", 2)
    goal("a switch beside a smooth output: the same", geometric_mean(beside / alone), "<=", 2)


if __name__ == "__main__":
    run(another_law, peak, two_outputs)
