"""The geometric quantile by averaged Robbins-Monro (Cardot, Cenac and Zitt, 2013)."""

import numpy as np
from scipy.linalg import norm

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point
from otrmquantile._storage.contents import Contents

_KEPT = 7  # the first runs, whose exact quantile is the start
_REMEMBERED = 63  # distances, whose median is the scale of the steps
_GAIN, _DECAY = 2.0, 0.7
_ASTRAY = 8.0


class GeometricTracker:
    def __init__(self, cells: int, direction: Array) -> None:
        """An empty direction stands for zero."""
        self.direction, self.runs = direction, 0
        self._clock = self._averaged = _KEPT
        self._points = np.empty((0, cells))  # the first runs; later the iterate and the mean of the iterates
        self._distances = np.full(_REMEMBERED, np.nan)

    def estimate(self) -> Array:
        return self._points[1] if self.runs > _KEPT else exact_quantile(self._points, self.direction)

    def take(self, run: Array) -> None:
        if self.runs < _KEPT:
            self._points, self.runs = np.vstack([self._points, run]), self.runs + 1
            return
        if self.runs == _KEPT:
            start = self.estimate()
            self._distances[:_KEPT] = [_distance(point, start) for point in self._points]
            self._points = np.array([start, start])
        iterate, mean = self._points
        known = np.sort(self._distances[: self.runs])
        distance, scale = _distance(run, iterate), known[len(known) // 2]
        self._distances[self.runs % _REMEMBERED] = distance
        self.runs, self._clock, self._averaged = self.runs + 1, self._clock + 1, self._averaged + 1
        gain = _GAIN * self._clock**-_DECAY
        step = min(gain * scale, distance)
        lag = _advance(
            iterate,
            mean,
            run,
            step / distance if distance else 0.0,
            self.direction,
            step,
            1 / self._averaged,
            scale or 1.0,
        )
        # The iterate wanders by about the root of the gain. A mean far beyond that remembers a wild start.
        if not lag < _ASTRAY**2 * gain:
            mean[:], self._averaged, self._clock = iterate, 1, max(self._clock // 4, _KEPT)

    def saved(self) -> Contents:
        header = {"runs": self.runs, "clock": self._clock, "averaged": self._averaged}
        return Contents(header, {"direction": self.direction, "points": self._points, "distances": self._distances})

    @staticmethod
    def from_saved(contents: Contents, cells: int) -> "GeometricTracker":
        header, given = contents.header, len(contents.arrays["direction"])
        tracker = GeometricTracker(cells, contents.array("direction", np.float64, cells if given else 0).copy())
        tracker.runs, tracker._clock, tracker._averaged = (int(header[name]) for name in ("runs", "clock", "averaged"))
        tracker._points = contents.array(
            "points", np.float64, 2 if tracker.runs > _KEPT else tracker.runs, cells
        ).copy()
        tracker._distances = contents.array("distances", np.float64, _REMEMBERED).copy()
        return tracker


def _distance(first: Array, second: Array) -> float:
    squared = _squared_distance(first, second)
    return float(np.sqrt(squared) if 1e-280 < squared < np.inf else norm(first - second))  # that one cannot overflow


@entry_point
def _squared_distance(first: Array, second: Array) -> float:
    # Two sums, so that each addition need not wait for the last.
    even, odd = (first[-1] - second[-1]) ** 2 if len(first) % 2 else 0.0, 0.0
    for cell in range(0, len(first) - 1, 2):
        even += (first[cell] - second[cell]) ** 2
        odd += (first[cell + 1] - second[cell + 1]) ** 2
    return even + odd


@entry_point
def _advance(
    iterate: Array, mean: Array, run: Array, share: float, direction: Array, step: float, newest: float, scale: float
) -> float:
    """Return the squared distance between the iterate and the mean, in scales."""
    lag, inverse = 0.0, 1 / scale
    for cell in range(len(run)):
        iterate[cell] += share * (run[cell] - iterate[cell]) + (step * direction[cell] if len(direction) else 0.0)
        mean[cell] += newest * (iterate[cell] - mean[cell])
        lag += ((iterate[cell] - mean[cell]) * inverse) ** 2
    return lag


def exact_quantile(runs: Array, direction: Array) -> Array:
    """Of a few runs, by Weiszfeld's iteration with the step of Vardi and Zhang (2000) off a run."""
    centre = runs[
        np.argmin(
            [
                np.median([_distance(run, other) for other in runs])
                + 1e-9 * sum(_distance(run, other) for other in runs)
                for run in runs
            ]
        )
    ]
    # In the few dimensions that the runs span, where an iteration costs nothing.
    basis, coordinates = np.linalg.qr(np.vstack([runs - centre, direction if len(direction) else 0 * centre]).T)
    points, pull, quantile = coordinates.T[:-1], len(runs) * coordinates.T[-1], np.zeros(len(coordinates))
    for _ in range(300):
        distances = np.hypot.reduce(np.abs(points - quantile), axis=1)
        is_apart = distances > 0
        force = pull + np.sum((points - quantile)[is_apart] / distances[is_apart, None], axis=0)
        if norm(force) <= np.count_nonzero(~is_apart) + 1e-12:
            break
        nearest = distances[is_apart].min()
        quantile += (
            (1 - np.count_nonzero(~is_apart) / norm(force)) * force * nearest / np.sum(nearest / distances[is_apart])
        )
    return centre + basis @ quantile
