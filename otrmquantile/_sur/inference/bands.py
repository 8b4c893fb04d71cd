"""Estimates with their intervals at every confidence. These are not symmetric, so a deviation would not do."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array

# The normal scores of the usual confidences, from 50% to 99.9%, and one far out. Others are interpolated.
SCORES = ndtri([0.75, 0.9, 0.95, 0.975, 0.995, 0.9995, 1 - 1e-6])


class Bands(NamedTuple):
    """Estimates, and the ends of their intervals at each of the normal ``SCORES``."""

    values: Array  # by level and cell
    table: Array  # the ends by score, side, level and cell

    @staticmethod
    def exact(values: Array) -> "Bands":
        return Bands(values, np.broadcast_to(values, (len(SCORES), 2, *values.shape)))

    @staticmethod
    def blank(levels: int, cells: int) -> "Bands":
        return Bands(np.empty((levels, cells)), np.empty((len(SCORES), 2, levels, cells)))

    def put(self, level: int, cells: Any, part: "Bands") -> None:
        """Fill in some cells of one level."""
        self.values[level, cells], self.table[:, :, level, cells] = part.values[0], part.table[:, :, 0]

    def of_cells(self, cells: Any) -> "Bands":
        return Bands(self.values[..., cells], self.table[..., cells])

    def ends(self, confidence: float) -> Array:
        """By side, level and cell. Beyond the table, the last step goes on."""
        score, scores = ndtri((1 + confidence) / 2), np.append(0, SCORES)
        step = min(int(np.searchsorted(scores[1:], score)), len(SCORES) - 1)
        inner, outer = self.table[step - 1] if step else self.values, self.table[step]
        with np.errstate(invalid="ignore"):
            ends = outer + (score - scores[step + 1]) / (scores[step + 1] - scores[step]) * (outer - inner)
        return np.where(np.isfinite(outer), ends, outer)

    def moved_to(self, values: Array) -> "Bands":
        """The intervals grow, if they must, to hold the new estimates."""
        return Bands(values, self.table).widened(Bands.exact(values).table)

    def widened(self, table: Array) -> "Bands":
        return Bands(
            self.values, np.stack([np.fmin(self.table[:, 0], table[:, 0]), np.fmax(self.table[:, 1], table[:, 1])], 1)
        )
