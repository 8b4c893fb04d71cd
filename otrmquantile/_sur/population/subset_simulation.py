"""Subset simulation (Au and Beck, 2001) on the surrogate, run down to a probability rather than to a threshold.

It follows m + s Z, with Z as one more normal score, so it also goes where the surrogate cannot rule a tail out.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array

RESOLVED_TAIL = 1 / 128  # Sobol' points alone serve down to this probability
_CHAINS, _MOVES = 128, 8  # so each stratum has 1,024 particles, and an eighth of the probability of the last
_ACCEPTANCE = 0.4  # the share of moves that the step is tuned for, near the best for a random walk


class Particles(NamedTuple):
    """A row for each: its normal scores with Z last, its inputs, and its m + s Z."""

    scores: Array
    points: Array
    outcomes: Array

    def taking(self, rows: NDArray) -> "Particles":
        return Particles(*(column[rows] for column in self))


def _joined(parts: Sequence[Particles]) -> Particles:
    return Particles(*map(np.concatenate, zip(*parts, strict=True)))


def subset_simulation(
    base: Particles, levels: Array, evaluate: Callable[[Array], Particles], rng: np.random.Generator
) -> tuple[Particles, Array]:
    """The particles with their weights, once each rare tail has been sampled again, ever more finely."""
    particles, weights = base, np.full(len(base.outcomes), 1 / len(base.outcomes))
    for side, tail in ((-1, levels.min()), (1, 1 - levels.max())):
        mass, step = 1.0, 0.6
        while tail < (RESOLVED_TAIL if mass == 1 else mass / _MOVES):
            outcomes = side * particles.outcomes
            order = np.argsort(outcomes, kind="stable")
            kept, seeds = np.sort(order[:-_CHAINS]), order[-_CHAINS:]
            mass = weights[seeds].sum()
            stratum, step = _chains(particles.taking(seeds), side, outcomes[order[-_CHAINS - 1]], step, evaluate, rng)
            particles = _joined([particles.taking(kept), stratum])
            weights = np.append(weights[kept], np.full(_CHAINS * _MOVES, mass / (_CHAINS * _MOVES)))
    return particles, weights


def _chains(
    state: Particles,
    side: int,
    threshold: float,
    step: float,
    evaluate: Callable[[Array], Particles],
    rng: np.random.Generator,
) -> tuple[Particles, float]:
    """Moves that keep the normal law in any dimension (Crank-Nicolson), refused below the threshold."""
    visited = []
    for _ in range(_MOVES):
        moved = evaluate(np.sqrt(1 - step**2) * state.scores + step * rng.standard_normal(state.scores.shape))
        accepted = side * moved.outcomes >= threshold
        state = _joined([state, moved]).taking(np.arange(_CHAINS) + _CHAINS * accepted)
        step = float(np.clip(step * np.exp(accepted.mean() - _ACCEPTANCE), 0.01, 1.0))
        visited.append(state)
    return _joined(visited), step
