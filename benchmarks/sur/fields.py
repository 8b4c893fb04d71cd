"""Quantile maps from a few dozen runs.

The network is EPANET's Net3, run by the package wntr.
"""

import os
import resource
import tempfile
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.field_problems import FIELD_PROBLEMS, reference
from benchmarks.sur.peers import plain_process, sobol_sample
from benchmarks.sur.studies import over_seeds, workers

SEEDS = 10
RUNS = sized(60, 16)  # for the network and for the timings


def as_field(formula, law):
    cells = formula(np.array([law.getMean()])).shape[1]
    return ot.PythonPointToFieldFunction(
        law.getDimension(), ot.RegularGrid(0, 1, cells), 1, lambda x: formula(np.array([x])).T
    )


def maps_of(function, law, levels, budget, seed, simultaneous=False):
    """The estimates and the ends of their intervals, by level."""
    ot.RandomGenerator.SetSeed(seed)
    algo = otq.SURPercentileAlgorithm(function, law, levels)
    algo.setMaximumCallsNumber(budget)
    algo.run()
    result = algo.getResult()
    intervals = [result.getConfidenceInterval(level, simultaneous=simultaneous) for level in levels]
    return np.array(
        [result.getQuantiles(), [x.getLowerBound() for x in intervals], [x.getUpperBound() for x in intervals]]
    )


def ours(name, seed):
    problem = FIELD_PROBLEMS[name]
    return maps_of(
        as_field(problem.formula, problem.distribution), problem.distribution, [problem.level], problem.budget, seed
    )


def stored(name, seed):
    problem = FIELD_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    return np.quantile(
        problem.formula(np.array(problem.distribution.getSample(problem.budget))), problem.level, axis=0, method="hazen"
    )


def one_shot(name, seed):
    """Principal components that keep 99.9% of the variance, at most 12, and a Gaussian process for each."""
    problem = FIELD_PROBLEMS[name]
    ot.RandomGenerator.SetSeed(seed)
    inputs, points = (sobol_sample(problem.distribution, size) for size in (problem.budget, 2**14))
    outputs, centre, width = problem.formula(inputs), points.mean(axis=0), points.std(axis=0)
    scores, singular, modes = np.linalg.svd(outputs - outputs.mean(axis=0), full_matrices=False)
    kept = min(12, 1 + np.searchsorted(np.cumsum(singular**2), 0.999 * np.sum(singular**2)))
    models = (plain_process((inputs - centre) / width, ot.Sample(x[:, None])).getMetaModel() for x in scores.T[:kept])
    predicted = np.hstack([model(ot.Sample((points - centre) / width)) for model in models])
    return outputs.mean(axis=0) + np.quantile(predicted * singular[:kept] @ modes[:kept], problem.level, axis=0)


def error(estimates, truth, scale):
    return 100 * np.sqrt(np.mean((estimates - truth) ** 2, axis=-1)).mean() / scale


def coverage(found, truth):
    return np.mean((found[:, 1] <= truth) & (truth <= found[:, 2]))


def maps():
    rows = []
    for name, problem in some(FIELD_PROBLEMS, "fall").items():
        found, (truth, scale) = over_seeds(ours, SEEDS, name), reference(problem)
        peers = [error(over_seeds(peer, SEEDS, name), truth, scale) for peer in (stored, one_shot)]
        errors = np.sqrt(np.mean((found[:, 0] - truth) ** 2, axis=0))
        widths = np.median(found[:, 2] - found[:, 1], axis=0)[errors > 0] / 2 / errors[errors > 0]
        rows.append(
            [name, *peers, error(found[:, 0], truth, scale), problem.goal, coverage(found, truth), np.median(widths)]
        )
    table(
        "Error in % of the scale",
        ["problem", "stored", "one-shot", "ours", "goal", "coverage", "half-width over RMSE"],
        rows,
    )
    goal("error over stored runs", geometric_mean([row[3] / row[1] for row in rows]), "<=", 0.1)
    goal("error over the one-shot's", geometric_mean([row[3] / row[2] for row in rows]), "<=", 0.6)
    goal("least coverage", min(row[5] for row in rows), ">=", 0.88)
    goal("greatest half-width over the RMSE", max(row[6] for row in rows), "<=", 4)


def simultaneous_map(name, seed):
    problem = FIELD_PROBLEMS[name]
    function = as_field(problem.formula, problem.distribution)
    return maps_of(function, problem.distribution, [problem.level], problem.budget, seed, simultaneous=True)[:, 0]


def every_cell():
    """A cell holds if its interval meets the range that the sampling error of the reference leaves its quantile."""
    rows = []
    for name, problem in some(FIELD_PROBLEMS, "fall").items():
        _, lower, upper = over_seeds(simultaneous_map, 5, name).swapaxes(0, 1)
        slack = np.sqrt(problem.level * (1 - problem.level) / 2**17)
        (least, _), (most, scale) = (reference(replace(problem, level=problem.level + x)) for x in (-slack, slack))
        misses = np.count_nonzero((upper < least) | (most < lower), axis=1)
        widths = (upper - lower)[np.isfinite(upper - lower)] / scale
        rows.append([name, np.mean(misses == 0), misses.max(), np.isinf(upper - lower).mean(), widths.max()])
    header = ["problem", "maps that hold", "most cells missed", "infinite", "greatest finite width over the scale"]
    table("Simultaneous 95% intervals", header, rows)
    goal("maps that hold in every cell", np.mean([row[1] for row in rows]), ">=", 0.9)


NETWORK_LAW = ot.JointDistribution(
    [ot.Normal(1, 0.1), ot.Uniform(0.8, 1.2), ot.Uniform(0.2, 0.8), ot.Uniform(0.2, 0.8)]
)
NETWORK_LEVELS = [0.05, 0.95]


@cache
def network_model():
    import wntr

    model = wntr.network.WaterNetworkModel(str(Path(wntr.__file__).parent / "library" / "networks" / "Net3.inp"))
    model.options.time.duration, model.options.quality.parameter = 24 * 3600, "NONE"
    return model, {name: pipe.roughness for name, pipe in model.pipes()}, wntr.sim.EpanetSimulator


def pressures(inputs):
    """By junction and hour, given the demand, the roughness and how full two tanks are."""
    (model, roughness, simulator), rows = network_model(), []
    with tempfile.TemporaryDirectory() as folder:
        for demand, rough, *fullness in inputs:
            model.options.hydraulic.demand_multiplier = demand
            for name, pipe in model.pipes():
                pipe.roughness = rough * roughness[name]
            for (_, tank), share in zip(model.tanks(), fullness, strict=False):
                tank.init_level = tank.min_level + share * (tank.max_level - tank.min_level)
            found = simulator(model).run_sim(file_prefix=os.path.join(folder, "run")).node["pressure"]
            rows.append(found[model.junction_name_list].to_numpy(float).ravel())
    return np.array(rows)


def network_study(seed):
    return maps_of(as_field(pressures, NETWORK_LAW), NETWORK_LAW, NETWORK_LEVELS, RUNS, seed)


def network():
    ot.RandomGenerator.SetSeed(0)
    outputs = np.vstack(list(workers().map(pressures, np.split(sobol_sample(NETWORK_LAW, sized(2048, 64)), 8))))
    truth, rng = np.quantile(outputs, NETWORK_LEVELS, axis=0), np.random.default_rng(0)
    found = over_seeds(network_study, SEEDS)
    peer = np.array([np.quantile(rng.choice(outputs, RUNS), NETWORK_LEVELS, axis=0, method="hazen") for _ in range(40)])
    goal("Net3: error over stored runs", error(found[:, 0], truth, 1) / error(peer, truth, 1), "<=", 0.7)
    goal("Net3: coverage", coverage(found, truth), ">=", 0.85)


def timed_study(cells):
    places = np.linspace(0, 1, cells)

    def wave(x):
        return (
            np.sin(x[:, :1] / 2 + 3 * places) * np.exp(0.2 * x[:, 1:2])
            + x[:, 2:] @ np.power.outer(places + 0.5, range(4)).T / 4
        )

    function = (
        as_field(wave, ot.Normal(6)) if cells > 1 else ot.PythonFunction(6, 1, func_sample=lambda x: wave(np.array(x)))
    )
    start = time.perf_counter()
    maps_of(function, ot.Normal(6), [0.95], RUNS, 0)
    return time.perf_counter() - start


def size():
    cells = sized(100_000, 100)
    scalar, fewer, many = map(timed_study, (1, cells // 10, cells))
    goal(f"{cells:,} cells ({many:.0f} s) over one", many / scalar, "<=", 10)
    goal("the same over a tenth of the cells", many / fewer, "<=", 12)
    goal("peak memory in GiB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20, "<=", 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(size, maps, every_cell, network)
