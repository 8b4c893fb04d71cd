"""The answers for a model without noise whose possible inputs have all been run."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.domain import Domain
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.inference.empirical import EmpiricalEstimate
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.population.space import InputSpace


class ExactLaw:
    """The law of the outputs (possible inputs, cells), each with its probability."""

    def __init__(self, outputs: Array, probabilities: Array) -> None:
        self._runs = EmpiricalEstimate(outputs, probabilities, counts_missing=False)

    @staticmethod
    def of(space: InputSpace, domain: Domain, runs: Runs, cells: Indices) -> "ExactLaw | None":
        """None unless every input has a run, with a value in each cell."""
        if space.table is None or runs.done.sum() < len(space.table[0]):
            return None
        points, probabilities = space.table
        distances = domain.distances(points, runs.inputs[runs.done])
        outputs = runs.values(cells)[distances.argmin(axis=1)]
        if distances.min(axis=1).max() >= 1e-9 or np.isnan(outputs).any():
            return None
        return ExactLaw(outputs, probabilities)

    def quantile(self, level: float) -> Intervals:
        return Intervals.exact(self._runs.quantile(level).values)

    def exceedance(self, thresholds: Array) -> Intervals:
        return Intervals.exact(self._runs.exceedance(thresholds).values)

    def superquantile(self, level: float) -> Intervals:
        return Intervals.exact(self._runs.superquantile(level).values)
