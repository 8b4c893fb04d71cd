"""Folding a Dask array along its first axis, with one stream for each chunk of cells."""

import copy
import math
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.core import flatten, get, get_dependencies
from dask.optimization import cull
from dask.task_spec import DataNode, Task, TaskRef

from otrmquantile._core.arrays import Array, real_array
from otrmquantile._core.levels import Levels
from otrmquantile._streaming.knots.layout import Layout
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme
from otrmquantile._streaming.stream import Stream

# A task copies its stream, so that Dask may run it again. Small chunks share that cost.
_RUNS_PER_TASK, _BYTES_PER_TASK = 64, 2**26


def fold(
    array: da.Array,
    levels: Levels,
    scheme: RobbinsMonroScheme | Layout,
    nan_policy: str,
    confidence: float | None,
    guaranteed: bool,
    weighting: str | None,
    weights: Array | None,
) -> da.Array:
    """The first axis of the result is the level. With a confidence, the two ends of the intervals come before it.

    Estimates and intervals that are computed together share their pass over the runs.
    """
    folding = f"otrmquantile-fold-{tokenize(array, levels.given, repr(scheme), nan_policy, weighting, weights)}"
    name, sides = f"otrmquantile-{tokenize(folding, confidence, guaranteed)}", () if confidence is None else (2,)
    sources = _Sources(array)
    starts = np.cumsum([0, *array.chunks[0]])
    graph, results = dict(sources.graph), []
    for column in np.ndindex(array.numblocks[1:]):
        shape = tuple(sizes[index] for sizes, index in zip(array.chunks[1:], column, strict=True))
        result = (name, *(0 for _ in sides), 0, *column)
        results.append(result)
        if 0 in shape:
            graph[result] = Task(result, np.empty, (*sides, len(levels.given), *shape))
            continue
        stream: Any = Task(None, Stream, levels, math.prod(shape), DataNode(None, scheme), nan_policy, weighting)
        for rows in _groups(array.chunks[0], 8 * math.prod(shape)):
            key = (folding, rows[0], *column)
            recipe = sources.recipe([(array.name, row, *column) for row in rows])
            graph[key] = Task(
                key,
                _feed,
                stream,
                recipe,
                None if weights is None else weights[starts[rows.start] : starts[rows.stop]],
                *map(TaskRef, recipe.shared),
            )
            stream = TaskRef(key)
        graph[result] = Task(result, _read, stream, shape, confidence, guaranteed)
    chunks = (*((size,) for size in (*sides, len(levels.given))), *array.chunks[1:])
    return da.Array(cull(graph, results)[0], name, chunks, meta=np.empty((0,) * len(chunks)))


@dataclass
class _Recipe:
    """How a task makes its own chunks, given the results that it shares with others."""

    chunks: list[Any]
    tasks: dict[Any, Any]
    shared: list[Any]

    def made(self, results: tuple[Any, ...]) -> Iterator[Any]:
        graph = self.tasks | {key: DataNode(key, value) for key, value in zip(self.shared, results, strict=True)}
        return (get(cull(graph, [chunk])[0], [chunk])[0] for chunk in self.chunks)


class _Sources:
    """The tasks that make the chunks.

    A fold is a chain, and a scheduler with idle workers would load chunks far ahead of it, until
    memory ran out. So the work that serves a single chunk moves into the task that folds it.
    """

    def __init__(self, array: da.Array) -> None:
        self.graph = dict(array.__dask_optimize__(array.dask, array.__dask_keys__()))
        self._needs = {
            key: set(task.dependencies) if hasattr(task, "dependencies") else get_dependencies(self.graph, key)
            for key, task in self.graph.items()
        }
        self._uses = Counter(key for needs in self._needs.values() for key in needs)
        self._uses.update(flatten(array.__dask_keys__()))

    def recipe(self, chunks: list[Any]) -> _Recipe:
        tasks, shared, keys = {}, [], list(chunks)
        while keys:
            key = keys.pop()
            # Data that a cluster already holds appears as a reference to its own key.
            if (
                self._uses[key] > 1
                or key not in self.graph
                or key in self._needs[key]
                or isinstance(self.graph[key], TaskRef)
            ):
                shared.append(key)
            else:
                tasks[key] = self.graph[key]
                keys += self._needs[key]
        return _Recipe(chunks, tasks, list(dict.fromkeys(shared)))


def _groups(sizes: tuple[int, ...], bytes_per_run: int) -> Iterator[range]:
    first, runs = 0, 0
    for index, size in enumerate(sizes):
        runs += size
        if index == len(sizes) - 1 or runs + sizes[index + 1] > min(_RUNS_PER_TASK, _BYTES_PER_TASK / bytes_per_run):
            yield range(first, index + 1)
            first, runs = index + 1, 0


def _feed(earlier: Stream, recipe: _Recipe, weights: Array | None, *shared: Any) -> Stream:
    stream = copy.deepcopy(earlier)
    for chunk in recipe.made(shared):
        runs, done = real_array(chunk, "array").reshape(-1, stream.cells), stream.runs - earlier.runs
        stream.feed(runs, None if weights is None else weights[done : done + len(runs)])
    return stream


def _read(stream: Stream, shape: tuple[int, ...], confidence: float | None, guaranteed: bool) -> Array:
    # A warning on a worker would never reach the user.
    if distributed := sys.modules.get("distributed"):
        for concern in stream.concerns():
            distributed.warn(*concern)
    if confidence is None:
        return stream.estimates()[stream.levels.rows].reshape(-1, *shape)
    ends = [stream.interval(level, confidence, guaranteed) for level in stream.levels.rows]
    return np.stack(ends, axis=1).reshape(2, -1, *shape)
