"""Streams on a Dask cluster, which is started on the loopback address."""
