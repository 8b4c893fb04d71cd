"""The guaranteed bound beside Wilks', from the same random runs, at the level 0.95 and with 95% confidence.

A margin is a bound's mean distance above the true quantile, over that of Wilks' bound.
"""

import time
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import MOST_SEEDS, run, sized, some
from benchmarks.report import geometric_mean, goal, table
from benchmarks.sur.problems import OTHER_PROBLEMS, PROBLEMS, box, branin, friedman, g_function, rippled_plane
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._openturns.wilks import wilks_rank
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.ordered_runs import OrderedRuns
from otrmquantile._sur.proof.prover import Prover

LEVEL, RISK = 0.95, 0.05
SEEDS = min(24, MOST_SEEDS)
RUNS = (59, 80, 93, 100, 124, 300)
U, N = ot.Uniform, ot.Normal


class Model(NamedTuple):
    formula: object  # of inputs (runs, inputs)
    law: ot.Distribution


def of_problem(problem):
    return Model(lambda x: np.ravel(problem.function(x)), problem.distribution)


def borehole(x):
    well, radius, upper, top, lower, bottom, length, conductivity = x.T
    logs = np.log(radius / well)
    resistance = 1 + 2 * length * upper / (logs * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (top - bottom) / (logs * resistance)


def needles(x, share):
    """Whether each input is in a share of the law that is scattered too finely to learn."""
    return 1e4 * np.sin(997 * x[:, 0] + 1697 * x[:, 1]) % 1 < share


def noise(x):
    return np.ravel(N().getSample(len(x)))


_AQUIFER = [N(0.1, 0.0162), ot.LogNormal(7.71, 1.0056), U(63070, 115600), U(990, 1110), U(63.1, 116), U(700, 820)]
SMOOTH = {
    "flood": of_problem(PROBLEMS["flood-95"]),
    "beam": of_problem(PROBLEMS["beam-95"]),
    "wing": of_problem(OTHER_PROBLEMS["wing-99"]),
    "borehole": Model(borehole, ot.JointDistribution([*_AQUIFER, U(1120, 1680), U(9855, 12045)])),
    "branin": Model(branin, box(0, 1, 2)),
    "friedman": Model(friedman, box(0, 1, 7)),
}
OTHERS = {
    "kinks": Model(g_function, box(0, 1, 5)),
    "ripples": Model(rippled_plane, N(4)),
    "jump": Model(lambda x: x[:, 0] + x[:, 1] / 2 + 3 * (x[:, 2] + 0.3 * x[:, 0] > 1.9), N(3)),
    "noisy": Model(lambda x: x[:, 0] + x[:, 1] + noise(x), N(3)),
    "noise alone": Model(lambda x: np.exp(noise(x)), N(4)),
    "1% of needles": Model(lambda x: x[:, 0] + x[:, 1] + 8 * needles(x, 0.01), N(3)),
    "3% of needles": Model(lambda x: x[:, 0] + x[:, 1] + 5 * needles(x, 0.03), N(3)),
}
MODELS = SMOOTH | OTHERS


@cache
def quantile_of(name, level=LEVEL):
    ot.RandomGenerator.SetSeed(2**31)
    formula, law = MODELS[name]
    return np.quantile(formula(np.array(law.getSample(sized(2**20, 2**17)))), level)


@cache
def law_of(name):
    return Law(InputSpace(InputLaw(MODELS[name].law)))


def random_runs(name, seed, size):
    ot.RandomGenerator.SetSeed(seed)
    inputs = np.array(MODELS[name].law.getSample(size))
    return inputs, MODELS[name].formula(inputs)


@isolated()
def bounds(name, seed, sizes):
    """Ours and Wilks', by size. The studies of one seed share their first runs, and so their fits."""
    inputs, outputs = random_runs(name, seed, max(sizes))
    prover, found = Prover(law_of(name)), []
    for size in sizes:
        ordered = OrderedRuns(inputs[:size], lambda cells, size=size: outputs[:size, None], 1, np.arange(size), seed)
        rank = wilks_rank(size, LEVEL, 1 - RISK)
        found.append([prover.ends(ordered, LEVEL, RISK, (1,))[1, 0], np.sort(outputs[:size])[rank]])
    return found


def margins():
    ratios, lows = {}, []
    for name in some(MODELS, "beam", "1% of needles"):
        distances = np.array([bounds(name, seed, RUNS) for seed in range(SEEDS)]) - quantile_of(name)
        ratios[name] = dict(zip(RUNS, np.divide(*distances.mean(axis=0).T).tolist(), strict=True))
        lows.append(np.mean(distances < 0, axis=(0, 1)))
    table("Margins, by runs", ["", *map(str, RUNS)], [[name, *own.values()] for name, own in ratios.items()])
    print("too low: {:.3f} of ours, and {:.3f} of Wilks'".format(*np.mean(lows, axis=0)))
    smooth = [own for name, own in ratios.items() if name in SMOOTH]
    goal("smooth, 300 runs", geometric_mean([own[300] for own in smooth]), "<=", 0.5)
    goal("the worst other, 300 runs", max(own[300] for name, own in ratios.items() if name in OTHERS), "<=", 1.1)
    goal("smooth, 124 runs", geometric_mean([own[124] for own in smooth]), "<=", 0.7)
    goal("the worst, 59 to 100 runs", max(own[n] for own in ratios.values() for n in RUNS if n <= 100), "<=", 1.05)


def coverage():
    name, studies = "1% of needles", sized(1000, 10)
    are_low = np.array([bounds(name, seed, [124])[0] for seed in range(studies)]) < quantile_of(name)
    error = np.sqrt(RISK * (1 - RISK) / studies)
    print(f"of {studies} studies of 124 runs, Wilks' bound is too low in {are_low[:, 1].mean():.3f}")
    goal(f"ours, with a standard error of {error:.3f}", are_low[:, 0].mean(), "<=", RISK)


def runs_to_a_proof(name, seed):
    ot.RandomGenerator.SetSeed(seed)
    formula, law = MODELS[name]
    algo = otq.SURPercentileAlgorithm(None, law, LEVEL)
    algo.setThreshold(quantile_of(name, 0.975), guaranteed=True)
    algo.setMaximumCallsNumber(300)
    while inputs := algo.ask():
        algo.tell(inputs, formula(np.array(inputs)))
    return algo.getCallsNumber()


def verdicts():
    quantiles = {name: quantile_of(name, 0.975) for name in some(SMOOTH, "beam")}  # before any seed is set
    counts = {name: [runs_to_a_proof(name, seed) for seed in range(SEEDS)] for name in quantiles}
    rows = [[name, *np.quantile(own, [0.25, 0.5, 0.75]).tolist()] for name, own in counts.items()]
    table("Runs to a proof, of at most 300, where 2.5% exceed the limit", ["", "25%", "median", "75%"], rows)
    goal("median over all", np.median(list(counts.values())), "<=", 150)


def speed():
    rows = []
    for runs, cells in sized([(59, 1), (300, 1), (124, 1000)], [(59, 1)]):
        inputs, outputs = random_runs("beam", 0, runs)
        algo = otq.SURPercentileAlgorithm(None, MODELS["beam"].law, LEVEL)
        algo.setInitialDesign(inputs, outputs[:, None] * (inputs[:, [1]] / 300) ** np.linspace(0, 3, cells))
        bounds("beam", 0, [59])  # so that no time goes to compilation
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.process_time()
            result, middle = algo.getResult(), time.process_time()
            result.getConfidenceInterval(guaranteed=True)
        rows.append([f"{runs} runs of {cells} cells", middle - start, time.process_time() - middle])
    table("Seconds", ["", "getResult", "guaranteed interval"], rows)
    goal("the greatest ratio", max(ours / usual for _, usual, ours in rows), "<=", 3)


if __name__ == "__main__":
    run(margins, coverage, verdicts, speed)
