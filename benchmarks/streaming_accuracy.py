"""Error and coverage of the streaming estimators: python benchmarks/streaming_accuracy.py"""

import numpy as np
import openturns as ot
from laws import CONTINUOUS, DISCRETE, LEVELS, Mixture, coverage, squared_errors
from openturns.usecases import cantilever_beam, flood_model
from report import geometric_mean, goal, machine, table
from scipy import stats
from streaming_peers import METHODS, stored

import otrmquantile as otq

REPETITIONS = 2000
SLOW_REPETITIONS = {"river": 200}


def error_ratios(rng):
    ratios = {name: {} for name in METHODS if name != "stored"}
    for law_name, law in CONTINUOUS.items():
        for size in 200, 1000, 10_000:
            runs = law.rvs((size, REPETITIONS), random_state=rng)
            exact = estimates(stored, runs)
            for name, by_law in ratios.items():
                cells = slice(SLOW_REPETITIONS.get(name))
                errors = squared_errors(estimates(METHODS[name], runs[:, cells]), law)
                by_law.setdefault(law_name, []).extend(errors / squared_errors(exact[:, cells], law))
    rows = [[law, *(geometric_mean(by_law[law]) for by_law in ratios.values())] for law in CONTINUOUS]
    pooled = {name: np.concatenate(list(by_law.values())) for name, by_law in ratios.items()}
    rows += [["all", *map(geometric_mean, pooled.values())], ["worst case", *map(np.max, pooled.values())]]
    table("Mean squared error over that of the stored runs (geometric means)", ["law", *ratios], rows)
    goal("geometric mean", geometric_mean(pooled["default"]), "<=", 1.05)
    goal("worst case", pooled["default"].max(), "<=", 1.4)


def estimates(method, runs, levels=LEVELS):
    feed, read = method(levels, runs.shape[1], len(runs))
    feed(runs)
    return read()


def fed(law, size, rng, levels=LEVELS):
    runs = law.rvs((size, REPETITIONS), random_state=rng)
    estimator = otq.IterativeQuantile(levels, REPETITIONS)
    estimator.increment(runs)
    return estimator, runs


def coverages(rng):
    shares = {
        name: [share for size in (1000, 10_000) for share in coverage(fed(law, size, rng)[0], law)]
        for name, law in (CONTINUOUS | DISCRETE).items()
    }
    table(
        "Coverage of the 95% interval",
        ["law", "least", "mean"],
        [[k, min(v), np.mean(v)] for k, v in shares.items()],
    )
    goal("least coverage", np.min(list(shares.values())), ">=", 0.9)
    goal("mean coverage, continuous laws", np.mean([shares[name] for name in CONTINUOUS]), "<=", 0.975)


def awkward_levels(rng):
    rows = []
    cases = [("mixture", Mixture(), level) for level in (0.65, 0.69, 0.71, 0.75)] + [
        ("gamma(0.2)", stats.gamma(0.2), 0.05)
    ]
    for name, law, level in cases:
        for size in 1000, 10_000:
            estimator, runs = fed(law, size, rng, [level])
            ours, exact = np.array(estimator.getQuantiles()), estimates(stored, runs, [level])
            ratio = squared_errors(ours, law, [level]) / squared_errors(exact, law, [level])
            rows.append([name, level, size, *ratio, *coverage(estimator, law, [level])])
    table("Levels at a valley or at a steep edge", ["law", "level", "runs", "error ratio", "coverage"], rows)


def sobol_gain(name, function, distribution, repetitions=300):
    def run(size):
        algo = otq.QuantileSimulationAlgorithm(function, distribution, 0.95)
        algo.setMaximumCoefficientOfVariation(0)
        algo.setBlockSize(size)
        algo.setMaximumOuterSampling(1)
        algo.run()
        return algo.getResult().getQuantile()[0]

    def monte_carlo(size):
        return function(distribution.getSample(size)).computeQuantile(0.95)[0]

    truth = monte_carlo(2**22)
    ours, theirs = (np.mean([(f(1024) - truth) ** 2 for _ in range(repetitions)]) for f in (run, monte_carlo))
    goal(f"{name}: error with Sobol' inputs over stored Monte Carlo", ours / theirs, "<=", 0.25)


if __name__ == "__main__":
    machine()
    generator = np.random.default_rng(0)
    ot.RandomGenerator.SetSeed(0)
    error_ratios(generator)
    coverages(generator)
    awkward_levels(generator)
    print()
    flood, beam = flood_model.FloodModel(), cantilever_beam.CantileverBeam()
    sobol_gain("flood", flood.model.getMarginal(0), flood.distribution)
    sobol_gain("beam", beam.model, beam.distribution)
