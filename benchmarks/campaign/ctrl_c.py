"""Ctrl-C, sent to a real process while it makes runs."""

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

import otrmquantile as otq
from benchmarks.campaign.interruptions import FORK
from benchmarks.command import run, sized
from benchmarks.report import goal, table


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


def interrupts():
    """Each Ctrl-C comes at a random moment within 80 ms of the first block's end, while runs are being made."""
    rng, counts = np.random.default_rng(0), {model: np.zeros(4, int) for model in MODELS}
    warnings.simplefilter("ignore", otq.SurrogateWarning)
    for model, is_sur in product(MODELS, (False, True)):
        expected = study(model, is_sur, False)
        # Resuming SUR costs a fit, so the streaming algorithm gets more of the sample.
        for threads in sized((False, True) * (2 if is_sur else 8), (False,)):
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


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)  # a forked child has none of its parent's threads
    run(interrupts)
