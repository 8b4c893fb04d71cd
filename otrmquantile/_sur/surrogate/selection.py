"""The choice among kernels as the runs arrive."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._sur.surrogate.fitting import Fit, Noise, Posterior
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.process import Observations, Surrogate

_REVIEW_GROWTH = 1.12  # between two comparisons of the kernels, only the best is fitted again
_REVIEW_ITERATIONS, _UPDATE_ITERATIONS = 30, 8
_LEAST_WEIGHT = 0.08


@dataclass(frozen=True)
class FitMemory:
    """All that one fit hands to the next, so that a resumed study chooses the same runs."""

    logarithms: dict[str, list[float]] = field(default_factory=dict)
    best: str = ""
    fitted_size: int = 0
    reviewed_size: int = 0


def fit_kernels(
    kernels: Sequence[Kernel], runs: Observations, noise: Noise, memory: FitMemory, review: bool
) -> tuple[list[Fit], FitMemory]:
    """The fits, the most probable first. Unless a review is asked for or due, there is only one."""
    size = len(runs.outputs)
    posteriors = {posterior.name: posterior for posterior in (Posterior(kernel, runs, noise) for kernel in kernels)}
    known = {name: np.array(values) for name, values in memory.logarithms.items()}
    review = review or memory.best not in posteriors or size >= _REVIEW_GROWTH * memory.reviewed_size
    if review:
        fits = [
            Fit.best(posterior, [known.get(name, posterior.start(0.3)), posterior.start(-1.0)], _REVIEW_ITERATIONS)
            for name, posterior in posteriors.items()
        ]
        fits.sort(key=lambda fit: fit.cost)
    else:
        iterations = 0 if size == memory.fitted_size else _UPDATE_ITERATIONS
        fits = [Fit.best(posteriors[memory.best], [known[memory.best]], iterations)]
    logarithms = memory.logarithms | {fit.posterior.name: fit.logarithms.tolist() for fit in fits}
    return fits, FitMemory(logarithms, fits[0].posterior.name, size, size if review else memory.reviewed_size)


def plausible(fits: Sequence[Fit]) -> tuple[list[Surrogate], Array]:
    """The surrogates that the runs do not rule out, and their posterior probabilities."""
    odds = np.exp([fits[0].cost - fit.cost for fit in fits])
    odds = odds[odds >= _LEAST_WEIGHT]
    return [fit.surrogate for fit in fits[: len(odds)]], odds / odds.sum()
