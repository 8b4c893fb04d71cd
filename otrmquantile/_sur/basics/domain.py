"""The geometry of the inputs, so that nothing else depends on their units."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Mask

_IGNORED = 1e12  # over so many times its own size, a constant input adds nothing to a distance
_WIDER = 2.0  # runs that spread over so many times the range of a sample of the law set the geometry themselves
_FEWEST_DIGITS = 3  # that a text file is taken to keep
MOST_CATEGORIES, FEW_CATEGORIES = 100, 16  # long lists of them are numbered, or else they are a grid
_LEAST_MASS = 1e-12  # of a run, so that any set of runs has a mean


class Domain:
    """Where the model is studied: a centre and a width for each input.

    ``reference`` (points, inputs) is a sample that is spread over the domain, and ``bounds`` (2, inputs) holds it.
    ``categories`` has the values of each input that may be categorical: it takes few, and is no known count.
    ``spacings`` has the least gap between those values, and is zero for any other input.
    """

    def __init__(self, reference: Array, bounds: Array, categories: dict[int, Array]) -> None:
        self.reference = reference
        self.bounds = bounds
        self._categories = categories
        self.spacings = np.zeros(reference.shape[1])
        for index, values in categories.items():
            if len(values) > 2 and may_be_categories(values):  # two values are in no order anyway
                self.spacings[index] = np.diff(values).min()
        self.inputs = reference.shape[1]
        self.varies: Mask = bounds[1] > bounds[0]
        self.dimension = max(int(self.varies.sum()), 1)
        # Quantiles rather than moments, which a heavy tail may not have.
        low, self.centre, high = np.quantile(reference, [0.1, 0.5, 0.9], axis=0)
        widths = np.where(high > low, (high - low) / (2 * ndtri(0.9)), bounds[1] - bounds[0])
        self.widths: Array = np.where(self.varies, widths, _IGNORED * np.maximum(np.abs(self.centre), 1))

    def including(self, inputs: Array) -> "Domain":
        """The domain grown to hold runs (runs, inputs) far beyond it, as when they vary an input that the law pins."""
        reference, bounds = self.reference.copy(), self.bounds.copy()
        for index in np.flatnonzero(((inputs < bounds[0]) | (inputs > bounds[1])).any(axis=0)):
            values = inputs[:, index]
            nearest = values.clip(*bounds[:, index])
            # Only the distinct values beyond it count, so the runs that are then chosen within it change nothing.
            beyond = np.unique(values[~_are_roundings(values, nearest)])
            own = reference[:, index]
            if np.ptp(np.append(own, beyond)) > _WIDER * np.ptp(own):
                values = np.append(beyond, self.centre[index])
                reference[:, index] = np.random.default_rng(index).choice(values, len(reference))
                bounds[:, index] = min(bounds[0, index], values.min()), max(bounds[1, index], values.max())
        categories = {
            index: _with_new_values(values, inputs[:, index])
            for index, values in self._categories.items()
            if not _is_interpolated(values, inputs[:, index])
        }
        has_new_categories = any(len(values) > len(self._categories[index]) for index, values in categories.items())
        return (
            Domain(reference, bounds, categories)
            if has_new_categories or not np.array_equal(bounds, self.bounds)
            else self
        )

    def distances(self, points: Array, others: Array) -> Array:
        """The distances in widths, with the shape (points, others)."""
        return cdist((points - self.centre) / self.widths, (others - self.centre) / self.widths)

    def clearance(self, points: Array, others: Array) -> Array:
        """The distance from each point to the nearest of the others."""
        return self.distances(points, others).min(axis=1, initial=np.inf)

    def nearest_shares(self, points: Array, inputs: Array) -> Array:
        """For each run (runs, inputs), the share of some points that are nearest to it."""
        return np.bincount(self.distances(points, inputs).argmin(axis=1), minlength=len(inputs)) / len(points)

    def masses(self, inputs: Array) -> Array:
        """For each run, the share of the domain that is nearest to it."""
        masses = self.nearest_shares(self.reference, inputs) + _LEAST_MASS
        return masses / masses.sum()


def may_be_categories(values: Array) -> bool:
    """Whether some distinct values are few enough to name materials, outages or the like."""
    return len(values) <= (MOST_CATEGORIES if (values == np.rint(values)).all() else FEW_CATEGORIES)


def are_among(values: Array, others: Array) -> Mask:
    """Whether each value is one of some others, but for the rounding of either."""
    if len(others) == 0:
        return np.full(len(values), False)
    nearest = others[np.abs(values[:, None] - others).argmin(axis=1)]
    return _are_roundings(values, nearest) | _are_roundings(nearest, values)


def _is_interpolated(values: Array, of_runs: Array) -> bool:
    """Whether a law holds an input at one fraction that no run has. It is then a quantity, and names no case."""
    return len(values) == 1 and values[0] % 1 != 0 and not are_among(values, of_runs)[0]


def are_same_points(points: Array, point: Array) -> Mask:
    """Whether each of some points is another one, but for the rounding of either."""
    are_same = np.asarray(np.isclose(points, point, rtol=0.01, atol=0).all(axis=1))
    for row in np.flatnonzero(are_same):
        are_same[row] = (_are_roundings(points[row], point) | _are_roundings(point, points[row])).all()
    return are_same


def _with_new_values(known: Array, values: Array) -> Array:
    new = np.setdiff1d(values, known)
    return np.union1d(known, new[~are_among(new, known)])


def _are_roundings(values: Array, exact: Array) -> Mask:
    """Whether each value is the exact one as a text file, or single precision, may have kept it."""
    are_roundings = np.isclose(values, exact, rtol=1e-6, atol=0)
    for digits in range(_FEWEST_DIGITS, 7):
        are_roundings |= values == [float(f"{value:.{digits}g}") for value in exact]
    return are_roundings
