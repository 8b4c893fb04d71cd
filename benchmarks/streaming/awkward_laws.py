"""Outputs on which distances mislead, and the error in rank by which estimates of them are judged."""

import numpy as np
from scipy import special, stats


class Shaped:
    """A non-decreasing function of a uniform variable, which is then its own quantile function."""

    def __init__(self, ppf):
        self.ppf = lambda levels: ppf(np.asarray(levels))

    def rvs(self, size, random_state):
        return self.ppf(random_state.random(size))

    def rank_errors(self, estimates, levels):
        """How far each level lies from the probabilities below and up to its estimates."""
        levels = np.asarray(levels)[:, None]
        below, up_to = self._mass(estimates, np.less), self._mass(estimates, np.less_equal)
        return np.maximum(np.maximum(below - levels, levels - up_to), 0)

    def _mass(self, values, compare):
        mass = np.zeros_like(values)
        for step in 0.5 ** np.arange(1, 30):
            mass += step * compare(self.ppf(mass + step), values)
        return mass


def stacked(*parts):
    """Laws that follow one another along the axis, as pairs of a share and a quantile function or a constant."""
    shares, laws = zip(*parts, strict=True)
    starts = np.cumsum([0, *shares[:-1]])

    def ppf(levels):
        values = np.empty_like(levels)
        for start, share, law in zip(starts, shares, laws, strict=True):
            own = levels >= start
            values[own] = law(np.clip((levels[own] - start) / share, 1e-12, 1 - 1e-12)) if callable(law) else law
        return values

    return Shaped(ppf)


def normal(mean=0.0, deviation=1.0):
    return lambda levels: mean + deviation * special.ndtri(levels)


def exponential(levels):
    return -np.log1p(-levels)


AWKWARD = {
    "9999 in 2%": stacked((0.98, normal()), (0.02, 9999.0)),
    "1e30 in 4%": stacked((0.96, normal()), (0.04, 1e30)),
    "-999 in 6%": stacked((0.06, -999.0), (0.94, normal())),
    "infinite in 3%": stacked((0.97, exponential), (0.03, np.inf)),
    "sentinels at both ends": stacked((0.03, -1e20), (0.92, normal()), (0.05, 1e20)),
    "max(Z - 1.55, 0)": Shaped(lambda u: np.maximum(special.ndtri(u) - 1.55, 0)),
    "dry in 48%": stacked((0.48, 0.0), (0.52, lambda u: 1 + exponential(u))),
    "saturated": Shaped(lambda u: np.clip(special.ndtri(u), -1.7, 1.6)),
    "60% under 1e-9": stacked((0.6, lambda u: 1e-9 * u), (0.4, lambda u: 1e-9 + exponential(u))),
    "round-off in 49%": stacked((0.49, normal(0, 1e-16)), (0.51, lambda u: 1e-14 + exponential(u))),
    "valley at the median": stacked((0.5, normal()), (0.5, normal(16, 1))),
    "valley at 0.94": stacked((0.94, normal()), (0.06, normal(100, 5))),
    "three regimes": stacked((0.06, normal(-50, 0.1)), (0.46, normal()), (0.48, normal(1000, 30))),
    "gamma(0.2)": Shaped(lambda u: special.gammaincinv(0.2, u)),
    "twenty decades": Shaped(lambda u: np.exp(10 * special.ndtri(u))),
    "Cauchy": Shaped(stats.cauchy.ppf),
}
ROUNDED = {
    f"rounded to {step} deviation": Shaped(lambda u, step=step: step * np.round((special.ndtri(u) + 0.03) / step))
    for step in (0.01, 0.03, 0.1, 0.3)
}
SKEWED = Shaped(lambda u: np.exp(2 * special.ndtri(u)))


def rank_ratios(estimates, runs, law, levels):
    """By level. Inside a tie both errors vanish, so a hundredth of the usual variance is added to each."""
    levels = np.asarray(levels)
    ours, stored = (
        (law.rank_errors(values, levels) ** 2).mean(axis=1) + 0.01 * levels * (1 - levels) / len(runs)
        for values in (estimates, stored_quantiles(runs, levels))
    )
    return ours / stored


def stored_quantiles(runs, levels):
    with np.errstate(invalid="ignore"):
        values = np.quantile(runs, levels, axis=0, method="hazen")
    # NumPy gives NaN beside an infinite run.
    return np.where(np.isnan(values), np.quantile(runs, levels, axis=0, method="inverted_cdf"), values)
