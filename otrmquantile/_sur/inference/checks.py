"""The runs as a check on the surrogate."""

from typing import Any

import numpy as np
from scipy.linalg import eigh
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.bands import SCORES, Bands
from otrmquantile._sur.population.population import tail_of
from otrmquantile._sur.regimes import Regime, Regimes
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.cuts import TIED, is_staircase, wild_runs

LEAST_SCORE, _GREATEST_FACTOR = 0.3, 3.0
_FEWEST_IN_REGIME = 5
_WIDENED = "The interval is widened to what the runs alone support."


def uncovered_input(space: InputSpace, inputs: Array) -> str | None:
    """Why the design says little of part of the input law, if it does."""
    size, pilot, names = len(inputs), space.pilot, space.law.names
    advice = "The estimate and its interval are extrapolations. Raise the budget, or add runs there."
    spans = ((inputs.min(axis=0) <= pilot) & (pilot <= inputs.max(axis=0))).mean(axis=0)
    if spans.min() < min(0.75, 1 - 6 / size) or spans.min() == 0:
        return f"The runs cover only {spans.min():.0%} of the law of the input {names[spans.argmin()]!r}. {advice}"
    for name, column, draws in zip(names, inputs.T, pilot.T, strict=True):
        values, counts = np.unique(column, return_counts=True)
        if size > 5 and counts.max() > 0.45 * size and np.mean(draws == values[counts.argmax()]) < 0.01:
            return f"The input {name!r} has the same value in {counts.max()} of the {size} runs. {advice}"
    varying = np.flatnonzero(np.ptp(pilot, axis=0) > 0)
    if len(varying) > 1 and size > 3 * len(varying) + 3:
        ordered = np.sort(pilot[:, varying].T)
        ours, usual = (
            np.cov(
                [
                    ndtri((np.searchsorted(draws, x) + 1) / (len(draws) + 2))
                    for draws, x in zip(ordered, points[:, varying].T, strict=True)
                ]
            )
            for points in (inputs, pilot)
        )
        ridge = 1e-3 * np.eye(len(varying))  # the law itself may be singular
        shares, directions = eigh(ours + ridge, usual + ridge)
        if shares[0] < 0.02:
            name = names[varying[np.abs(directions[:, 0]).argmax()]]
            return f"In the runs, the input {name!r} only moves with others. {advice}"
    return None


def distrust(regime: Regime, level: float, value: float, runs: int) -> str | None:
    """Why the surrogate cannot be trusted near this quantile, if there is a sign of it."""
    surrogate, own = regime.surrogates[0], regime.own
    if np.ptp(own) == 0 and len(own) == runs:
        return f"All {runs} runs gave the same output. The estimate assumes that every other input does too."
    if np.ptp(own) == 0 and len(own) > 2:
        return None
    if len(own) < min(_FEWEST_IN_REGIME, runs):
        return f"The quantile lies in a regime of the model that only {len(own)} runs have reached. {_WIDENED}"
    score, factor = surrogate.calibration.score, surrogate.calibration.factor(surrogate.runs.reduced(np.array(value)))
    if score < LEAST_SCORE or factor > _GREATEST_FACTOR:
        return (
            f"The surrogate predicts its own runs badly: the leave-one-out Q2 is {score:.2f}, and errors near "
            f"the quantile are {factor:.1f} times their predicted size. {_WIDENED} "
            "Raise the budget, or call setNoise if the model is noisy."
        )
    low, high = regime.below.min(initial=own.min()), regime.above.max(initial=own.max())
    if runs * tail_of(level) >= 0.5 and not low - 0.1 * np.ptp(own) <= value <= high + 0.1 * np.ptp(own):
        return f"The estimate at the level {level:g} lies beyond the outputs of all the runs. {_WIDENED}"
    return None


def wild_outputs(regimes: Regimes, numbers: Indices) -> str | None:
    """``numbers`` are those of the successful runs among all."""
    wild = wild_runs(regimes.outputs, regimes.of_runs, regimes.masses)
    if len(wild) == 0:
        return None
    shown = ", ".join(f"run {numbers[row]} gave {regimes.outputs[row]:.3g}" for row in wild[:8])
    return (
        f"{len(wild)} runs gave wild outputs: {shown}{', ...' * (len(wild) > 8)}. Only their side of the quantile "
        "counts. If they stand for failures, return NaN instead."
    )


def supported_by_runs(regimes: Regimes, level: float) -> Array:
    """A table of ends, as if the runs were a random sample."""
    levels = level + np.outer(SCORES, [-1, 1]) * np.sqrt(level * (1 - level) / len(regimes.outputs))
    return np.vectorize(regimes.from_runs_alone)(levels.clip(1e-13, 1 - 1e-13))[..., None, None]


def held_to_the_runs(bands: Bands, outputs: Array) -> Bands:
    """A value that comes again and again is returned exactly, and the sign of all the runs holds short of evidence."""
    (value,), (lower, upper) = bands.values.ravel(), bands.ends(0.999).ravel()

    def nearest(values: Any) -> Array:
        return outputs[np.abs(np.subtract.outer(values, outputs)).argmin(axis=-1)]

    if is_staircase(outputs) and outputs.min() <= value <= outputs.max():
        is_inside = (outputs.min() <= bands.table) & (bands.table <= outputs.max())
        return bands.widened(np.where(is_inside, nearest(bands.table), bands.table)).moved_to(nearest(bands.values))
    # A tied extreme is a regime. At any other tie the process overshoots, but the runs that seek the contour pile up.
    tie = nearest(value)
    runs = np.count_nonzero(outputs == tie) if outputs.min() < tie < outputs.max() else 0
    if runs >= TIED and (lower <= tie <= upper or runs >= len(outputs) / 4):
        return bands.moved_to(nearest(bands.values))
    if value < 0 <= min(outputs.min(), upper):
        return bands.moved_to(np.full((1, 1), min(outputs.min(), upper)))
    return bands
