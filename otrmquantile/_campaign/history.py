"""The record of estimates against calls, thinned by the user's convergence strategy."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import component_index
from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.conversions import to_sample
from otrmquantile._core.estimates import standard_error
from otrmquantile._intake.labels import Labels
from otrmquantile._openturns.graphs import convergence_graph
from otrmquantile._storage.contents import Contents

Reading = Callable[[], tuple[Array, Array] | None]  # the estimates and their intervals, if there are any


def record_row(calls: int, values: Array, ends: Array) -> Array:
    """The calls, the estimates, then the lower and the upper ends of their 95% intervals."""
    return np.concatenate([[calls], values.ravel(), ends.ravel()])


def split_rows(rows: Array, levels: int) -> tuple[Array, Array, Array]:
    """The calls; the estimates by (record, level, component); the ends, with the side as a first axis."""
    if len(rows) == 0:
        raise RuntimeError("There is no history: call run() first, with a convergence strategy other than Null.")
    table = rows[:, 1:].reshape(len(rows), 3, levels, -1).swapaxes(0, 1)
    return rows[:, 0], table[0], table[1:]


class History:
    """A record that is dear to work out may be deferred until the history is read."""

    def __init__(self, strategy: Any) -> None:
        self._strategy = ot.HistoryStrategy(strategy)
        self.keeps_records: bool = self._strategy.getImplementation().getClassName() != "Null"
        self.clear()

    def clear(self) -> None:
        self._strategy.clear()
        self._deferred: list[tuple[int, Reading]] = []
        self._stored = False
        self._last_calls = 0

    def wants(self, calls: int, stride: int = 1) -> bool:
        return calls >= self._last_calls + stride and self.keeps_records

    def defer(self, calls: int, reading: Reading) -> None:
        if self.wants(calls):
            self._deferred.append((calls, reading))
            self._last_calls = calls

    def record(self, calls: int, reading: Reading) -> None:
        self.defer(calls, reading)
        self._settle()

    def _settle(self) -> None:
        while self._deferred:
            calls, reading = self._deferred[0]
            if estimates := reading():
                self._store(record_row(calls, *estimates)[None])
            del self._deferred[0]

    def _store(self, rows: Array) -> None:
        if not self._stored:
            self._strategy.setDimension(rows.shape[1])
        self._strategy.store(to_sample(rows))
        self._stored = True

    def strategy(self) -> ot.HistoryStrategy:
        self._settle()
        return ot.HistoryStrategy(self._strategy.getImplementation())

    def empty_strategy(self) -> ot.HistoryStrategyImplementation:
        return History(self._strategy.getImplementation())._strategy.getImplementation()

    def rows(self) -> Array:
        self._settle()
        return np.array(self._strategy.getSample()) if self._stored else np.empty((0, 0))

    def restore(self, rows: Array) -> None:
        self.clear()
        if len(rows):
            self._store(rows)
            self._last_calls = int(rows[-1, 0])

    def copy(self, strategy: Any = None) -> "History":
        """With the same records, of which another strategy may keep fewer. What is deferred stays so."""
        duplicate = History(self.empty_strategy() if strategy is None else strategy)
        if self._stored:
            duplicate.restore(np.array(self._strategy.getSample()))
        for calls, reading in self._deferred:
            duplicate.defer(calls, reading)
        return duplicate

    def saved(self) -> Contents:
        # OpenTURNS pickles through XML, which is no place for infinite bounds.
        return Contents({"strategy": self.empty_strategy()}, {"history": self.rows()})

    @staticmethod
    def from_saved(contents: Contents) -> "History":
        history = History(contents.header["strategy"])
        history.restore(contents.arrays["history"])
        return history


def history_graph(
    rows: Array, levels: Array, recorded: Indices, component: int | None, labels: Labels, advice: str = ""
) -> ot.Graph:
    """That of one of the recorded cells: by default, the one whose last standard error is greatest."""
    cell = None if component is None else component_index(component, labels.cells)
    if cell is not None and cell not in recorded:
        nearest = recorded[np.abs(recorded - cell).argmin()]
        raise ValueError(f"The history does not record component {cell}; the nearest is {nearest}.{advice}")
    calls, values, ends = split_rows(rows, len(levels))
    if cell is None:
        cell = int(recorded[np.nan_to_num(standard_error(ends[:, -1]), nan=-1).max(axis=0).argmax()])
    column = int(np.flatnonzero(recorded == cell)[0])
    return convergence_graph(labels.cell_name(cell), levels, calls, values[..., column], ends[..., column])
