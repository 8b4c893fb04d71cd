"""Streams on Dask."""
