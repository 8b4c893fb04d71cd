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
from benchmarks.sur.studies import over_seeds, study

SEEDS = 10
REFERENCE_SIZE = sized(2**20, 2**16)


def revised(law):
    """The same copula, with each marginal cut to a part of its range: the upper and the lower one in turn."""
    marginals = []
    for index in range(law.getDimension()):
        marginal = law.getMarginal(index)
        low, high = marginal.computeQuantile([0.02, 0.8] if index % 2 else [0.2, 0.98]).asPoint()
        marginals.append(ot.TruncatedDistribution(marginal, ot.Interval(low, high)))
    return ot.JointDistribution(marginals, law.getCopula())


def judged(result, outputs, level, budget):
    """The error over that of as many stored runs, whether the interval holds the truth, and whether it warns."""
    truth = np.quantile(outputs, level)
    stored = np.quantile(np.random.default_rng(0).choice(outputs, (2000, budget)), level, axis=1, method="hazen")
    error = abs(result.getQuantile()[0] - truth) / np.abs(stored - truth).mean()
    return error, result.getConfidenceInterval().contains([truth]), bool(result.getWarnings())


def under_another_law(name, seed):
    problem = PROBLEMS[name]
    law = revised(problem.distribution)
    result = study(problem, seed).getResult().withDistribution(law)
    ot.RandomGenerator.SetSeed(0)
    outputs = np.ravel(problem.function(ot.Sample(sobol_sample(law, REFERENCE_SIZE // 4))))
    return judged(result, outputs, problem.level, problem.budget)


def of_the_peak(name, seed):
    problem = FIELD_PROBLEMS[name]
    result = default_result(problem.function, problem.distribution, problem.level, problem.budget, seed).getPeak()
    ot.RandomGenerator.SetSeed(0)
    blocks = np.split(sobol_sample(problem.distribution, REFERENCE_SIZE // 4), 16)
    peaks = np.concatenate([problem.formula(block).max(axis=1) for block in blocks])
    return judged(result, peaks, problem.level, problem.budget)


def default_result(function, law, level, budget, seed):
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(function, law, level)
    algo.setMaximumCallsNumber(budget)
    algo.run()
    return algo.getResult()


def measure(title, task, names):
    """The errors by problem, and the coverage over all."""
    found = {name: over_seeds(task, SEEDS, name).mean(axis=0) for name in names}
    table(title, ["problem", "error over stored runs", "coverage", "warn"], [[name, *x] for name, x in found.items()])
    errors, coverages, _ = np.transpose(list(found.values()))
    return errors, coverages.mean()


def another_law():
    errors, coverage = measure("Another law", under_another_law, some(PROBLEMS, "beam-95"))
    goal("coverage", coverage, ">=", 0.9)
    goal("error over that of as many stored runs, geometric mean", geometric_mean(errors), "<=", 0.3)


def peak():
    errors, coverage = measure("The peak", of_the_peak, some(FIELD_PROBLEMS, "fall"))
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
