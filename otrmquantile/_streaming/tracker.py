"""What every streaming scheme offers: arrays in, arrays out."""

from abc import ABC, abstractmethod
from typing import Any

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._storage.archive import Arrays
from otrmquantile._streaming.memory import Counts


class Tracker(ABC):
    """Follows sorted, distinct levels in each of a number of cells. NaN is a missing value."""

    has_intervals = True

    def __init__(self, levels: Array, cells: int) -> None:
        self.levels = levels
        self.cells = cells

    @property
    @abstractmethod
    def counts(self) -> Counts:
        """The number of values that each cell has had."""

    @abstractmethod
    def update(self, runs: Array) -> None:
        """Take a C-contiguous block with a row per run and no infinity."""

    @abstractmethod
    def estimates(self, cells: Indices) -> Array:
        """A row per level, increasing down each column."""

    @abstractmethod
    def bounds(self, level: int, confidence: float, cells: Indices, values: Array) -> Array:
        """The lower and the upper ends of one level's interval, given the estimates of these cells."""

    @abstractmethod
    def merge(self, other: Any) -> None:
        """Take in the runs that another tracker of the same kind and settings has had."""

    @abstractmethod
    def export(self) -> Arrays:
        """The whole state, in arrays whose last axis is the cell."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None:
        """Take back what ``export`` gave."""
