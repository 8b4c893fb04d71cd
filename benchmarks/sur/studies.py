"""Running many seeded SUR studies on all cores, and summing them up."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import MOST_SEEDS


def study(problem, seed, levels=None, function=None, **settings):
    """A finished study. The keywords are setters without their prefix, as in ``Criterion="variance"``."""
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(function or problem.function, problem.distribution, levels or problem.level)
    usual = {"MaximumCallsNumber": problem.budget, "InitialSize": problem.initial_size}
    for name, value in (usual | settings).items():
        getattr(algo, f"set{name}")(value)
    with warnings.catch_warnings(record=True) as algo.caught:
        warnings.simplefilter("always")
        algo.run()
    return algo


def default_study(function, distribution, levels, budget, seed):
    """With only the budget set: the first level's estimate, the ends of its 95% interval, and whether it warns."""
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(function, distribution, levels)
    algo.setMaximumCallsNumber(budget)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        algo.run()
        result = algo.getResult()
    level = result.getLevels()[0]
    interval = result.getConfidenceInterval(level)
    return result.getQuantile(level)[0], *interval.getLowerBound(), *interval.getUpperBound(), bool(caught)


def outcome(result, problem):
    """The error and the half-width of the 95% interval, in % of the spread; and whether that holds the truth."""
    interval = result.getConfidenceInterval(problem.level)
    half_width = (interval.getUpperBound()[0] - interval.getLowerBound()[0]) / 2
    error = result.getQuantile(problem.level)[0] - problem.quantile
    return [100 * error / problem.spread, 100 * half_width / problem.spread, interval.contains([problem.quantile])]


def mean_error(outcomes):
    return float(np.abs(outcomes[:, 0]).mean())


def coverage(outcomes):
    return float(outcomes[:, 2].mean())


def _quiet_worker():
    ot.TBB.SetThreadsNumber(1)
    warnings.simplefilter("ignore", UserWarning)


@cache
def workers():
    """A process for each core, with one thread each. They stop when the benchmark does."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    return ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=_quiet_worker)


def over_seeds(task, seeds, *arguments):
    """An array of ``task(*arguments, seed)``, with a row per seed."""
    futures = [workers().submit(task, *arguments, seed) for seed in range(min(seeds, MOST_SEEDS))]
    return np.array([future.result() for future in futures])
