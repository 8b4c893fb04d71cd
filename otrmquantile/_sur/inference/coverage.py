"""Whether the runs cover the input law, which those that a user brings may not."""

from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.inference.doubts import Doubt, Kind
from otrmquantile._sur.inference.gaps import unusual_gap
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs

_HELD_SHARE, _CHANCE = 0.45, 0.01  # one input at a time holds each in about half of the runs, at an improbable value
_NAMED_SCORE = 0.4  # of the greatest: an input whose mean score in a gap is smaller does not place it

Facts = dict[str, Any] | None  # None if a check finds nothing


class Coverage:
    """The checks of some runs against an input law. Only inputs that vary in the law or in the runs count.

    ``overlap`` is the share of a design for all the study's laws that falls within this one. ``helpers`` is the
    number of runs of a cheap model that the surrogate follows: they show the slopes too.
    """

    def __init__(
        self, space: InputSpace, domain: Domain, runs: Runs, levels: Array, overlap: float, helpers: int
    ) -> None:
        self._space = space
        self._domain = domain
        self._overlap = overlap
        self._helpers = helpers
        self._runs = runs
        self._levels = levels
        self._inputs = runs.inputs[~runs.unfinished]
        self._varying = np.flatnonzero(domain.varies).tolist()

    def doubts(self) -> list[Doubt]:
        """The first reason for which the runs say little of part of the law, if there is one."""
        checks = {
            Kind.TOO_FEW_RUNS: self._too_few_runs,
            Kind.NARROW_INPUT: self._narrow_input,
            Kind.NEVER_RUN: self._never_run,
            Kind.HELD_INPUT: self._held_input,
            Kind.GAP: self._gap,
        }
        for kind, check in checks.items():
            if facts := check():
                return [Doubt(kind, np.arange(self._runs.cells), facts)]
        return []

    def _too_few_runs(self) -> Facts:
        runs, inputs = len(self._inputs), len(self._varying)
        return {"runs": runs, "inputs": inputs} if max(runs, self._helpers) <= inputs else None

    def _narrow_input(self) -> Facts:
        shares = self._space.thinly_spanned(self._inputs, self._domain)
        if not shares:
            return None
        index = min(shares)
        least, greatest = self._inputs[:, index].min(), self._inputs[:, index].max()
        return {"name": self._space.law.names[index], "share": shares[index], "least": least, "greatest": greatest}

    def _never_run(self) -> Facts:
        missing = self._space.never_run(self._inputs, self._levels)
        if not missing:
            return None
        return {"values": {self._space.law.names[index]: values for index, values in missing.items()}}

    def _held_input(self) -> Facts:
        """Whether the runs vary one input at a time, or hold one: hardly any is then off every held value."""
        runs = len(self._inputs)
        held = {index: rows for index in self._varying if (rows := self._held_rows(index)).any()}
        if not held or np.count_nonzero(~np.any(list(held.values()), axis=0)) > 2 * len(self._varying) + 2:
            return None
        index = max(held, key=lambda index: held[index].sum())
        return {"name": self._space.law.names[index], "count": held[index].sum(), "runs": runs}

    def _held_rows(self, index: int) -> Array:
        """The runs at a value that far more of them have than the law, however it was rounded, would give."""
        column, draws = self._inputs[:, index], self._space.pilot[:, index]
        values, counts = np.unique(column, return_counts=True)
        value, share = values[counts.argmax()], counts.max() / len(column)
        if len(column) <= 5 or np.ptp(draws) == 0 or np.mean(draws == value) >= _CHANCE:
            return np.full(len(column), False)
        rounded_to_it = np.mean(np.searchsorted(values[:-1] + np.diff(values) / 2, draws) == counts.argmax())
        return (column == value) & (share > max(_HELD_SHARE, 2 * rounded_to_it))

    def _gap(self) -> Facts:
        # The runs that a criterion chose crowd one contour, so the others must cover the law on their own.
        spread_runs = max(round(self._overlap * np.count_nonzero(~self._runs.guided & ~self._runs.unfinished)), 1)
        gap = unusual_gap(self._space, self._inputs, spread_runs)
        if gap is None:
            return None
        names, points = self._space.law.names, self._space.pilot[gap.points]
        sizes = np.abs(gap.scores)
        leading = [index for index in np.argsort(-sizes) if sizes[index] >= _NAMED_SCORE * sizes.max()]
        typical = np.quantile(points, 0.5, axis=0, method="nearest")
        return {"share": gap.points.mean(), "place": [(names[i], gap.scores[i] > 0, typical[i]) for i in leading]}
