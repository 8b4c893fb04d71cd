"""The record of estimates against calls, thinned by the user's convergence strategy."""

from typing import Any

import numpy as np
import openturns as ot

from .arguments import Array, to_point, to_sample


class History:
    """A row holds the calls, the estimates, then the lower and the upper ends of their 95% intervals."""

    def __init__(self, strategy: Any) -> None:
        self.strategy = ot.HistoryStrategy(strategy)
        self.clear()

    def clear(self) -> None:
        self.strategy.clear()
        self._is_empty = True

    def store(self, calls: int, values: Array, ends: Array) -> None:
        row = np.concatenate([[calls], values.ravel(), ends.ravel()])
        if self._is_empty:
            self.strategy.setDimension(len(row))
            self._is_empty = False
        self.strategy.store(to_point(row))

    def rows(self) -> Array:
        return np.empty((0, 0)) if self._is_empty else np.array(self.strategy.getSample())

    def restore(self, rows: Array) -> None:
        self.clear()
        if len(rows):
            self.strategy.setDimension(rows.shape[1])
            self.strategy.store(to_sample(rows))
            self._is_empty = False

    def records(self, levels: int) -> tuple[Array, Array, Array]:
        """The calls; the estimates by (record, level, component); the ends, with the side as a first axis."""
        rows = self.rows()
        if len(rows) == 0:
            raise RuntimeError("There is no history: call run() first, with a convergence strategy other than Null.")
        table = rows[:, 1:].reshape(len(rows), 3, levels, -1).swapaxes(0, 1)
        return rows[:, 0], table[0], table[1:]

    def __getstate__(self) -> tuple[ot.HistoryStrategy, Array]:
        # OpenTURNS pickles through XML, which is no place for infinite bounds.
        return History(self.strategy.getImplementation()).strategy.getImplementation(), self.rows()

    def __setstate__(self, state: tuple[ot.HistoryStrategy, Array]) -> None:
        self.strategy = ot.HistoryStrategy(state[0])
        self.restore(state[1])
