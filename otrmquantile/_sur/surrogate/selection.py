"""The choice among scales and kernels as the runs arrive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.calibration import local_scores
from otrmquantile._sur.surrogate.fitting import Fit, Noise, Posterior
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.process import FitError, Observations, Surrogate
from otrmquantile._sur.surrogate.scales import PLAIN

_REVIEW_GROWTH = 1.12  # between two comparisons, only the best is fitted again
_SCALES_GROWTH = 1.3  # the scales are compared less often than the kernels
_REVIEW_ITERATIONS, _UPDATE_ITERATIONS = 30, 8
_LEAST_WEIGHT = 0.08
# The factor by which a scale must cut the errors near the quantiles, beyond the noise of the comparison.
# A smaller gain may come from flat regions alone, and be paid for with a flattened peak that no run shows.
_LEAST_GAIN = 1.5


@dataclass(frozen=True)
class FitMemory:
    """All that one fit hands to the next, so that a resumed study chooses the same runs."""

    logarithms: dict[str, list[float]] = field(default_factory=dict)
    best: str = ""
    fitted_size: int = 0
    reviewed_size: int = 0
    scales: str = ""


class Views(NamedTuple):
    """The same runs on several scales, the plain ones first."""

    candidates: list[Observations]
    outputs: Array
    window: tuple[float, float]  # the outputs that matter to the quantiles


def scales_name(runs: Observations) -> str:
    return (
        ",".join([runs.scale.name, *runs.input_scales.names])
        if runs.input_scales.names or runs.scale.name != PLAIN
        else ""
    )


def fit_kernels(
    kernels: Sequence[Kernel], views: Views, noise: Noise, memory: FitMemory, review: bool
) -> tuple[list[Fit], FitMemory]:
    """The fits on the chosen scales, the most probable first. Between reviews there is only one."""
    size, candidates = len(views.outputs), {scales_name(runs): runs for runs in views.candidates}
    named = {Posterior(kernel, views.candidates[0], noise).name: kernel for kernel in kernels}
    logarithms = dict(memory.logarithms)

    def fit(kernel: Kernel, scales: str, iterations: int, afresh: bool = False) -> Fit:
        posterior = Posterior(kernel, candidates[scales], noise)
        known = logarithms.get(scales + posterior.name, logarithms.get(posterior.name, posterior.start(0.3)))
        found = Fit.best(posterior, [np.array(known), *[posterior.start(-1.0)] * afresh], iterations)
        logarithms[scales + posterior.name] = found.logarithms.tolist()
        return found

    is_known = memory.best in named and memory.scales in candidates
    if is_known and not review and size < _REVIEW_GROWTH * memory.reviewed_size:
        fits = [fit(named[memory.best], memory.scales, 0 if size == memory.fitted_size else _UPDATE_ITERATIONS)]
        return fits, replace(memory, logarithms=logarithms, fitted_size=size)
    scales = memory.scales if is_known else ""
    has_grown = not is_known or int(math.log(size, _SCALES_GROWTH)) > int(
        math.log(memory.reviewed_size, _SCALES_GROWTH)
    )
    if len(candidates) > 1 and (review or has_grown):
        trials = {name: fit(named.get(memory.best, kernels[0]), name, _UPDATE_ITERATIONS) for name in candidates}
        scales = _clearly_best({name: _scores(trial, views) for name, trial in trials.items()}, views)
    fits = sorted((fit(kernel, scales, _REVIEW_ITERATIONS, afresh=True) for kernel in kernels), key=lambda x: x.cost)
    return fits, FitMemory(logarithms, fits[0].posterior.name, size, size, scales)


def _scores(fit: Fit, views: Views) -> Array:
    runs, (low, high) = fit.posterior.runs, views.window
    try:
        errors, deviations = fit.surrogate.leave_one_out()
    except FitError:
        return np.full(len(views.outputs), -1e6)
    overshoots = runs.reduced(views.outputs) - runs.reduced(views.outputs.clip(low, high))
    return local_scores(errors, deviations, overshoots, runs.scale.log_slope(views.outputs) - np.log(runs.unit))


def _clearly_best(scores: dict[str, Array], views: Views) -> str:
    best = max(scores, key=lambda name: scores[name].sum())
    gains = scores[best] - scores[""]
    margin = math.log(_LEAST_GAIN) * np.sum(views.outputs == views.outputs.clip(*views.window))
    return best if gains.sum() > margin + min(gains.std(), 1.0) * np.sqrt(len(gains)) / 2 else ""


def plausible(fits: Sequence[Fit]) -> tuple[list[Surrogate], Array]:
    """The surrogates that the runs do not rule out, and their posterior probabilities."""
    odds = np.exp([fits[0].cost - fit.cost for fit in fits])
    odds = odds[odds >= _LEAST_WEIGHT]
    return [fit.surrogate for fit in fits[: len(odds)]], odds / odds.sum()
