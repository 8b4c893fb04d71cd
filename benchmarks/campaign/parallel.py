"""What workers gain on a model that sleeps, and how often the model is sent to a cluster."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.campaign.interruptions import FORK, answer, new_study
from benchmarks.cluster import cluster
from benchmarks.command import run, sized
from benchmarks.report import goal


def sleeping_briefly(x):
    time.sleep(0.05 * (1 + np.tanh(x[0]) / 2))
    return [x[0] + x[1] ** 2]


def sleeping_long(x):
    time.sleep(sized(2.5, 0.2))
    return [x[0] + x[1] ** 2]


def workers():
    def seconds(kind, count):
        ot.RandomGenerator.SetSeed(0)
        if kind == "SUR":
            algo = otq.SURPercentileAlgorithm(ot.PythonFunction(2, 1, sleeping_long), ot.Normal(2), 0.9)
            algo.setMaximumCallsNumber(sized(24, 12))
            algo.setBlockSize(4)
        else:
            algo = otq.QuantileSimulationAlgorithm(ot.PythonFunction(2, 1, sleeping_briefly), ot.Normal(2), 0.9)
            algo.setMaximumCoefficientOfVariation(0)
            algo.setMaximumOuterSampling(sized(300, 30))
        with ProcessPoolExecutor(count, FORK) as pool:
            algo.setExecutor(pool)
            start = time.perf_counter()
            algo.run()
            return time.perf_counter() - start

    for kind in ("streaming", "SUR"):
        answer(new_study(kind))  # loads the kernels
        goal(f"{kind}, four workers over one", seconds(kind, 1) / seconds(kind, 4), ">=", 3.5)


def traffic():
    mesh = ot.IntervalMesher([60, 60]).build(ot.Interval(2))
    function = ot.PythonPointToFieldFunction(1, mesh, 1, lambda x: np.full((61**2, 1), x[0]))
    with cluster() as client:
        algo = otq.QuantileSimulationAlgorithm(function, ot.Normal(), 0.9)
        algo.setMaximumCoefficientOfVariation(0)
        algo.setMaximumOuterSampling(300)
        algo.setExecutor(client.get_executor())
        algo.run()
        print(f"of 300 tasks, those that carried the model: {algo._loop.workers._shipment.copies}")


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)  # a forked child has none of its parent's threads
    run(workers, traffic)
