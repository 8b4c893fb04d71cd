"""The first runs of a geometric quantile, summarised so that no order of arrival can hide their majority."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import norm

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point
from otrmquantile._storage.contents import Arrays, Contents

Coverage = NDArray[np.float32]

_ROOM = 16  # clusters, of 12 bytes a cell each. When they are full, merging halves their number.
_MERGE_ITERATIONS = 6  # a merge needs the quantile only to within a fraction of the spread
_ITERATIONS, _TOLERANCE = 300, 1e-10  # Weiszfeld's iteration is slow next to a run, where little is left to gain


class Clusters:
    """Weighted runs, of which the nearest are merged when room runs out.

    A cluster of weight w, centre m and radius r stands for its runs by the loss w D, where D² = |m - q|² + r².
    Seen from afar it pulls with its whole weight, so the quantile leaves outliers as soon as they are a minority.

    The centres and the coverage, which is the share of a cluster that has a value in a cell, have a row (cells,) for
    each cluster. A centre is 0 where its coverage is. The weights and the radii have the shape (clusters,).
    """

    def __init__(self) -> None:
        self.centres: list[Array] = []
        self.coverage: list[Coverage] = []
        self.weights, self.radii = np.empty(0), np.empty(0)

    def add(self, run: Array, share: float, direction: Array) -> None:
        """Take a run that has this share of all the weight so far."""
        if len(self.centres) == _ROOM:
            self._halve(direction)
        is_known = ~np.isnan(run)
        self.centres.append(np.where(is_known, run, 0.0))
        self.coverage.append(is_known.astype(np.float32))
        self.weights, self.radii = np.append(self.weights * (1 - share), share), np.append(self.radii, 0.0)

    def quantile(self, direction: Array) -> Array:
        """The minimiser of the loss, with NaN in the cells that no run has."""
        quantile, is_known = self._minimiser(direction, self._separations(), _ITERATIONS)
        return np.where(is_known, quantile, np.nan)

    def total_coverage(self) -> Coverage:
        """Of all the runs: (cells,)."""
        total = np.zeros(len(self.coverage[0]))
        for weight, coverage in zip(self.weights, self.coverage, strict=True):
            total += weight * coverage.astype(np.float64)
        return total.astype(np.float32)

    def distances(self, point: Array) -> Array:
        """D for each cluster."""
        everywhere = np.ones(len(point), np.float32)
        pairs = zip(self.centres, self.coverage, strict=True)
        return np.hypot([_distance(centre, coverage, point, everywhere) for centre, coverage in pairs], self.radii)

    def _separation(self, i: int, j: int) -> float:
        return _distance(self.centres[i], self.coverage[i], self.centres[j], self.coverage[j])

    def _separations(self) -> Array:
        """Between the centres: (clusters, clusters)."""
        separations = np.zeros((len(self.centres),) * 2)
        for i, j in combinations(range(len(self.centres)), 2):
            separations[i, j] = separations[j, i] = self._separation(i, j)
        return separations

    def _minimiser(self, direction: Array, separations: Array, iterations: int) -> tuple[Array, NDArray[np.bool_]]:
        """By Weiszfeld's iteration, with the step of Vardi and Zhang (2000) off a run. Also the cells with a value."""
        # Start among the majority: the way back from an outlier takes iterations in proportion to its logarithm.
        quantile, mass = np.zeros((2, len(self.centres[0])))
        for index in np.argsort([weighted_median(row, self.weights) for row in separations], kind="stable"):
            np.copyto(quantile, self.centres[index], where=mass == 0)
            mass += self.weights[index] * self.coverage[index]
        pull = mass * direction if len(direction) else np.zeros_like(mass)
        for _ in range(iterations):
            distances = self.distances(quantile)
            if not distances.any():
                break
            nearest = distances[distances > 0].min()  # the unit of length, so that no inverse overflows
            force, stiffness, held = pull.copy(), np.zeros_like(mass), np.zeros_like(mass)
            for centre, coverage, weight, distance in zip(
                self.centres, self.coverage, self.weights, distances, strict=True
            ):
                if distance > 0:
                    _attract(force, stiffness, quantile, centre, coverage, weight, distance, nearest)
                else:
                    held += weight * coverage
            if _move(quantile, force, stiffness, held, norm(force, check_finite=False), nearest) <= _TOLERANCE:
                break
        return quantile, mass > 0

    def _halve(self, direction: Array) -> None:
        """Merge pairs, first those that are light and, seen from the quantile, close together."""
        separations = self._separations()
        distances = self.distances(self._minimiser(direction, separations, _MERGE_ITERATIONS)[0])
        alive = list(range(_ROOM))
        while len(alive) > _ROOM // 2:
            first, second = np.array(list(combinations(alive, 2))).T
            # A path through the quantile bounds the separation, also of clusters that share no cell.
            detour = distances[first] + distances[second]
            apart = np.minimum(separations[first, second], detour)
            angles = np.divide(apart, detour, out=np.zeros_like(apart), where=detour > 0)
            best = np.argmin(np.minimum(self.weights[first], self.weights[second]) * angles**2)
            i, j = first[best], second[best]
            self._merge(i, j, apart[best], distances)
            alive.remove(j)
            for other in set(alive) - {i}:
                separations[i, other] = separations[other, i] = self._separation(i, other)
        self.centres, self.coverage = [self.centres[i] for i in alive], [self.coverage[i] for i in alive]
        self.weights, self.radii = self.weights[alive], self.radii[alive]

    def _merge(self, i: int, j: int, separation: float, distances: Array) -> None:
        """Put j into i, keeping the sums of w, of w / D and of the force w (m - q) / D at the quantile q.

        With shares a and b in proportion to w / D, the centre is a m_i + b m_j, and
        r² = a r_i² + b r_j² + a b (|m_i - m_j|² - (D_i - D_j)²). So an outlier moves a centre no more than any other.
        """
        pair = [i, j]
        shares = self.weights[pair] * distances[[j, i]]
        a, b = shares / shares.sum() if shares.any() else (0.5, 0.5)
        lengths = np.array([*self.radii[pair], separation, distances[i] - distances[j]])
        unit = np.abs(lengths).max() or 1.0
        self.radii[i] = unit * np.sqrt(max(np.dot([a, b, a * b, -a * b], (lengths / unit) ** 2), 0))
        _blend(self.centres[i], self.coverage[i], a, self.centres[j], self.coverage[j], b)
        self.weights[i], distances[i] = self.weights[pair].sum(), a * distances[i] + b * distances[j]

    def saved(self, cells: int) -> Contents:
        arrays: Arrays = {
            "clusters/centres": np.array(self.centres, np.float64).reshape(-1, cells),
            "clusters/coverage": np.array(self.coverage, np.float32).reshape(-1, cells),
        }
        return Contents({}, arrays | {"clusters/weights": self.weights, "clusters/radii": self.radii})

    @staticmethod
    def from_saved(contents: Contents, cells: int) -> "Clusters":
        clusters = Clusters()
        clusters.weights = contents.array("clusters/weights", np.float64, None).copy()
        count = len(clusters.weights)
        clusters.radii = contents.array("clusters/radii", np.float64, count).copy()
        clusters.centres = [row.copy() for row in contents.array("clusters/centres", np.float64, count, cells)]
        clusters.coverage = [row.copy() for row in contents.array("clusters/coverage", np.float32, count, cells)]
        return clusters


def weighted_median(values: Array, weights: Array) -> float:
    """The upper one, whichever way the sum of exactly half of the weights is rounded."""
    order = values.argsort()
    masses = (weights[order] / weights.max()).cumsum()
    return float(values[order[masses.searchsorted(masses[-1] * (0.5 + 1e-9))]])


def safe_unit(squared: float) -> float:
    """A unit of length in which this sum of squares neither overflows nor loses digits to underflow."""
    return 2.0**600 if squared == np.inf else 2.0**-600 if squared < 1e-280 else 1.0


def _distance(first: Array, first_coverage: Coverage, second: Array, second_coverage: Coverage) -> float:
    """Over the cells that both have, scaled up to all the cells. It is infinite if they share none."""
    squared, shared = _shared_squares(first, first_coverage, second, second_coverage, 1.0)
    unit = safe_unit(squared)
    if unit != 1:
        squared, shared = _shared_squares(first, first_coverage, second, second_coverage, 1 / unit)
    return float(unit * squared**0.5 * (len(first) / shared) ** 0.5) if shared else np.inf


@entry_point
def _shared_squares(
    first: Array, first_coverage: Coverage, second: Array, second_coverage: Coverage, factor: float
) -> tuple[float, float]:
    """The sum of the squared differences times ``factor``, each weighing the coverage of both; and that weight."""
    squared, shared = 0.0, 0.0
    for cell in range(len(first)):
        both = np.float64(first_coverage[cell]) * second_coverage[cell]
        squared += both * ((first[cell] - second[cell]) * factor) ** 2 if both > 0 else 0.0
        shared += both
    return squared, shared


@entry_point
def _attract(
    force: Array,
    stiffness: Array,
    quantile: Array,
    centre: Array,
    coverage: Coverage,
    weight: float,
    distance: float,
    unit: float,
) -> None:
    """Add w (m - q) / D to the force, and w / D to the stiffness, with D in units for the latter."""
    closeness = unit / distance
    for cell in range(len(force)):
        force[cell] += weight * coverage[cell] * (centre[cell] - quantile[cell]) / distance
        stiffness[cell] += weight * coverage[cell] * closeness


@entry_point
def _move(quantile: Array, force: Array, stiffness: Array, held: Array, strength: float, unit: float) -> float:
    """Yield to the force, less the weight that is held at the quantile itself. Return the longest move, in units."""
    longest = 0.0
    for cell in range(len(force)):
        if stiffness[cell] > 0 and strength > held[cell]:
            move = (1 - held[cell] / strength) * force[cell] / stiffness[cell]
            quantile[cell] += move * unit
            longest = max(longest, abs(move))
    return longest


@entry_point
def _blend(centre: Array, coverage: Coverage, a: float, other: Array, other_coverage: Coverage, b: float) -> None:
    """Make the first centre the mean of the two, with the shares a and b times their coverage in each cell."""
    for cell in range(len(centre)):
        own, added = a * coverage[cell], b * other_coverage[cell]
        if added > own:  # from the heavier end, or the rounding of an outlying value would remain
            centre[cell] = other[cell] + own / (own + added) * (centre[cell] - other[cell])
        elif added > 0:
            centre[cell] += added / (own + added) * (other[cell] - centre[cell])
        coverage[cell] = own + added
