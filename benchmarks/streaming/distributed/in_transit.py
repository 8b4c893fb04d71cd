"""Pieces in transit, between real processes."""

import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import openturns as ot
import psutil
from distributed import Client, WorkerPlugin

import otrmquantile as otq
from benchmarks.cluster import cluster
from benchmarks.command import run, sized
from benchmarks.report import goal

LEVELS, PIECE = [0.05, 0.5, 0.95], 2**17
SPAWN = multiprocessing.get_context("spawn")


def pieces(runs, chunks, width):
    rng = np.random.default_rng(0)
    pool = rng.normal(size=2**22)
    for number in runs:
        for chunk, start in enumerate(rng.integers(len(pool) - width, size=chunks)):
            yield number, chunk, pool[start : start + width]


def send(address, runs, chunks, width, ready=None):
    warnings.simplefilter("ignore", UserWarning)
    with Client(address) as client:
        field, start = otq.dask.DistributedQuantile.Connect(client, "field"), time.process_time()
        if ready:
            ready.set()
        for number, chunk, values in pieces(runs, chunks, width):
            field.increment(values, run=number, region=chunk)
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


def speed():
    runs = sized(1000, 100)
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
        study(client, runs := sized(2000, 30), 8, PIECE)
        spilled = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0))
        goal(
            f"MiB spilled as {8 * runs / 1000:g} GB go through two workers of 1 GB",
            sum(spilled.values()) / 2**20,
            "<=",
            0,
        )
        print(f"The scheduler's process grew by {(psutil.Process().memory_info().rss - before) / 2**20:.1f} MiB.")


def scaling():
    few = sized(100, 10)
    with cluster() as client:
        base, runs, chunks = (study(client, *size, 4096)[0] for size in ((few, 4), (10 * few, 4), (few, 40)))
    goal("time of ten times the runs", runs / base, "<=", 12)
    goal("time of ten times the chunks", chunks / base, "<=", 12)


def is_exact_once_completed(field, runs):
    while missing := field.getIncompleteRuns(range(runs)):
        for number, region in ((number, region) for number, regions in missing.items() for region in regions):
            field.increment(np.random.default_rng(number).normal(size=512), run=number, region=region)
    return bool((field.getCounts() == runs).all().compute())


def kills(batch=60):
    count, rng, exact = sized(30, 2), np.random.default_rng(0), 0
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
                owner = field._courier._grants[0][0]
                victim = client.run(os.getpid, workers=[owner])[owner] if kill % 2 else sender.pid
                time.sleep(rng.uniform(0, 0.4))
                os.kill(victim, signal.SIGKILL)
                sender.join()
                exact += is_exact_once_completed(field, runs)
    goal(f"of {count} kills, those after which every count was exact", exact, ">=", count)


def keep_sending(address, numbers, stop):
    with Client(address, set_as_default=False) as client:
        field = otq.dask.DistributedQuantile.Connect(client, "field")
        while not stop.wait(0.005):
            number = next(numbers)
            field.increment(np.random.default_rng(number).normal(size=(4, 512)), run=number)


def depart(client, kind):
    """One worker leaves by plan, and another comes."""
    before = set(client.nthreads())
    if kind == "scale":
        client.cluster.scale(1)
    elif kind == "retire":
        (retired,) = client.retire_workers([min(before)]).values()
        client.cluster.sync(client.cluster.scale_down, [retired["name"]])  # or the cluster would count it still
    else:  # what --lifetime does, with --lifetime-restart
        leave = lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close_gracefully, restart=True)  # noqa: E731
        client.run(leave, workers=[min(before)])
    while before <= set(client.nthreads()):
        time.sleep(0.05)
    if kind != "lifetime":
        while len(client.cluster.workers) > 1:  # the next worker gets the name of the one that left
            time.sleep(0.05)
        client.cluster.scale(2)
    client.wait_for_workers(2, timeout=120)
    time.sleep(0.5)


def departures():
    count, whole = sized(30, 2), 0
    for has_checkpoint in True, False:
        with tempfile.TemporaryDirectory() as folder, cluster() as client, ThreadPoolExecutor(2) as pool:
            settings = {"name": "field", "checkpoint": folder if has_checkpoint else None}
            with otq.dask.DistributedQuantile(client, LEVELS, (4, 512), (1, 512), **settings) as field:
                numbers = itertools.count()
                for kind in itertools.islice(
                    itertools.cycle(["scale", "lifetime", "lifetime", "scale", "retire"]), count // 2
                ):
                    stop = threading.Event()
                    senders = [pool.submit(keep_sending, client.scheduler.address, numbers, stop) for _ in range(2)]
                    try:
                        time.sleep(0.3)
                        depart(client, kind)
                    finally:
                        stop.set()
                    [sender.result() for sender in senders]
                    numbers = itertools.count(runs := next(numbers))
                    whole += not field.getIncompleteRuns(range(runs)) and bool(
                        (field.getCounts() == runs).all().compute()
                    )
    goal(f"of {count} planned departures, those with no run lost, counted twice or sent again", whole, ">=", count)


class SlowDisk(WorkerPlugin):
    """Each file takes seconds to write, so that a worker cannot save its chunks in the time that its nanny allows."""

    def setup(self, worker):
        sync = os.fsync

        def slow_sync(descriptor):
            time.sleep(1.25)  # once for the file, and once for its folder
            sync(descriptor)

        os.fsync = slow_sync


def slow_disk(batch=5):
    count, whole, silent = sized(10, 1), 0, 0
    with tempfile.TemporaryDirectory() as folder, cluster() as client:
        client.register_plugin(SlowDisk())
        settings = {"name": "field", "checkpoint": folder, "checkpointInterval": 1e4}
        with otq.dask.DistributedQuantile(client, LEVELS, (4, 512), (1, 512), **settings) as field:
            for runs in range(batch, batch * (count + 1), batch):
                for number in range(runs):
                    field.increment(np.random.default_rng(number).normal(size=(4, 512)), run=number)
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    depart(client, "scale")
                    is_whole = bool((field.getCounts() == runs).all().compute())
                whole += is_whole
                silent += not is_whole and not any("has gone" in str(each.message) for each in caught)
    print(f"of {count} scale downs with a slow disk, those that lost nothing: {whole}")
    goal("those that lost an acknowledged run in silence", silent, "<=", 0)


def stalls(batch=20):
    """Each worker wakes with runs that it has not saved, after its heir has saved later ones."""
    count, exact = sized(10, 1), 0
    with tempfile.TemporaryDirectory() as folder, cluster(worker_ttl="5s") as client:
        settings = {
            "shape": (4, 512),
            "chunks": (1, 512),
            "name": "field",
            "checkpoint": folder,
            "checkpointInterval": 1e4,
        }
        # With no nanny, which would kill the worker before it could wake.
        client.cluster.scale(1)
        for stall in range(count):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address, "--no-nanny"]
            command += ["--host", "127.0.0.1", "--no-dashboard", "--nthreads", "1", "--death-timeout", "30"]
            worker = psutil.Popen(command, stderr=subprocess.DEVNULL)
            try:
                client.wait_for_workers(2, timeout=120)
                with otq.dask.DistributedQuantile(client, LEVELS, **settings) as field:
                    is_exact_once_completed(field, (2 * stall + 1) * batch)
                    worker.suspend()
                    is_exact = is_exact_once_completed(field, runs := (2 * stall + 2) * batch)
                    field.save()
                    saved = {path: path.read_bytes() for path in Path(folder).glob("chunk-*.otq")}
                    worker.resume()
                    worker.wait(60)
                    is_exact &= all(path.read_bytes() == contents for path, contents in saved.items())
            finally:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
            with otq.dask.DistributedQuantile(client, LEVELS, **settings) as resumed:
                exact += is_exact and bool((resumed.getCounts() == runs).all().compute())
    goal(
        f"of {count} workers that woke past worker-ttl, those after which the files and counts were right",
        exact,
        ">=",
        count,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run(speed, volume, scaling, kills, departures, slow_disk, stalls)
