"""The correlations of the default kernels, in a form that lets one scale change without a pass over the others.

They are those of OpenTURNS' covariance models, which take ten times as long and cannot be updated.
Each is a polynomial times an exponential (Rasmussen and Williams, 2006, section 4.2).
"""

from typing import NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.compiled import entry_point


class Terms(NamedTuple):
    """What the inputs contribute to each pair of points. Both have the shape (left points, right points)."""

    sums: Array  # of the squared gaps for a radial kernel, and of the gaps for a product
    products: Array  # of the polynomials of a product; empty for a radial kernel

    def replacing(self, old: "Terms", new: "Terms") -> "Terms":
        """With one input's own terms exchanged for others."""
        return Terms(np.abs(self.sums - old.sums + new.sums), self.products / old.products * new.products)


class Family(NamedTuple):
    """A Matern kernel of the distance, or a product of one for each input."""

    smoothness: float  # nu: 1.5, 2.5, or infinity for the squared exponential
    is_product: bool

    def terms(self, left: Array, right: Array, caps: Array) -> Terms:
        """The terms of points over their scales, (left points, inputs) and (right points, inputs).

        A gap along an input counts up to its cap.
        """
        stretch = np.sqrt(0.5 if np.isinf(self.smoothness) else 2 * self.smoothness)
        shape = len(left), len(right)
        terms = Terms(np.zeros(shape), np.ones(shape if self.is_product else (0, 0)))
        left, right = np.multiply(left, stretch, order="C"), np.multiply(right.T, stretch, order="C")
        _accumulate(left, right, caps * stretch, self.is_product, self._square_coefficient, *terms)
        return terms

    def correlation(self, terms: Terms) -> Array:
        """The correlation of each pair of points. It is worked out in place, since most of a study's time goes here."""
        is_radial_matern = not (self.is_product or np.isinf(self.smoothness))
        distances = np.sqrt(terms.sums) if is_radial_matern else terms.sums
        correlations = np.negative(distances)
        np.exp(correlations, out=correlations)
        if is_radial_matern:
            _times_polynomial(correlations, distances, self._square_coefficient)
        elif self.is_product:
            _times_products(correlations, terms.products)
        return correlations

    def model(self, scales: Array) -> ot.CovarianceModel:
        """The same correlation, as OpenTURNS has it."""
        if np.isinf(self.smoothness):
            return ot.CovarianceModel(ot.SquaredExponential(scales.tolist()))
        if self.is_product:
            factors = [ot.MaternModel([scale], self.smoothness) for scale in scales.tolist()]
            return ot.CovarianceModel(ot.ProductCovarianceModel(factors))
        return ot.CovarianceModel(ot.MaternModel(scales.tolist(), self.smoothness))

    @property
    def _square_coefficient(self) -> float:
        """The polynomial is 1 + r for nu = 3/2, and 1 + r + r^2 / 3 for nu = 5/2."""
        return 1 / 3 if self.smoothness == 2.5 else 0.0


@entry_point
def _accumulate(
    left: Array, right: Array, caps: Array, is_product: bool, square: float, sums: Array, products: Array
) -> None:
    """``right`` has a row for each input, so that the inner loops are vectorised."""
    for row in range(len(left)):
        for column in range(len(right)):
            own, cap = left[row, column], caps[column]
            others, row_sums = right[column], sums[row]
            if is_product:
                row_products = products[row]
                for index in range(len(others)):
                    gap = min(abs(others[index] - own), cap)
                    row_sums[index] += gap
                    row_products[index] *= 1 + gap * (1 + square * gap)
            else:
                for index in range(len(others)):
                    row_sums[index] += min(abs(others[index] - own), cap) ** 2


@entry_point
def _times_polynomial(exponentials: Array, distances: Array, square: float) -> None:
    for row in range(len(distances)):
        own, row_distances = exponentials[row], distances[row]
        for index in range(len(own)):
            own[index] *= 1 + row_distances[index] * (1 + square * row_distances[index])


@entry_point
def _times_products(exponentials: Array, products: Array) -> None:
    """Far out, an infinite polynomial may meet a null exponential."""
    for row in range(len(products)):
        own, row_products = exponentials[row], products[row]
        for index in range(len(own)):
            own[index] = own[index] * row_products[index] if own[index] > 0 else 0.0
