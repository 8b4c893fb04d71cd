"""Which runs of a study are independent draws, and from which law."""

from dataclasses import dataclass, replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._storage.contents import Contents
from otrmquantile._sur.basics.domain import are_same_points

ANY_LAW = 0  # of runs that are given to a study of several laws
CANCELLED = -1  # the row of a given run that was never made


@dataclass(frozen=True, eq=False)
class InputDraws:
    """The runs that the user gave, taken to be draws, and those that the study drew; in the order in which they came.

    A draw that repeats another shares its row among the runs, unless the model is random.
    """

    inputs: Array
    rows: Indices
    laws: Indices  # the number of each one's law
    are_given: Mask
    earlier: Indices  # the runs that the study had when it drew each; 0 for a given one
    is_open: bool = False  # whether the study may have stopped because of what they gave
    limits: tuple[tuple[int, Array], ...] = ()  # from so many draws on, the thresholds that it meant to decide
    cheap_runs: int = 0  # that were made before the study first drew

    @staticmethod
    def none(dimension: int) -> "InputDraws":
        none = np.empty(0, np.int64)
        return InputDraws(np.empty((0, dimension)), none, none, np.empty(0, bool), none)

    @property
    def has_drawn(self) -> bool:
        return not self.are_given.all()

    def drawn_from(self, law: int) -> Mask:
        return ~self.are_given & (self.laws == law)

    def giving(self, inputs: Array, rows: Indices, first_new_row: int, law: int) -> "InputDraws":
        """With those of some told runs that nobody asked for, and that were not told before.

        Once the study has drawn, its bets are under way, and cannot be put in another order: none then counts.
        """
        if self.drawn_from(law).any() or (law == ANY_LAW and self.has_drawn):
            return self
        is_new = rows >= first_new_row
        # A run that lies close to another, with the same output, has no row of its own.
        for index in np.flatnonzero(~is_new & np.isin(rows, self.rows[self.are_given])):
            is_new[index] = not are_same_points(self.inputs[self.rows == rows[index]], inputs[index]).any()
        return self._adding(inputs[is_new], rows[is_new], law, are_given=True, earlier=0) if is_new.any() else self

    def drawing(self, point: Array, row: int, law: int, runs: int, cheap_runs: int) -> "InputDraws":
        """With one more draw, made when the study had so many runs of each kind."""
        draws = self if self.has_drawn else replace(self, cheap_runs=cheap_runs)
        return draws._adding(point[None], np.array([row]), law, are_given=False, earlier=runs)

    def _adding(self, inputs: Array, rows: Indices, law: int, are_given: bool, earlier: int) -> "InputDraws":
        return replace(
            self,
            inputs=np.vstack([self.inputs, inputs]),
            rows=np.append(self.rows, rows),
            laws=np.append(self.laws, np.full(len(rows), law)),
            are_given=np.append(self.are_given, np.full(len(rows), are_given)),
            earlier=np.append(self.earlier, np.full(len(rows), earlier)),
        )

    def aiming_at(self, thresholds: Array) -> "InputDraws":
        """For a study that stops on a proof. The bets that were made stay as they were."""
        if self.limits and np.array_equal(self.limits[-1][1], thresholds):
            return self
        return replace(self, is_open=True, limits=(*self.limits, (len(self.rows) * self.has_drawn, thresholds)))

    def without_rows(self, gone: Mask) -> "InputDraws":
        """Once some runs are withdrawn. Those that are slow to come may be the high ones, so they still count."""
        places = np.append(np.where(gone, CANCELLED, np.cumsum(~gone) - 1), CANCELLED)
        return replace(self, rows=places[self.rows], earlier=np.append(0, np.cumsum(~gone))[self.earlier])

    def saved(self) -> Contents:
        if len(self.rows) == 0 and not self.is_open:
            return Contents({}, {})
        header = {"isOpen": self.is_open, "limitsFrom": [first for first, _ in self.limits], "cheap": self.cheap_runs}
        arrays = {"inputs": self.inputs, "rows": self.rows, "laws": self.laws, "given": self.are_given}
        arrays["earlier"] = self.earlier
        arrays |= {f"limit{index}": thresholds for index, (_, thresholds) in enumerate(self.limits)}
        return Contents({"draws": header}, {f"draws/{name}": array for name, array in arrays.items()})

    @staticmethod
    def from_saved(contents: Contents, runs: int, dimension: int) -> "InputDraws":
        if "draws" not in contents.header:
            return InputDraws.none(dimension)
        header, rows = contents.header["draws"], contents.array("draws/rows", np.int64, None)
        earlier = contents.array("draws/earlier", np.int64, len(rows))
        if ((rows < CANCELLED) | (rows >= runs) | (earlier < 0) | (earlier > runs)).any():
            raise ValueError("a draw is no run of the study")
        limits = tuple(
            (int(first), contents.array(f"draws/limit{index}", np.float64, None))
            for index, first in enumerate(header["limitsFrom"])
        )
        return InputDraws(
            contents.array("draws/inputs", np.float64, len(rows), dimension),
            rows,
            contents.array("draws/laws", np.int64, len(rows)),
            contents.array("draws/given", np.bool_, len(rows)),
            earlier,
            bool(header["isOpen"]),
            limits,
            int(header["cheap"]),
        )
