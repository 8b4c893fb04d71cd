"""The record of estimates against calls, thinned by the user's convergence strategy."""

from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_point, to_sample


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
    def __init__(self, strategy: Any) -> None:
        self.strategy = ot.HistoryStrategy(strategy)
        self.clear()

    def clear(self) -> None:
        self.strategy.clear()
        self._last_calls = 0

    def wants(self, calls: int) -> bool:
        return calls > self._last_calls and self.strategy.getImplementation().getClassName() != "Null"

    def store(self, calls: int, values: Array, ends: Array) -> None:
        row = record_row(calls, values, ends)
        if not self._last_calls:
            self.strategy.setDimension(len(row))
        self.strategy.store(to_point(row))
        self._last_calls = calls

    def rows(self) -> Array:
        return np.array(self.strategy.getSample()) if self._last_calls else np.empty((0, 0))

    def restore(self, rows: Array) -> None:
        self.clear()
        if len(rows):
            self.strategy.setDimension(rows.shape[1])
            self.strategy.store(to_sample(rows))
            self._last_calls = int(rows[-1, 0])

    def __getstate__(self) -> tuple[ot.HistoryStrategy, Array]:
        # OpenTURNS pickles through XML, which is no place for infinite bounds.
        return History(self.strategy.getImplementation()).strategy.getImplementation(), self.rows()

    def __setstate__(self, state: tuple[ot.HistoryStrategy, Array]) -> None:
        self.strategy = ot.HistoryStrategy(state[0])
        self.restore(state[1])
