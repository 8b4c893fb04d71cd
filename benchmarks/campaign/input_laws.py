"""Coverage and cost of the streaming algorithm, on the input laws of the tests."""

import time

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.campaign.laws import LAWS, total
from benchmarks.command import run, sized
from benchmarks.report import goal, table

SEEDS, REFERENCE_SIZE = sized(10, 1), sized(100_000, 5000)


def laws(runs=2048, seeds=SEEDS):
    rows = []
    for name, build in LAWS.items():
        law, levels, held, seconds = build(), [0.1, 0.5, 0.9], [], []
        start = time.perf_counter()
        reference = total(law)(law.getSample(REFERENCE_SIZE))
        allowed = 10 * (time.perf_counter() - start) / REFERENCE_SIZE + 1e-3
        for _ in range(seeds):
            start = time.perf_counter()
            algo = otq.QuantileSimulationAlgorithm(total(law), law, levels)
            algo.setMaximumCoefficientOfVariation(0)
            algo.setBlockSize(runs // 8)
            algo.setMaximumOuterSampling(8)
            algo.run()
            seconds.append((time.perf_counter() - start) / runs)
            result = algo.getResult()
            held += [result.getConfidenceInterval(a).contains(reference.computeQuantile(a)) for a in levels]
        rows.append([name, result.getSampling(), np.mean(held), np.median(seconds) / allowed])
    table("Input laws", ["law", "sampling", "coverage", "cost over the limit"], rows)
    goal(f"coverage over {len(rows)} laws", np.mean([row[2] for row in rows]), ">=", 0.93)
    goal("worst cost, over ten times getSample plus a millisecond", max(row[3] for row in rows), "<=", 1)


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)
    run(laws)
