"""The likelihood: how a run shows a smooth latent value. It may censor it at a floor or a ceiling, and round it."""

from dataclasses import dataclass, replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask

_ON_A_STEP = 2e-3  # of a step: single precision keeps a rounded value that near, and chance seldom brings one there
_FINEST = 2000  # steps over the range of the runs: finer ones are a slight nugget like any other
_LEAST_GAP_STEPS = 3  # the two nearest runs are at most so many steps apart, unless the steps are finer than that
_KEPT_DIGITS = 12  # of a rounded value, which drops the error of adding up steps


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The floor, the ceiling and the step of each cell. Those that it lacks are infinite, or zero for the step.

    ``choices`` has the values of a lone cell that takes only a few, unevenly spaced, as the sizes in a catalogue are.
    """

    floor: Array
    ceiling: Array
    step: Array
    origin: Array  # a value on the steps
    choices: Array | None = None

    @staticmethod
    def exact(cells: int) -> "Likelihood":
        return Likelihood(np.full(cells, -np.inf), np.full(cells, np.inf), np.zeros(cells), np.zeros(cells))

    @staticmethod
    def of(outputs: Array) -> "Likelihood":
        """The likelihood that some outputs (runs, cells) show."""
        ordered = np.sort(outputs, axis=0)
        least, greatest = ordered[0], ordered[-1]
        step, choices = _steps(ordered), None
        if len(step) == 1 and _is_catalogue(ordered[:, 0], step[0]):
            choices = np.unique(ordered)
            step = np.median(np.diff(choices), keepdims=True)
        is_inner = (least < ordered) & (ordered < greatest)
        usual = np.max(_repeats(ordered), axis=0, where=is_inner, initial=1)

        def limit(end: Array, otherwise: float) -> Array:
            # A smooth value is never exactly zero, so one such run is enough.
            is_limit = piles_up(np.sum(ordered == end, axis=0), usual) | ((end == 0) & (step == 0))
            return np.where(is_limit & (least < greatest), end, otherwise)

        return Likelihood(limit(least, -np.inf), limit(greatest, np.inf), step, least, choices)

    def observed(self, latent: Array) -> Array:
        """What runs would show of latent values. The cell is the last axis."""
        return self.bounded(self._rounded(latent))

    def bounded(self, latent: Array) -> Array:
        return np.clip(latent, self.floor, self.ceiling)

    def sides(self, outputs: Array) -> Indices:
        """For outputs (runs, cells): -1 on a floor, 1 on a ceiling, and 0 where the run shows the latent value."""
        sides = np.select([outputs == self.floor, outputs == self.ceiling], [-1, 1], 0)
        sides[:, sides.all(axis=0)] = 0  # with no run in between, nothing shows a slope
        return sides

    def rounding_only(self, cells: Mask) -> "Likelihood":
        """The same, with no rounding in the other cells."""
        return replace(self, step=np.where(cells, self.step, 0), choices=self.choices if cells.all() else None)

    def alternative(self, outputs: Array) -> "Likelihood":
        """The alternative reading of what the runs leave open.

        Decimals may have been dropped by the file, and not by the model. An output that has kept its sign may stop
        at zero.
        """
        floor = np.where((outputs > 0).all(axis=0), np.maximum(self.floor, 0), self.floor)
        ceiling = np.where((outputs < 0).all(axis=0), np.minimum(self.ceiling, 0), self.ceiling)
        decimals = -np.log10(np.where(self.step > 0, self.step, 1))
        is_printed = (decimals > 0.5) & np.isclose(decimals, decimals.round(), atol=_ON_A_STEP)
        return replace(self.rounding_only(~is_printed), floor=floor, ceiling=ceiling)

    def _rounded(self, latent: Array) -> Array:
        if self.choices is not None:
            nearest = self.choices[np.searchsorted(self.choices[:-1] + np.diff(self.choices) / 2, latent)]
            margin = self.step / 2
            return np.where((self.choices[0] - margin < latent) & (latent < self.choices[-1] + margin), nearest, latent)
        if not self.step.any():
            return latent
        step = np.where(self.step > 0, self.step, 1)
        scale = 10.0 ** (_KEPT_DIGITS - np.ceil(np.log10(np.abs(self.origin) + step))).clip(-290, 290)
        with np.errstate(over="ignore"):
            rounded = np.rint((self.origin + step * np.rint((latent - self.origin) / step)) * scale) / scale
        return np.where((self.step > 0) & np.isfinite(rounded), rounded, latent)


def piles_up(count: Indices | int, usual: Indices | int) -> Mask:
    """Whether a value comes back far more often than any other. Two runs alone may be a symmetry of the model."""
    return np.asarray(count > 2 * usual)


def _repeats(ordered: Array) -> Indices:
    """For sorted columns, how many runs up to each one share its value."""
    rows = np.arange(len(ordered))[:, None]
    is_first = np.diff(ordered, axis=0, prepend=-np.inf) > 0
    return rows + 1 - np.maximum.accumulate(np.where(is_first, rows, 0), axis=0)


def _steps(ordered: Array) -> Array:
    """For sorted columns, the greatest step of which every gap is a multiple; 0 if there is none."""
    gaps = np.diff(ordered, axis=0)
    span = ordered[-1] - ordered[0]
    least_gap = gaps.min(axis=0, where=gaps > 0, initial=np.inf)
    distinct = 1 + np.count_nonzero(gaps, axis=0)
    # Two values lie on any steps, and three on some by chance.
    cells = np.flatnonzero((distinct >= 3) & (len(ordered) >= 5) & (span / _FINEST <= least_gap))
    steps = np.zeros(ordered.shape[1])
    for parts in range(_LEAST_GAP_STEPS, 0, -1):
        step = span[cells] / np.rint(parts * span[cells] / least_gap[cells])
        counts = (ordered[:, cells] - ordered[0, cells]) / step
        fits = (np.abs(counts - np.rint(counts)) < _ON_A_STEP).all(axis=0)
        steps[cells[fits]] = step[fits]
    return steps


def lie_on_a_grid(inputs: Array) -> bool:
    """Whether every input of some runs (runs, inputs) moves in even steps. Their outputs may then do so by design."""
    ordered = np.sort(inputs, axis=0)
    has_few_values = np.count_nonzero(np.diff(ordered, axis=0), axis=0) < 2
    return bool((has_few_values | (2 * len(inputs) * _steps(ordered) >= np.ptp(ordered, axis=0))).all())


def _is_catalogue(outputs: Array, step: float) -> bool:
    """Whether the values between the extremes come again and again, and are further apart than any common step."""
    values, counts = (each[1:-1] for each in np.unique(outputs, return_counts=True))
    is_tied = counts > 1
    if is_tied.sum() < 2 or counts[is_tied].sum() <= counts.sum() / 2:
        return False
    return bool(np.diff(values[is_tied]).min() > 1.5 * step)
