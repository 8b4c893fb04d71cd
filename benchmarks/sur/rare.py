"""SUR at rare levels, with 100 runs, judged by the true tail probability of the estimate."""

from dataclasses import replace
from functools import cache

import numpy as np
import openturns as ot
from scipy import stats

from benchmarks.command import run, sized, some
from benchmarks.report import goal, table
from benchmarks.sur.problems import PROBLEMS, Problem, four_branch, vectorised
from benchmarks.sur.studies import over_seeds, study

SEEDS, BUDGET, REFERENCE_SIZE = 20, sized(100, 50), sized(10**6, 10**5)


def rare(function, distribution, level):
    return Problem(function, distribution, level, 20, BUDGET, quantile=np.nan, spread=np.nan)


RARE_PROBLEMS = {
    "product-1e-6": rare(vectorised(lambda x: np.exp(0.2 * x.sum(axis=1)), 6), ot.Normal(6), 1 - 1e-6),
    "ring-1e-5": rare(vectorised(lambda x: (x**2).sum(axis=1), 2), ot.Normal(2), 1 - 1e-5),
    "two-sided-1e-4": rare(vectorised(lambda x: abs(x.sum(axis=1)) / 2, 4), ot.Normal(4), 1 - 1e-4),
    "four-branch-1e-5": rare(vectorised(four_branch, 2), ot.Normal(2), 1e-5),
    "beam-1e-5": replace(PROBLEMS["beam-95"], level=1 - 1e-5, initial_size=20, budget=BUDGET),
}
EXACT_LAWS = {
    "product-1e-6": stats.lognorm(0.2 * np.sqrt(6)),
    "ring-1e-5": stats.chi2(2),
    "two-sided-1e-4": stats.halfnorm(),
}


def target(problem):
    return min(problem.level, 1 - problem.level)


def weighted_runs(problem, law, size):
    """Normal scores drawn from the law, with their outputs and their weights."""
    experiment = ot.ImportanceSamplingExperiment(ot.Normal(law.getDimension()), law, size)
    scores, weights = experiment.generateWithWeights()
    inputs = problem.distribution.getInverseIsoProbabilisticTransformation()(scores)
    return np.asarray(scores), np.ravel(problem.function(inputs)), np.asarray(weights) / size


@cache
def importance_sample(name, is_adapted):
    """Outputs and weights of a million runs: of a widened normal law, or around the tail that this finds."""
    problem, rng = RARE_PROBLEMS[name], np.random.default_rng(0)
    dimension = problem.distribution.getDimension()
    ot.RandomGenerator.SetSeed(0)
    scores, outputs, weights = weighted_runs(problem, ot.Normal([0.0] * dimension, [2.3] * dimension), REFERENCE_SIZE)
    if is_adapted:
        order = np.argsort(-outputs if problem.level > 0.5 else outputs)
        tail = order[np.cumsum(weights[order]) < target(problem)]
        centres = rng.choice(scores[tail], 64, p=weights[tail] / weights[tail].sum())
        around = ot.Mixture([ot.Normal(centre, [1.0] * dimension) for centre in centres])
        _, outputs, weights = weighted_runs(problem, around, REFERENCE_SIZE)
    return outputs, weights


def tail_terms(name, value, is_adapted=True):
    outputs, weights = importance_sample(name, is_adapted)
    return weights * (outputs > value if RARE_PROBLEMS[name].level > 0.5 else outputs < value)


def tail_ratio(name, value):
    """The true probability beyond the value, over the target."""
    tail = EXACT_LAWS[name].sf(value) if name in EXACT_LAWS else tail_terms(name, value).sum()
    return tail / target(RARE_PROBLEMS[name])


def estimate(name, seed):
    result = study(RARE_PROBLEMS[name], seed).getResult()
    interval = result.getConfidenceInterval()
    return result.getQuantile()[0], interval.getLowerBound()[0], interval.getUpperBound()[0]


def calls_for_equal_accuracy(name, threshold, median_error):
    """Of importance sampling and of subset sampling, whose errors fall as the square root of their calls."""
    problem, variance = RARE_PROBLEMS[name], (median_error / stats.norm.ppf(0.75)) ** 2
    terms = tail_terms(name, threshold, is_adapted=False)
    output = ot.CompositeRandomVector(problem.function, ot.RandomVector(problem.distribution))
    subset = ot.SubsetSampling(ot.ThresholdEvent(output, ot.Greater() if problem.level > 0.5 else ot.Less(), threshold))
    subset.setBlockSize(1000)
    subset.setMaximumOuterSampling(50)
    subset.run()
    subset_variance = subset.getResult().getCoefficientOfVariation() ** 2 * 50_000 * subset.getStepsNumber()
    return terms.var() / terms.mean() ** 2 / variance, subset_variance / variance


def accuracy():
    rows, references = [], []
    for name in some(RARE_PROBLEMS, "four-branch-1e-5"):
        values = over_seeds(estimate, SEEDS, name)
        ratios, *ends = np.vectorize(tail_ratio)(name, values).T
        error = float(np.median(np.abs(ratios - 1)))
        covered = (np.min(ends, axis=0) <= 1) & (np.max(ends, axis=0) >= 1)
        rows.append([name, error, float(np.mean(np.abs(np.log2(ratios)) <= 1)), float(covered.mean())])
        if name not in EXACT_LAWS:
            references.append([name, *calls_for_equal_accuracy(name, float(np.median(values[:, 0])), error)])
    table("The tail probability of the estimate", ["problem", "median error", "within a factor 2", "coverage"], rows)
    table("Calls for equal accuracy", ["problem", "importance sampling", "subset sampling"], references)
    _, errors, within, coverages = zip(*rows, strict=True)
    goal("greatest median error", max(errors), "<=", 0.04)
    goal("least share within a factor 2", min(within), ">=", 0.9)
    goal("least coverage", min(coverages), ">=", 0.85)


if __name__ == "__main__":
    run(accuracy)
