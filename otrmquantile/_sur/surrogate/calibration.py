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


def local_scores(errors: Array, deviations: Array, overshoots: Array, log_slopes: Array) -> Array:
    """How well each run is predicted from the others, in a way that does not depend on the scale.

    Within a window around the quantile, it is the log-density of the output. For a run that overshoots the window,
    it is the log-probability of that side. The law is Student's with five degrees: one bad run must not decide.
    """
    deviations = np.sqrt(5) * np.maximum(deviations, 1e-9)
    density = np.log(8 / (3 * np.pi) / deviations) - 3 * np.log1p((errors / deviations) ** 2) + log_slopes
    margins = np.sign(overshoots) * (overshoots - errors) / deviations
    squares = 1 + margins**2
    side = 0.5 + (margins / squares * (1 + 2 / (3 * squares)) + np.arctan(margins)) / np.pi
    return np.where(overshoots == 0, density, np.log(np.maximum(side, 1e-15)))
