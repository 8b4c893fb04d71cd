"""The posterior of the cheap model, which is an ordinary one."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.runs import distinct_rows
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.groups import Chains, Groups
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.process import Process

_SWEEPS, _DRAWS = 12, 8  # its runs are many, and leave its posterior draws little to differ on
_LEAST_DEVIATION = 1e-7  # in warped units: a slope over less would be rounding error

Parts = list[tuple[Indices, PosteriorDraw]]  # one draw for some cells, in parts: the columns of each among those cells


class CheapPosterior:
    """That of the cells of one surrogate, which it numbers alike. It has one regime and one group.

    Its draws leave out the cheap model's noise, which says nothing of the costly one. At the ``costly_inputs`` they
    all take the most probable value: the costly runs have shown what is left of its error there.
    """

    def __init__(self, outputs: Outputs, costly_inputs: Array, method: Method, chains: Chains, seed: list[int]) -> None:
        self._costly_inputs = distinct_rows(costly_inputs)
        # Every group of costly cells would otherwise predict with all of these.
        outputs = replace(outputs, groups=outputs.groups[:1])
        self.extremes = np.array(outputs.runs.extremes())  # (2, cells)
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._groups = Groups(outputs, np.full(len(outputs.inputs), True), "cheap ", method, chains, self._rng)
        self.chains = self._groups.chains
        self._last: tuple[Indices, list[Parts]] | None = None

    def draws(self, cells: Indices) -> list[Parts]:
        """Those of some cells, the most probable first."""
        if self._last is None or not np.array_equal(self._last[0], cells):
            sampled = self._groups.draws(cells, len(cells), self._processes, self._seed)
            blocks = [(own, self._smoothed(draws)) for own, draws in sampled]
            count = max(len(draws) for _, draws in blocks)
            drawn = [[(cells.searchsorted(own), each[n % len(each)]) for own, each in blocks] for n in range(count)]
            self._last = cells, drawn
        return self._last[1]

    def _smoothed(self, draws: list[PosteriorDraw]) -> list[PosteriorDraw]:
        draws = [replace(draw, process=draw.process.without_nugget()) for draw in draws]
        values = draws[0].warp.inverse(draws[0].predict(self._costly_inputs)[0].T)
        return [
            replace(
                draw,
                process=draw.process.with_runs_at(self._costly_inputs, weight=0.0).at_rest(),
                outputs=np.vstack([draw.outputs, draw.warp.extended(values)]),
            )
            for draw in draws
        ]

    @cached_property
    def _processes(self) -> list[list[Process]]:
        return self._groups.sampled(_SWEEPS, _DRAWS, self._rng)


def predicted(parts: Parts, points: Array) -> tuple[Array, Array]:
    """A draw's outputs one standard deviation below its mean and above it, (2, points, cells), in the user's units.

    Then that deviation in its warped units, (points, cells).
    """
    cells = sum(len(columns) for columns, _ in parts)
    values, deviations = np.empty((2, len(points), cells)), np.empty((len(points), cells))
    for columns, draw in parts:
        means, own = draw.predict(points)
        own = np.maximum(own, _LEAST_DEVIATION)
        values[..., columns] = draw.warp.inverse(np.array([(means - own).T, (means + own).T]))
        deviations[:, columns] = own.T
    return values, deviations
