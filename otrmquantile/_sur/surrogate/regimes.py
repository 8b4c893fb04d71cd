"""The runs of one output, sorted into regimes. A level needs a process for its own regime only, and its borders."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.surrogate.classifier import Classifier
from otrmquantile._sur.surrogate.likelihood import piles_up

FEWEST_IN_REGIME = 5  # runs, before a process is trusted there


def is_sparse(outputs: Array) -> bool:
    """Whether a regime's runs are too few to bound its outputs. Those that pile up at one value are not."""
    return len(outputs) < FEWEST_IN_REGIME and not (piles_up(len(outputs), 1) and np.ptp(outputs) == 0)


class Border(NamedTuple):
    """Where a regime meets another: a higher one if the side is 1, a lower one if it is -1."""

    classifier: Classifier
    side: int


@dataclass(frozen=True, eq=False)
class Regime:
    """A range of outputs over which the model is taken to be smooth."""

    name: str  # empty if it is the only one
    rows: Mask  # of its runs, among the successful ones
    borders: tuple[Border, ...]
    below: Array  # the outputs of the next regimes, which may be none
    above: Array

    def depths(self, points: Array) -> Array:
        """0 within the regime. Elsewhere, the classifier's latent value: negative in a lower regime."""
        depths = np.zeros(len(points))
        for classifier, side in self.borders:
            latent = classifier.predict(points)[0]
            depths = np.where(side * latent > 0, latent, depths)
        return depths

    def bounded(self, values: Array) -> Array:
        """The values, held short of the runs of the next regimes."""
        return values.clip(self.below.max(initial=-np.inf), self.above.min(initial=np.inf))

    @property
    def reach(self) -> tuple[float, float]:
        """How far an interval may go that leaves the regime: to the middle of the next one, if that is known."""
        low = -np.inf if is_sparse(self.below) else np.median(self.below)
        high = np.inf if is_sparse(self.above) else np.median(self.above)
        return low, high

    def with_pending_runs(self, points: Array) -> "Regime":
        borders = (Border(classifier.with_pending_runs(points), side) for classifier, side in self.borders)
        return replace(self, borders=tuple(borders)) if len(points) else self


class Regimes:
    """The regimes of some runs, each of which has an output. A cut is the greatest output of a regime but the last."""

    def __init__(self, domain: Domain, inputs: Array, outputs: Array, cuts: Array) -> None:
        self._domain = domain
        self._inputs = inputs
        self._cuts = cuts
        self._classifiers: dict[int, Classifier] = {}
        self.outputs = outputs
        self.of_runs = np.searchsorted(cuts, outputs)

    @cached_property
    def masses(self) -> Array:
        """The share of the domain that is nearest to each run."""
        return self._domain.masses(self._inputs)

    def __len__(self) -> int:
        return len(self._cuts) + 1

    def __getitem__(self, index: int) -> Regime:
        sides = [(cut, side) for cut, side in ((index - 1, -1), (index, 1)) if 0 <= cut < len(self._cuts)]
        return Regime(
            f"regime {index} of {len(self)}, " if len(self) > 1 else "",
            self.of_runs == index,
            tuple(Border(self.classifier(cut), side) for cut, side in sides),
            *(self.outputs[self.of_runs == index + step] for step in (-1, 1)),
        )

    def is_sparse(self, index: int) -> bool:
        """Whether one of several regimes has too few runs."""
        return len(self) > 1 and is_sparse(self.outputs[self.of_runs == index])

    def are_predictable(self) -> bool:
        """Whether, at every cut, the other runs foretell the side of most of the runs on each side."""
        for cut in range(len(self._cuts)):
            is_above = self.of_runs > cut
            is_right = (self.classifier(cut).leave_one_out_scores() > 0) == is_above
            if min(is_right[is_above].mean(), is_right[~is_above].mean()) <= 0.5:
                return False
        return True

    def nearest_to(self, output: float) -> int:
        """The regime of the run whose output is nearest."""
        within = np.clip(output, self.outputs.min(), self.outputs.max())
        return int(self.of_runs[np.abs(self.outputs - within).argmin()])

    def of_points(self, points: Array) -> Indices:
        """The regime of each point."""
        are_above = [self.classifier(cut).predict(points)[0] > 0 for cut in range(len(self._cuts))]
        return np.reshape(are_above, (-1, len(points))).sum(axis=0, dtype=np.int64)

    def classifier(self, cut: int) -> Classifier:
        if cut not in self._classifiers:
            self._classifiers[cut] = Classifier.fitted(self._domain, self._inputs, self.of_runs > cut)
        return self._classifiers[cut]
