"""Studies that are killed, or whose disk fills up, and are then resumed."""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openturns as ot

import otrmquantile as otq
from benchmarks.command import run, sized
from benchmarks.report import table

KILLS = sized(50, 3)
FORK = multiprocessing.get_context("fork")


def new_study(kind, checkpoint=None, journal=None):
    """The journal gets each input that the model is called on."""

    def model(inputs):
        if journal:
            with open(journal, "a") as file:
                file.writelines(f"{x[0]!r}\n" for x in inputs)
        total = np.sum(np.asarray(inputs) ** [1, 2], axis=1, keepdims=True)
        return total if kind == "SUR" else total * np.arange(1, 2001)

    ot.RandomGenerator.SetSeed(0)
    if kind == "SUR":
        algo = otq.SURPercentileAlgorithm(ot.PythonFunction(2, 1, func_sample=model), ot.Normal(2), 0.9)
        algo.setMaximumCallsNumber(sized(24, 12))
        algo.setCheckpoint(checkpoint)
    else:
        algo = otq.QuantileSimulationAlgorithm(ot.PythonFunction(2, 2000, func_sample=model), ot.Normal(2), 0.9)
        algo.setMaximumCoefficientOfVariation(0)
        algo.setMaximumOuterSampling(sized(150, 30))
        algo.setCheckpoint(checkpoint, interval=0)
    algo.setBlockSize(2)
    return algo


def answer(algo):
    algo.run()
    return np.array(algo.getResult().getQuantiles())


def run_slowly_saving(kind, checkpoint, journal):
    """A slow disk, so that many kills fall within a save."""
    fsync = os.fsync
    os.fsync = lambda file: (time.sleep(0.01 if kind == "SUR" else 0.002), fsync(file))
    new_study(kind, checkpoint, journal).run()


def kills():
    """Each study is killed again and again until it ends; then another begins."""
    rng, rows = np.random.default_rng(0), []
    for kind in ("streaming", "SUR"):
        expected, killed, while_saving, repeated, outcomes = answer(new_study(kind)), 0, 0, 0, []
        start = time.perf_counter()
        answer(new_study(kind))
        longest_life = max(time.perf_counter() - start, 0.5)
        while killed < KILLS:
            with tempfile.TemporaryDirectory() as folder:
                path, journal, recorded = Path(folder, "study.otq"), Path(folder, "journal"), set()
                while True:
                    journal.write_text("")
                    job = FORK.Process(target=run_slowly_saving, args=(kind, path, journal))
                    job.start()
                    job.join(rng.uniform(0, longest_life) if killed < KILLS else None)
                    job.kill()
                    job.join()
                    repeated += len(recorded & set(map(float, journal.read_text().split())))
                    if job.exitcode != -signal.SIGKILL:
                        break
                    killed += 1
                    while_saving += any(Path(folder).glob(".*draft*"))
                    if kind == "SUR" and path.exists():
                        with np.load(path) as file:
                            recorded = set(file["runs/inputs"][np.isfinite(file["runs/outputs"]), 0])
                outcomes.append(job.exitcode == 0 and np.array_equal(answer(new_study(kind, path)), expected))
        rows.append([kind, killed, while_saving, len(outcomes), sum(outcomes), repeated if kind == "SUR" else "-"])
    table("SIGKILL", ["algorithm", "kills", "while saving", "studies", "same result", "recorded runs repeated"], rows)


def run_until_full(kind, checkpoint):
    def fill_the_disk(share):
        if share > 50:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    algo = new_study(kind, checkpoint)
    algo.setProgressCallback(fill_the_disk)
    try:
        algo.run()
    except OSError:
        sys.exit(3)


def full_disk():
    """Halfway through, the system refuses to write more than a kilobyte of any file."""
    for kind in ("streaming", "SUR"):
        expected = answer(new_study(kind))
        with tempfile.TemporaryDirectory() as folder:
            job = FORK.Process(target=run_until_full, args=(kind, Path(folder, "study.otq")))
            job.start()
            job.join()
            same = np.array_equal(answer(new_study(kind, Path(folder, "study.otq"))), expected)
        print(f"{kind}, full disk: stopped with OSError: {job.exitcode == 3}; resumed to the same result: {same}")


if __name__ == "__main__":
    ot.TBB.SetThreadsNumber(1)  # a forked child has none of its parent's threads
    run(kills, full_disk)
