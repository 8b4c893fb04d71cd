"""The geometric quantile by averaged Robbins-Monro (Cardot, Cenac and Zitt, 2013)."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point
from otrmquantile._storage.contents import Contents
from otrmquantile._streaming.robbins_monro.geometric_start import Clusters, safe_unit, weighted_median

START = 128  # runs that go to the clusters. If 30% of a stream are outliers, half of these are about once in a million.
_REMEMBERED = 63  # distances, whose median is the scale of the steps to within about a tenth
_GAIN = 3.0  # in scales: the inverse of the loss's curvature is 2 for a round law in a plane, and more for a long one
_DECAY = 0.7  # averaging is efficient for an exponent between 1/2 and 1
_ASTRAY = 8.0  # standard deviations of the iterate: beyond chance, however long the stream
_REWIND, _EARLIEST = 4, 7  # a restart divides the clock, down to where a step is still under one scale


class GeometricTracker:
    """The quantile of the clusters for the first runs, then the weighted mean of the iterates that start from it.

    A run Y of weight w moves the iterate q by min(g s w / v, |Y - q|) ((Y - q) / |Y - q| + u). Here u is the direction,
    s the median of the recent distances, v = sum(w²) / sum(w), and g the gain at the effective number of runs.
    The coverage of a cell is the share of the weight whose runs had a value there.
    """

    def __init__(self, cells: int, direction: Array) -> None:
        """An empty direction stands for zero."""
        self.direction = direction
        self.runs = self.used = 0  # all the runs, and those that have a weight and a value
        self._mean_weight = 0.0
        self._concentration = 0.0  # sum(w²) / sum(w)², the inverse of the effective number of runs
        self._clock = 0  # the runs used, less what restarts took off
        self._averaged = 1.0  # the share of all the weight that is in the mean of the iterates
        self._clusters = Clusters()  # empty after the start
        self._points = np.empty((0, cells))  # after the start: the iterate, the mean of the iterates, the coverage
        self._recent = np.zeros((2, _REMEMBERED))  # distances, and their weights

    def estimate(self) -> Array:
        """NaN in the cells that have had no value."""
        if len(self._points):
            return self._points[1]
        return self._clusters.quantile(self.direction) if self.used else np.full(self._points.shape[1], np.nan)

    def take(self, run: Array, weight: float) -> None:
        """The run has the shape (cells,), and NaN where a value is missing."""
        self.runs += 1
        if weight == 0 or (np.isnan(run[0]) and np.isnan(run).all()):
            return
        if self.used >= START and self._clusters.centres:
            self._start_iterating()
        self.used, self._clock = self.used + 1, self._clock + 1
        self._mean_weight += (weight - self._mean_weight) / self.used
        share = min(weight / self._mean_weight / self.used, 1.0)  # of all the weight so far, whose sum might overflow
        self._concentration = (1 - share) ** 2 * self._concentration + share**2
        if len(self._points):
            self._step(run, weight, share)
        else:
            self._clusters.add(run, share, self.direction)

    def _start_iterating(self) -> None:
        start = self.estimate()
        scale = weighted_median(self._clusters.distances(np.nan_to_num(start)), self._clusters.weights)
        self._recent[0], self._recent[1] = scale, self._mean_weight
        self._clusters, self._points = Clusters(), np.array([start, start, self._clusters.total_coverage()])

    def _step(self, run: Array, weight: float, share: float) -> None:
        """One step of the recursion above. The mean of the iterates starts again if it has gone astray."""
        iterate, mean, _ = self._points
        distance, scale = _distance(run, iterate), weighted_median(*self._recent)
        self._recent[:, (self.used - 1) % _REMEMBERED] = distance, weight
        self._averaged += share * (1 - self._averaged)
        gain = _GAIN * (self._clock / self.used / self._concentration) ** -_DECAY
        step = min(gain * scale * share / self._concentration, distance)
        toward = step / distance if distance else 0.0
        lag = _advance(self._points, run, toward, self.direction, step, share / self._averaged, scale or 1.0)
        # The iterate wanders by about the root of the gain. A mean far beyond that remembers an outlying start.
        if not lag < _ASTRAY**2 * gain:
            mean[:], self._averaged, self._clock = iterate, 1 / self.used, max(self._clock // _REWIND, _EARLIEST)

    def saved(self) -> Contents:
        header = {
            "runs": self.runs,
            "used": self.used,
            "clock": self._clock,
            "averaged": self._averaged,
            "meanWeight": self._mean_weight,
            "concentration": self._concentration,
        }
        arrays = {"direction": self.direction, "points": self._points, "recent": self._recent}
        return Contents(header, arrays) | self._clusters.saved(self._points.shape[1])

    @staticmethod
    def from_saved(contents: Contents, cells: int) -> "GeometricTracker":
        header, given = contents.header, len(contents.arrays["direction"])
        tracker = GeometricTracker(cells, contents.array("direction", np.float64, cells if given else 0).copy())
        tracker.runs, tracker.used, tracker._clock = (int(header[name]) for name in ("runs", "used", "clock"))
        tracker._averaged, tracker._mean_weight, tracker._concentration = (
            float(header[name]) for name in ("averaged", "meanWeight", "concentration")
        )
        tracker._clusters = Clusters.from_saved(contents, cells)
        is_iterating = tracker.used > 0 and not tracker._clusters.centres
        tracker._points = contents.array("points", np.float64, 3 if is_iterating else 0, cells).copy()
        tracker._recent = contents.array("recent", np.float64, 2, _REMEMBERED).copy()
        return tracker


def _distance(run: Array, iterate: Array) -> float:
    """Over the cells that both have, scaled up to all the cells."""
    squared, shared = _known_squares(run, iterate, 1.0)
    if (unit := safe_unit(squared)) != 1:
        squared, shared = _known_squares(run, iterate, 1 / unit)
    return float(unit * squared**0.5 * (len(run) / max(shared, 1)) ** 0.5)


@entry_point
def _known_squares(first: Array, second: Array, factor: float) -> tuple[float, int]:
    squared, shared = 0.0, 0
    for cell in range(len(first)):
        square = ((first[cell] - second[cell]) * factor) ** 2
        squared += square if square == square else 0.0
        shared += square == square
    return squared, shared


@entry_point
def _advance(
    points: Array, run: Array, toward: float, direction: Array, step: float, newest: float, scale: float
) -> float:
    """Move the cells that the run has. Return the squared distance between the iterate and the mean, in scales.

    A cell with a coverage c has had c times the runs: its gain and the newest iterate's share in its mean follow that.
    """
    iterate, mean, coverage = points[0], points[1], points[2]
    lag, inverse = 0.0, 1 / scale
    for cell in range(len(run)):
        if np.isnan(run[cell]):
            coverage[cell] *= 1 - newest
            continue
        if np.isnan(iterate[cell]):  # a cell starts at its first value
            iterate[cell] = mean[cell] = run[cell]
        moved, pushed, share, slowness = toward, step, newest, 1.0
        if coverage[cell] < 1 and newest > 0:  # the power would take most of the time of a run without gaps
            coverage[cell] += newest * (1 - coverage[cell])
            slowness = max(coverage[cell] ** _DECAY, toward)  # never past the run
            moved, pushed, share = toward / slowness, step / slowness, newest / coverage[cell]
        iterate[cell] += moved * (run[cell] - iterate[cell]) + (pushed * direction[cell] if len(direction) else 0.0)
        mean[cell] += share * (iterate[cell] - mean[cell])
        lag += slowness * ((iterate[cell] - mean[cell]) * inverse) ** 2
    return lag
