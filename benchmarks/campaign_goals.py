"""Campaigns: killed jobs, a full disk, parallel runs, merged shards, and an ensemble larger than memory.

Usage: python benchmarks/campaign_goals.py [kills | full_disk | workers | shards | ensemble]
"""

import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import openturns as ot
from laws import CONTINUOUS, DISCRETE, LEVELS, coverage, squared_errors
from report import geometric_mean, goal, machine, table

import otrmquantile as otq

KILLS = 50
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
        algo.setMaximumCallsNumber(24)
        algo.setCheckpoint(checkpoint)
    else:
        algo = otq.QuantileSimulationAlgorithm(ot.PythonFunction(2, 2000, func_sample=model), ot.Normal(2), 0.9)
        algo.setMaximumCoefficientOfVariation(0)
        algo.setMaximumOuterSampling(150)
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


def sleeping_briefly(x):
    time.sleep(0.05 * (1 + np.tanh(x[0]) / 2))
    return [x[0] + x[1] ** 2]


def sleeping_long(x):
    time.sleep(2.5)
    return [x[0] + x[1] ** 2]


def workers():
    def seconds(kind, count):
        ot.RandomGenerator.SetSeed(0)
        if kind == "SUR":
            algo = otq.SURPercentileAlgorithm(ot.PythonFunction(2, 1, sleeping_long), ot.Normal(2), 0.9)
            algo.setMaximumCallsNumber(24)
            algo.setBlockSize(4)
        else:
            algo = otq.QuantileSimulationAlgorithm(ot.PythonFunction(2, 1, sleeping_briefly), ot.Normal(2), 0.9)
            algo.setMaximumCoefficientOfVariation(0)
            algo.setMaximumOuterSampling(300)
        with ProcessPoolExecutor(count, FORK) as pool:
            algo.setExecutor(pool)
            start = time.perf_counter()
            algo.run()
            return time.perf_counter() - start

    for kind in ("streaming", "SUR"):
        answer(new_study(kind))  # loads the kernels
        goal(f"{kind}, four workers over one", seconds(kind, 1) / seconds(kind, 4), ">=", 3.5)


def shards():
    rng, ratios, rows = np.random.default_rng(0), [], []
    for name, law in (CONTINUOUS | DISCRETE).items():
        runs = law.rvs((4000, 2000), random_state=rng)
        whole = otq.IterativeQuantile(LEVELS, 2000)
        for part in np.split(runs, 16):
            shard = otq.IterativeQuantile(LEVELS, 2000)
            shard.increment(part)
            whole.merge(shard)
        cells = ["-"] * len(LEVELS)
        if name in CONTINUOUS:
            stored = squared_errors(np.quantile(runs, LEVELS, axis=0, method="hazen"), law)
            cells = squared_errors(np.array(whole.getQuantiles()), law) / stored
            ratios.extend(cells)
        rows.append([name, *cells, float(min(coverage(whole, law)))])
    table(
        "16 shards of 250 runs: squared error over that of the stored runs",
        ["law", *map(str, LEVELS), "coverage"],
        rows,
    )
    goal("geometric mean", geometric_mean(ratios), "<=", 1.1)
    goal("worst case", max(ratios), "<=", 1.5)


def ensemble():
    import dask.array as da
    from distributed import Client, LocalCluster

    def peak_and_spill(dask_worker):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, dask_worker.data.cumulative_metrics

    rows = []
    for layout, chunks in (("16 chunks of cells", (50, 2**16)), ("whole runs", (8, -1))):
        shape = (1000, 2**20) if chunks[1] > 0 else (4000, 2**18)
        runs = da.random.default_rng(0).random(shape, chunks=chunks)
        for name, method in (("otrmquantile", otq.dask.quantile), ("dask.array", da.quantile)):
            options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "dashboard_address": None}
            with LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster, Client(cluster) as client:
                start = time.perf_counter()
                try:
                    quantiles = client.compute(method(runs, LEVELS[:3], axis=0)).result(timeout=60)
                except Exception as failure:  # a worker that ran out of memory may never answer again
                    rows.append([f"{name}, {layout}", time.perf_counter() - start, "", "", type(failure).__name__])
                    continue
                seconds, error = time.perf_counter() - start, float(np.abs(quantiles[1] - 0.5).mean())
                peaks, metrics = zip(*client.run(peak_and_spill).values(), strict=True)
                spilled = sum(worker.get(("disk-write", "bytes"), 0) for worker in metrics) / 2**20
            rows.append([f"{name}, {layout}", seconds, round(max(peaks)), round(spilled), error])
    table("8 GB on two workers of 1 GB", ["", "seconds", "peak MiB", "spilled MiB", "error of the median"], rows)


if __name__ == "__main__":
    machine()
    ot.TBB.SetThreadsNumber(1)  # a forked child has none of its parent's threads
    for part in (kills, full_disk, workers, shards, ensemble):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
