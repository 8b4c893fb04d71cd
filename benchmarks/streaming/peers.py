"""Each estimator behind one call: ``method(levels, cells, planned_size)`` gives ``feed`` and ``read``."""

import logging

import crick
import datasketches
import numpy as np
from iterative_stats.iterative_quantile import IterativeQuantile
from river import stats

import otrmquantile as otq

logging.disable(logging.INFO)  # iterative-stats turns on debug logging for the whole process


def ours(levels, cells, planned_size, scheme=None, **layout):
    estimator = otq.IterativeQuantile(levels, cells, scheme, **layout)
    return estimator.increment, lambda: np.asarray(estimator.getQuantiles())


def karm(levels, cells, planned_size):
    return ours(levels, cells, planned_size, "KARM")


def stored(levels, cells, planned_size):
    store, size = np.empty((planned_size, cells)), 0

    def feed(runs):
        nonlocal size
        store[size : size + len(runs)] = runs
        size += len(runs)

    return feed, lambda: np.quantile(store[:size], levels, axis=0, method="hazen")


def iterative_stats(levels, cells, planned_size):
    estimators = [IterativeQuantile(cells, alpha=level, max_it=planned_size) for level in levels]

    def feed(runs):
        for run in runs:
            for estimator in estimators:
                # It adopts the first run as its state, and would overwrite it.
                estimator.increment(run if estimator.iteration else run.copy())

    return feed, lambda: np.array([estimator.get_stats() for estimator in estimators])


def vector_kll(levels, cells, planned_size):
    sketch = datasketches.vector_of_kll_floats_sketches(200, cells)

    def feed(runs):
        for run in runs:
            sketch.update(run.astype(np.float32))

    return feed, lambda: np.array(sketch.get_quantiles(list(levels))).T


def t_digest(levels, cells, planned_size):
    digests = [crick.TDigest() for _ in range(cells)]

    def feed(runs):
        for digest, column in zip(digests, runs.T, strict=True):
            digest.update(column)

    return feed, lambda: np.array([digest.quantile(levels) for digest in digests]).T


def p_square(levels, cells, planned_size):
    estimators = [[stats.Quantile(level) for _ in range(cells)] for level in levels]

    def feed(runs):
        for row in estimators:
            for estimator, column in zip(row, runs.T.tolist(), strict=True):
                for value in column:
                    estimator.update(value)

    return feed, lambda: np.array([[estimator.get() for estimator in row] for row in estimators])


METHODS = {
    "default": ours,
    "KARM": karm,
    "stored": stored,
    "iterative-stats": iterative_stats,
    "KLL": vector_kll,
    "crick": t_digest,
    "river": p_square,
}
