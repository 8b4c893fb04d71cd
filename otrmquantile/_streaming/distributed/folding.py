"""Folding a Dask array along its first axis, with one stream for each chunk of cells."""

import copy
import math
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from otrmquantile._core.arrays import Array, real_array
from otrmquantile._core.levels import Levels
from otrmquantile._streaming.intake.order import StreamOrderWarning
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.stream import Stream

# A task copies its stream, so that Dask may run it again. Small chunks share that cost.
_RUNS_PER_TASK, _BYTES_PER_TASK = 64, 2**26


def fold(array: da.Array, levels: Levels, scheme: RobbinsMonroScheme | None, nan_policy: str) -> da.Array:
    """The first axis of the result is the level."""
    name = f"otrmquantile-{tokenize(array, levels.given, repr(scheme), nan_policy)}"
    sources = _Sources(array)
    graph, results = dict(sources.graph), []
    for column in np.ndindex(array.numblocks[1:]):
        shape = tuple(sizes[index] for sizes, index in zip(array.chunks[1:], column, strict=True))
        result = (name, 0, *column)
        results.append(result)
        if 0 in shape:
            graph[result] = Task(result, np.empty, (len(levels.given), *shape))
            continue
        stream: Any = Task(None, Stream, levels, math.prod(shape), scheme, nan_policy)
        for rows in _groups(array.chunks[0], 8 * math.prod(shape)):
            key = (f"{name}-fold", rows[0], *column)
            graph[key] = Task(key, _feed, stream, *(sources.inlined((array.name, row, *column)) for row in rows))
            stream = TaskRef(key)
        graph[result] = Task(result, _read, stream, shape)
    chunks = ((len(levels.given),), *array.chunks[1:])
    return da.Array(cull(graph, results)[0], name, chunks, meta=np.empty((0,) * array.ndim))


class _Sources:
    """The tasks that make the chunks.

    A fold is a chain, and a scheduler with idle workers would load chunks far ahead of it, until
    memory ran out. So the work that serves a single chunk moves into the task that folds it.
    """

    def __init__(self, array: da.Array) -> None:
        self.graph = convert_legacy_graph(dict(array.__dask_optimize__(array.dask, array.__dask_keys__())))
        self._uses = Counter(key for task in self.graph.values() for key in task.dependencies)

    def inlined(self, key: Any) -> Any:
        task = self.graph.get(key)
        # Data that a cluster already holds appears as a reference to its own key.
        if task is None or key in task.dependencies:
            return TaskRef(key)
        own = {source: self.inlined(source) for source in task.dependencies if self._uses[source] == 1}
        return task.substitute(own) if own else task


def _groups(sizes: tuple[int, ...], bytes_per_run: int) -> Iterator[range]:
    first, runs = 0, 0
    for index, size in enumerate(sizes):
        runs += size
        if index == len(sizes) - 1 or runs + sizes[index + 1] > min(_RUNS_PER_TASK, _BYTES_PER_TASK / bytes_per_run):
            yield range(first, index + 1)
            first, runs = index + 1, 0


def _feed(earlier: Stream, *chunks: Any) -> Stream:
    stream = copy.deepcopy(earlier)
    for chunk in chunks:
        stream.feed(real_array(chunk, "array").reshape(-1, stream.cells))
    return stream


def _read(stream: Stream, shape: tuple[int, ...]) -> Array:
    # A warning on a worker would never reach the user.
    if stream.monitor.suspect >= 0 and (distributed := sys.modules.get("distributed")):
        distributed.warn(stream.disorder(), StreamOrderWarning)
    return stream.estimates()[stream.levels.rows].reshape(-1, *shape)
