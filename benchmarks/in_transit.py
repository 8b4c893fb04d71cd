"""Pieces in transit, between real processes: python benchmarks/in_transit.py [speed | volume | scaling | kills]"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
import warnings
from contextlib import contextmanager

import numpy as np
import openturns as ot
import psutil
from distributed import Client, LocalCluster
from report import goal, machine

import otrmquantile as otq

LEVELS, PIECE = [0.05, 0.5, 0.95], 2**17
SPAWN = multiprocessing.get_context("spawn")


@contextmanager
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers, Client(workers) as client:
        client.run(ot.TBB.SetThreadsNumber, 1)
        yield client


def pieces(runs, chunks, width):
    rng = np.random.default_rng(0)
    pool = rng.normal(size=2**22)
    for run in runs:
        for chunk, start in enumerate(rng.integers(len(pool) - width, size=chunks)):
            yield run, chunk, pool[start : start + width]


def send(address, runs, chunks, width, ready=None):
    warnings.simplefilter("ignore", UserWarning)
    with Client(address) as client:
        field, start = otq.dask.DistributedQuantile.Connect(client, "field"), time.process_time()
        if ready:
            ready.set()
        for run, chunk, values in pieces(runs, chunks, width):
            field.increment(values, run=run, region=chunk)
        return time.process_time() - start


def study(client, runs, chunks, width):
    """The seconds on the clock, and those of the processors: the sender's, the workers' and the scheduler's."""

    def busy():
        return time.process_time() + sum(client.run(time.process_time).values())

    with (
        otq.dask.DistributedQuantile(client, LEVELS, (chunks, width), (1, width), "field") as field,
        SPAWN.Pool(1) as pool,
    ):
        pool.apply(send, (client.scheduler.address, [0], chunks, width))
        start, before = time.perf_counter(), busy()
        own = pool.apply(send, (client.scheduler.address, range(1, runs), chunks, width))
        spent = time.perf_counter() - start, busy() - before + own
        assert (field.getCounts() == runs).all().compute()
    return spent


def speed(runs=1000):
    ot.TBB.SetThreadsNumber(1)
    estimators, start = [otq.IterativeQuantile(LEVELS, PIECE) for _ in range(2)], time.process_time()
    for _, chunk, values in pieces(range(runs), 2, PIECE):
        estimators[chunk].increment(values)
    local = time.process_time() - start
    with cluster() as client:
        busy = study(client, runs, 2, PIECE)[1]
    goal(f"values per busy second ({2 * runs * PIECE / busy:.2g}) over a local estimator's", local / busy, ">=", 0.5)


def volume():
    with cluster() as client:
        study(client, 20, 8, PIECE)
        before = psutil.Process().memory_info().rss
        study(client, 2000, 8, PIECE)
        spilled = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0))
        goal("MiB spilled as 16 GB go through two workers of 1 GB", sum(spilled.values()) / 2**20, "<=", 0)
        print(f"The scheduler's process grew by {(psutil.Process().memory_info().rss - before) / 2**20:.1f} MiB.")


def scaling():
    with cluster() as client:
        base, runs, chunks = (study(client, *size, 4096)[0] for size in ((100, 4), (1000, 4), (100, 40)))
    goal("time of ten times the runs", runs / base, "<=", 12)
    goal("time of ten times the chunks", chunks / base, "<=", 12)


def kills(count=30, batch=60):
    rng, exact = np.random.default_rng(0), 0
    with tempfile.TemporaryDirectory() as folder, cluster() as client:
        address = client.scheduler.address
        with otq.dask.DistributedQuantile(client, LEVELS, (4, 512), (1, 512), "field", folder, 0.2) as field:
            for kill in range(count):
                client.wait_for_workers(2)
                ready, runs = SPAWN.Event(), (kill + 1) * batch
                sender = SPAWN.Process(target=send, args=(address, range(runs - batch, runs), 4, 512, ready))
                sender.start()
                ready.wait()
                # The first worker that owns a chunk, or the sender.
                owner = field._courier._owners[0][0]
                victim = client.run(os.getpid, workers=[owner])[owner] if kill % 2 else sender.pid
                time.sleep(rng.uniform(0, 0.4))
                os.kill(victim, signal.SIGKILL)
                sender.join()
                while missing := field.getIncompleteRuns(range(runs)):
                    for run, region in ((run, region) for run, regions in missing.items() for region in regions):
                        field.increment(rng.normal(size=512), run=run, region=region)
                exact += bool((field.getCounts() == runs).all().compute())
    goal(f"of {count} kills, those after which every count was exact", exact, ">=", count)


if __name__ == "__main__":
    machine()
    warnings.simplefilter("ignore", UserWarning)
    for part in (speed, volume, scaling, kills):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
