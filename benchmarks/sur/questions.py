"""SUR's exceedance probabilities, superquantiles and importance factors.

The thresholds are each cell's true quantiles at 0.9, 0.95 and 0.99. Those of a problem with a level under 0.5, whose
runs go to the other tail, are mirrored.
"""

from functools import cache

import numpy as np
import openturns as ot
from scipy.stats import norm, qmc

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.field_problems import FIELD_PROBLEMS
from benchmarks.sur.fields import as_field
from benchmarks.sur.problems import OTHER_PROBLEMS, PROBLEMS, Problem, vectorised
from benchmarks.sur.studies import over_seeds, study, workers

SEEDS, FIELD_SEEDS = 5, 2
LEVELS = np.array([0.9, 0.95, 0.99])


def scores_and_inputs(law, size):
    scores = norm.ppf(qmc.Sobol(law.getDimension(), rng=0).random(size).clip(1e-12))
    return scores, np.asarray(law.getInverseIsoProbabilisticTransformation()(ot.Sample(scores)))


def tail_mean(outputs, level):
    side, quantile = (1 if level >= 0.5 else -1), np.quantile(outputs, level, axis=0)
    return quantile + side * (side * (outputs - quantile)).clip(0).mean(axis=0) / min(level, 1 - level)


def rms(errors):
    """Over the cells, and then the mean over the rest."""
    return np.sqrt(np.mean(np.square(errors), axis=-1)).mean()


@cache
def reference(name):
    """The thresholds, their probabilities, the superquantiles; and the errors of these two from stored runs."""
    problem = (PROBLEMS | FIELD_PROBLEMS)[name]
    inputs = scores_and_inputs(problem.distribution, 2**20 if name in PROBLEMS else 2**16)[1]
    outputs = np.asarray(problem.function(inputs)) if name in PROBLEMS else problem.formula(inputs)
    thresholds = np.quantile(outputs, LEVELS if problem.level >= 0.5 else 1 - LEVELS, axis=0)
    probabilities, means = (outputs > thresholds[:, None]).mean(axis=1), tail_mean(outputs, problem.level)
    samples = np.random.default_rng(0).choice(outputs, (100, problem.budget))
    of_probabilities = rms([(runs > thresholds[:, None]).mean(axis=1) - probabilities for runs in samples])
    return (
        thresholds,
        probabilities,
        means,
        of_probabilities,
        rms([tail_mean(runs, problem.level) - means for runs in samples]),
    )


def holds(interval, truth):
    return np.mean((np.array(interval.getLowerBound()) <= truth) & (truth <= np.array(interval.getUpperBound())))


def answers(name, thresholds, probabilities, means, seed):
    if name in PROBLEMS:
        algo = study(PROBLEMS[name], seed)
    else:
        problem = FIELD_PROBLEMS[name]
        ot.RandomGenerator.SetSeed(seed)
        algo = otq.SURPercentileAlgorithm(
            as_field(problem.formula, problem.distribution), problem.distribution, problem.level
        )
        algo.setMaximumCallsNumber(problem.budget)
        algo.run()
    result = algo.getResult()
    return (
        rms([result.getExceedanceProbability(each) for each in thresholds] - probabilities),
        np.mean(
            [
                holds(result.getExceedanceInterval(each), truth)
                for each, truth in zip(thresholds, probabilities, strict=True)
            ]
        ),
        rms(np.array(result.getSuperquantile()) - means),
        holds(result.getSuperquantileInterval(), means),
    )


def tails():
    names, rows = some(PROBLEMS | FIELD_PROBLEMS, "branin-85", "beam-95"), []
    for name, (*truths, of_probabilities, of_means) in zip(names, workers().map(reference, names), strict=True):
        found = over_seeds(answers, SEEDS if name in PROBLEMS else FIELD_SEEDS, name, *truths).mean(axis=0)
        rows.append([name, *(found / [of_probabilities, 1, of_means, 1])])
    table("Errors over those of stored runs", ["problem", "probability", "coverage", "superquantile", "coverage"], rows)
    for name, column in ("probability", 1), ("superquantile", 3):
        goal(f"{name}: coverage", np.mean([row[column + 1] for row in rows]), ">=", 0.9)
        goal(f"{name}: error, geometric mean", geometric_mean([row[column] for row in rows]), "<=", 0.25)


def by_brute_force(problem):
    """On the model itself. Its inputs are independent, so their own scores are those of the standard space."""
    transform = problem.distribution.getInverseIsoProbabilisticTransformation()
    scores, inputs = scores_and_inputs(problem.distribution, 2**19)
    middle = int(problem.level * len(scores))
    near = scores[np.argsort(np.ravel(problem.function(inputs)))[middle - 2000 : middle + 2000]]
    values = [
        np.ravel(problem.function(transform(ot.Sample(near + step))))
        for step in 1e-5 * np.eye(near.shape[1] + 1)[:, 1:]
    ]
    squares = (np.array(values[1:]) - values[0]) ** 2
    return np.mean(squares / squares.sum(axis=0), axis=1)


def factor_errors(name, seed):
    if name.startswith("linear"):
        slopes = np.random.default_rng(seed).normal(size=int(name.partition("-")[2]))
        problem = Problem(vectorised(lambda x: x @ slopes, len(slopes)), ot.Normal(len(slopes)), 0.95, 15, 30, 0, 1)
        truth = slopes**2 / np.sum(slopes**2)  # FORM's
    else:
        truth = by_brute_force(problem := (PROBLEMS | OTHER_PROBLEMS)[name])
    return np.abs(np.array(study(problem, seed).getResult().getImportanceFactors()) - truth).max()


def factors():
    for name in sized(("linear-3", "linear-10", "flood-95", "four-branch-02"), ("linear-3",)):
        goal(f"{name}: greatest error of a factor", over_seeds(factor_errors, 4, name).max(), "<=", 0.03)


if __name__ == "__main__":
    run(factors, tails)
