"""A Dask cluster of two workers of 1 GB on the loopback address, which stops by itself."""

from contextlib import contextmanager

import dask
import openturns as ot
from distributed import Client, LocalCluster


@contextmanager
def cluster(**settings):
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GB", "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"} | settings
    # Or it may take a worker that is starting for the one that left, whose name it has, and close it.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers, Client(workers) as client:
        client.run(ot.TBB.SetThreadsNumber, 1)
        yield client
