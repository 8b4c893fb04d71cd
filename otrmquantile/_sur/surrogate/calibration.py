"""What leave-one-out errors say of a surrogate's own standard deviations."""

import numpy as np

from otrmquantile._core.arrays import Array

_SIMILAR = 0.3  # outputs this close, in standard deviations, are taken to be predicted equally well


class Calibration:
    def __init__(self, outputs: Array, errors: Array, deviations: Array) -> None:
        self._outputs, self._deviations = outputs, deviations
        self.residuals = np.divide(errors, self._deviations, out=np.zeros_like(errors), where=self._deviations > 0)
        self.score = float(1 - np.mean(errors**2) / np.var(outputs)) if np.ptp(outputs) else float("nan")
        self._knots = np.unique(outputs)
        likeness = self._likeness(self._knots)
        # One imaginary run with a residual of 1 stands for the surrogate where no run is similar.
        self._factors = np.sqrt((likeness @ self.residuals**2 + 1) / (likeness.sum(axis=1) + 1))

    def factor(self, outputs: Array) -> Array:
        """Kappa: by how much s is too small, judged on the runs with a similar output."""
        return np.interp(outputs, self._knots, self._factors)

    def witnesses(self, output: float) -> float:
        """The number of runs behind that factor."""
        return float(self._likeness(np.array([output])).sum())

    def _likeness(self, outputs: Array) -> Array:
        return np.exp(-0.5 * (outputs[:, None] - self._outputs) ** 2 / (self._deviations**2 + _SIMILAR**2))
