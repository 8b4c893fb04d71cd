"""Input laws, Ctrl-C, false alarms and the traffic to a cluster.

Usage: python benchmarks/real_inputs.py [laws | interrupts | alarms | traffic]
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np
import openturns as ot
from report import goal, machine, table
from scipy import stats
from scipy.signal import lfilter

import otrmquantile as otq

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from input_laws import LAWS, total

FORK = multiprocessing.get_context("fork")


def laws(runs=2048, seeds=10):
    rows = []
    for name, build in LAWS.items():
        law, levels, held, seconds = build(), [0.1, 0.5, 0.9], [], []
        start = time.perf_counter()
        reference = total(law)(law.getSample(100_000))
        allowed = 10 * (time.perf_counter() - start) / 100_000 + 1e-3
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


def python_model(x):
    time.sleep(0.02)
    return [np.exp(x[0]) + np.sin(x[1])]


def solver_model(x):
    """It ignores the status, so a solver that was killed leaves a wrong output."""
    with tempfile.NamedTemporaryFile("r") as file:
        os.system(f"sleep 0.02 && echo {np.exp(x[0]) + np.sin(x[1])} > {file.name}")
        return [float(file.read() or 0)]


MODELS = {
    "Python": lambda: ot.PythonFunction(2, 1, python_model),
    "solver": lambda: ot.PythonFunction(2, 1, solver_model),
    "symbolic": lambda: ot.SymbolicFunction(["a", "b"], ["exp(a) + sin(b)"]),
}


def study(model, is_sur, threads, path=None, started=lambda: None):
    ot.RandomGenerator.SetSeed(0)
    kind = otq.SURPercentileAlgorithm if is_sur else otq.QuantileSimulationAlgorithm
    algo = kind(MODELS[model](), ot.Normal(2), 0.9)
    algo.setMaximumCoefficientOfVariation(0)
    if is_sur:
        algo.setInitialSize(10)
        algo.setMaximumCallsNumber(11)
    else:
        algo.setBlockSize(2000 if model == "symbolic" else 1)
        algo.setMaximumOuterSampling(100 if model == "symbolic" else 12)
    algo.setConvergenceStrategy(ot.Null())
    algo.setCheckpoint(path)
    with ThreadPoolExecutor(2) as pool:
        algo.setExecutor(pool if threads else None)
        algo.setProgressCallback(lambda _: started())
        algo.run()
    return algo.getResult().getQuantile()[0]


def interruptible(*arguments):
    os.setpgid(0, 0)  # Ctrl-C goes to a whole group, solvers included
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    try:
        study(*arguments)
        time.sleep(3)
    except KeyboardInterrupt:
        os._exit(0)
    os._exit(1)


def interrupts(repeats=4):
    """Each Ctrl-C comes at a random moment within 80 ms of the first block's end, while runs are being made."""
    rng, counts = np.random.default_rng(0), {model: np.zeros(4, int) for model in MODELS}
    warnings.simplefilter("ignore", otq.SurrogateWarning)
    for model, is_sur in product(MODELS, (False, True)):
        expected = study(model, is_sur, False)
        # Resuming SUR costs a fit, so the streaming algorithm gets more of the sample.
        for threads in (False, True) * (repeats // 2 if is_sur else 2 * repeats):
            with tempfile.TemporaryDirectory() as folder:
                ready, path = FORK.Semaphore(0), Path(folder, "study.otq")
                job = FORK.Process(target=interruptible, args=(model, is_sur, threads, path, ready.release))
                job.start()
                ready.acquire()
                time.sleep(rng.uniform(0, 0.08))
                os.killpg(job.pid, signal.SIGINT)
                job.join()
                counts[model] += [
                    1,
                    job.exitcode == 0,
                    job.exitcode < 0,
                    study(model, is_sur, threads, path) == expected,
                ]
    table(
        "Ctrl-C", ["model", "sent", "clean", "aborted", "same result"], [[name, *row] for name, row in counts.items()]
    )
    sent, clean, _, _ = counts["Python"] + counts["solver"]
    goal("share of clean stops, with a Python model or a solver", clean / sent, ">=", 1)
    sent, _, aborted, same = sum(counts.values())
    print(f"share that aborted, with any model: {aborted / sent:.3g}")
    goal("share that resumed to the same result", same / sent, ">=", 1)


def alarms(streams=500):
    rng = np.random.default_rng(0)

    def sobol():
        x = stats.norm.ppf(stats.qmc.Sobol(8, rng=rng).random(4096))
        return np.column_stack([x, x**2, x[:, 1:] * x[:, :-1], x.sum(axis=1), np.abs(x).max(axis=1)])

    def share(make):
        warned = 0
        for runs in (make() for _ in range(streams)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                otq.IterativeQuantile(0.5, runs.shape[1]).increment(runs)
            warned += bool(caught)
        return warned / streams

    goal("independent streams that warn", share(lambda: rng.normal(size=(4096, 32))), "<=", 0.01)
    goal("Sobol' streams that warn", share(sobol), "<=", 0.01)
    goal(
        "chains of 1,000 runs with a correlation of 0.5 that warn",
        share(lambda: lfilter([1], [1, -0.5], rng.normal(size=1000))[:, None]),
        ">=",
        0.95,
    )
    goal(
        "streams of 2,000 runs whose spread falls from 3 to 0.3 that warn",
        share(lambda: (rng.normal(size=2000) * np.linspace(3, 0.3, 2000))[:, None]),
        ">=",
        0.95,
    )

    def nested_sampling_misses_silently():
        volumes = np.exp(-np.cumsum(rng.exponential(size=2000)) / 200)
        runs = 10 * volumes * rng.choice([-1, 1], 2000)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator = otq.IterativeQuantile(0.95, weighting="relative")
            estimator.increment(runs, volumes * np.exp(-(runs**2) / 2))
            holds = estimator.getConfidenceInterval().contains([stats.norm.ppf(0.95)])
        return not holds and not caught

    silent = np.mean([nested_sampling_misses_silently() for _ in range(streams)])
    goal("intervals of nested sampling that miss with no warning", silent, "<=", 0.05)


def traffic():
    from distributed import Client, LocalCluster

    mesh = ot.IntervalMesher([60, 60]).build(ot.Interval(2))
    function = ot.PythonPointToFieldFunction(1, mesh, 1, lambda x: np.full((61**2, 1), x[0]))
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        algo = otq.QuantileSimulationAlgorithm(function, ot.Normal(), 0.9)
        algo.setMaximumCoefficientOfVariation(0)
        algo.setMaximumOuterSampling(300)
        algo.setExecutor(client.get_executor())
        algo.run()
        print(f"of 300 tasks, those that carried the model: {algo._conductor.workers._shipment.copies}")


if __name__ == "__main__":
    machine()
    ot.TBB.SetThreadsNumber(1)  # a forked child has none of its parent's threads
    for part in (laws, interrupts, alarms, traffic):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
