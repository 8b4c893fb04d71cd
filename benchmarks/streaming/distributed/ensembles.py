"""Quantiles of a Dask array that is larger than the workers' memory."""

import resource
import time

import dask.array as da
import numpy as np

import otrmquantile as otq
from benchmarks.cluster import cluster
from benchmarks.command import run, sized, some
from benchmarks.report import table
from benchmarks.streaming.laws import LEVELS

RUNS = sized(1000, 10)
LAYOUTS = some({"16 chunks of cells": (50, 2**16), "whole runs": (8, -1)}, "16 chunks of cells")


def ensemble():
    def peak_and_spill(dask_worker):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, dask_worker.data.cumulative_metrics

    rows = []
    for layout, chunks in LAYOUTS.items():
        shape = (RUNS, 2**20) if chunks[1] > 0 else (4 * RUNS, 2**18)
        runs = da.random.default_rng(0).random(shape, chunks=chunks)
        for name, method in (("otrmquantile", otq.dask.quantile), ("dask.array", da.quantile)):
            with cluster() as client:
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
    table(
        f"{RUNS * 8 / 1000:g} GB on two workers of 1 GB",
        ["", "seconds", "peak MiB", "spilled MiB", "error of the median"],
        rows,
    )


if __name__ == "__main__":
    run(ensemble)
