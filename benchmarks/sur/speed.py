"""The time of a SUR study beside a plain OpenTURNS loop, and its memory. Run it alone."""

import resource
import warnings
from dataclasses import replace

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import goal, seconds
from benchmarks.sur.peers import plain_process, sobol_sample
from benchmarks.sur.problems import PROBLEMS, Problem, vectorised
from benchmarks.sur.rare import RARE_PROBLEMS
from benchmarks.sur.studies import study


def whole_study(problem, seed, **settings):
    study(problem, seed, **settings).getResult()


def plain_loop(problem, seed):
    """Fit at each size, and predict the mean and the variance on 4,096 points."""
    ot.RandomGenerator.SetSeed(seed)
    inputs, points = (
        sobol_sample(problem.distribution, problem.budget),
        ot.Sample(sobol_sample(problem.distribution, 4096)),
    )
    outputs = problem.function(inputs)
    for size in range(problem.initial_size, problem.budget + 1):
        process = plain_process(inputs[:size], outputs[:size])
        process.getMetaModel()(points)
        ot.GaussianProcessConditionalCovariance(process).getConditionalMarginalVariance(points)


def memory():
    """The last steps of a study are its largest."""
    function = vectorised(lambda x: x @ np.linspace(1, 0.1, 20) + np.sin(x[:, 0] * x[:, 1]), 20)
    runs = sized(300, 60)
    whole_study(Problem(function, ot.Normal(20), 0.95, runs - 2, runs, np.nan, np.nan), 0)
    goal(
        f"peak memory of the process in GiB, 20 inputs and {runs} runs",
        resource.getrusage(0).ru_maxrss / 2**20,
        "<=",
        1,
    )


def criteria():
    problem = replace(PROBLEMS["hartman-05"], budget=sized(60, 33))
    study(replace(problem, budget=31), 0, Criterion="variance")  # compiles the sweep
    peer = np.mean([seconds(plain_loop, problem, seed) for seed in range(2)])
    print(f"the plain loop takes {peer:.1f} s")
    for criterion, target in {"linearized": 4, "variance": 5, "probability": 30, "simulation": 30}.items():
        goal(
            f"{criterion} over the plain loop",
            seconds(whole_study, problem, 0, Criterion=criterion) / peer,
            "<=",
            target,
        )


def rare_levels():
    for name in sized(("product-1e-6", "ring-1e-5", "two-sided-1e-4"), ["ring-1e-5"]):
        rare, ordinary = (
            seconds(whole_study, x, 0) for x in (RARE_PROBLEMS[name], replace(RARE_PROBLEMS[name], level=0.95))
        )
        goal(f"{name} ({rare:.0f} s) over the level 0.95", rare / ordinary, "<=", 5)


def result_from(runs):
    ot.RandomGenerator.SetSeed(0)
    law = ot.Normal(6)
    inputs = np.array(law.getSample(runs))
    algo = otq.SURPercentileAlgorithm(None, law, 0.95)
    algo.setInitialDesign(inputs, inputs @ np.linspace(1, 0.1, 6) + np.sin(inputs[:, 0] * inputs[:, 1]))
    algo.getResult()


def given_runs():
    few, many = sized((250, 2000), (40, 80))
    result_from(20)  # compiles the kernel
    of_few, of_many = seconds(result_from, few), seconds(result_from, many)
    goal(f"a result from {many} given runs ({of_many:.0f} s) over one from {few}", of_many / of_few, "<=", 20)
    goal("peak memory of the process in GiB", resource.getrusage(0).ru_maxrss / 2**20, "<=", 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(criteria, rare_levels, memory, given_runs)
