"""Estimates with their credible intervals at every confidence. They are not symmetric: a deviation would not do."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Indices, Mask

# The normal scores of the usual confidences, from 50% to 99.9%, and one far out. Others are interpolated.
SCORES = ndtri([0.75, 0.9, 0.95, 0.975, 0.995, 0.9995, 1 - 1e-6])
USUAL_SCORE = 3  # the place of a 95% interval among them
SIDES = np.array([[-1], [1]])  # the lower and the upper one, as a column


class Intervals(NamedTuple):
    """Estimates, and the ends of their intervals at each of the normal ``SCORES``."""

    values: Array  # by cell; or by level and cell
    table: Array  # the ends by score and side, then as the values

    @staticmethod
    def exact(values: Array) -> "Intervals":
        return Intervals(values, np.broadcast_to(values, (len(SCORES), 2, *values.shape)))

    @staticmethod
    def around(values: Array, margins: Array) -> "Intervals":
        """From values by cell, and margins by score, side and cell."""
        return Intervals(values, values + SIDES * margins)

    @staticmethod
    def stacked(levels: Sequence["Intervals"]) -> "Intervals":
        """The intervals by level and cell, from those of each level."""
        return Intervals(np.stack([own.values for own in levels]), np.stack([own.table for own in levels], axis=2))

    @staticmethod
    def joined(parts: Sequence[tuple[Indices, "Intervals"]]) -> "Intervals":
        """The intervals of all the cells in increasing order, from parts that each have some."""
        cells = [own for own, _ in parts]
        values = joined(cells, [intervals.values for _, intervals in parts])
        return Intervals(values, joined(cells, [intervals.table for _, intervals in parts]))

    @staticmethod
    def total(terms: Sequence["Intervals"]) -> "Intervals":
        """The intervals of a sum, whose terms err independently."""
        margins = np.hypot.reduce([np.abs(term.table - term.values) for term in terms])
        return Intervals.around(np.sum([term.values for term in terms], axis=0), margins)

    def of_level(self, index: int) -> "Intervals":
        return Intervals(self.values[index], self.table[:, :, index])

    def of_cells(self, cells: Any) -> "Intervals":
        return Intervals(self.values[..., cells], self.table[..., cells])

    def ends(self, confidence: float) -> Array:
        """The ends by side, then as the values. Beyond the table, the last step goes on."""
        score = ndtri((1 + confidence) / 2)
        scores = np.append(0, SCORES)
        step = min(int(np.searchsorted(SCORES, score - 1e-12)), len(SCORES) - 1)
        inner = self.table[step - 1] if step else self.values
        outer = self.table[step]
        with np.errstate(invalid="ignore"):
            ends = outer + (score - scores[step + 1]) / (scores[step + 1] - scores[step]) * (outer - inner)
        return np.where(np.isfinite(outer) & np.isfinite(inner), ends, outer)

    def moved_to(self, values: Array) -> "Intervals":
        """With other estimates. The intervals grow, if they must, to hold them."""
        return Intervals(values, self.table).holding(values)

    def widened(self, table: Array) -> "Intervals":
        """With intervals that also hold those of a table."""
        lower = np.fmin(self.table[:, 0], table[:, 0])
        upper = np.fmax(self.table[:, 1], table[:, 1])
        return Intervals(self.values, np.stack([lower, upper], axis=1))

    def holding(self, values: Array) -> "Intervals":
        """With intervals that also hold some values."""
        return self.widened(Intervals.exact(values).table)

    def opened(self, where: Mask) -> "Intervals":
        """With infinite ends, where a mask says so: by side and cell, or as the table."""
        return Intervals(self.values, np.where(where, SIDES * np.inf, self.table))

    def narrowed_to(self, table: Array, cells: Mask) -> "Intervals":
        """In some cells, with a table's ends for its infinite ones, and for its intervals that are the wider."""
        is_wider = np.diff(self.table, axis=1) > np.diff(table, axis=1)
        ends = SIDES * np.where((np.isinf(self.table) | is_wider) & cells, table, self.table)
        return Intervals(self.values, SIDES * np.maximum.accumulate(ends)).moved_to(self.values)  # they stay nested

    def replaced(self, cells: Mask, other: "Intervals") -> "Intervals":
        """With other intervals in some cells."""
        return Intervals(np.where(cells, other.values, self.values), np.where(cells, other.table, self.table))


def joined(cells: Sequence[Indices], parts: Sequence[Array]) -> Array:
    """One array with the cells in increasing order, from parts that each have some. The cell is the last axis."""
    ordered = np.sort(np.concatenate(cells))
    whole = np.empty((*parts[0].shape[:-1], len(ordered)), parts[0].dtype)
    for own, part in zip(cells, parts, strict=True):
        whole[..., ordered.searchsorted(own)] = part
    return whole
