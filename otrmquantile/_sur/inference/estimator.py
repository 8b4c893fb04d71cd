"""From the posterior draws to an estimate and its intervals: one path for every quantity."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.inference.borders import border_error
from otrmquantile._sur.inference.effort import Effort
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.inference.laws import mixture_ends, node_scores, sampling_margins
from otrmquantile._sur.inference.posterior_sample import Block
from otrmquantile._sur.inference.prediction import Prediction
from otrmquantile._sur.inference.propagation import Propagation, within
from otrmquantile._sur.inference.quantities import Exceedance, Quantity, Question
from otrmquantile._sur.population.levels import RAREST, RAREST_UNWEIGHTED, side_of, tail_of
from otrmquantile._sur.population.population import Population
from otrmquantile._sur.population.sampler import REPLICATES, SLICE, Sampler, resolving_size
from otrmquantile._sur.population.subset_simulation import RESOLVED_TAIL
from otrmquantile._sur.surrogate.draw import PosteriorDraw

_NEGLIGIBLE = 1 / 6  # a sampling variance under this share of the posterior draws' widens the interval by 8% at most
_HEAVY = 0.5  # the shape of a Pareto tail from which the variance is infinite, so that a mean settles very slowly


def sampler_for(block: Block, propagation: Propagation, levels: Sequence[float] | Array) -> Sampler:
    """A source of populations that resolve some levels, under the block's mode."""
    return propagation.sampler(block.regime, block.mode, np.array(levels), np.random.default_rng(block.seed))


def level_of(block: Block, propagation: Propagation, thresholds: Array) -> float:
    """The level that a population must resolve for a threshold, from a first look down both tails."""
    if not block.outputs.is_followed or propagation.slices.space.law.sampled_blocks:
        return 0.5
    pilot = within(block.regime, sampler_for(block, propagation, [RAREST, 1 - RAREST]).population(0, SLICE))
    probability = Exceedance(Prediction(block.mode, pilot), 1, thresholds).centre[0]
    level = float(np.clip(1 - probability, RAREST, 1 - RAREST))
    return level if tail_of(level) < RESOLVED_TAIL else 0.5


class Estimator:
    """Reads any quantity of a block of cells from its posterior draws, on populations that resolve some levels.

    The draws are compared on one small population. The mode alone also predicts a large one, which corrects them
    all for the sampling error that they share: a control variate.
    """

    def __init__(self, block: Block, propagation: Propagation, levels: Sequence[float] | Array, effort: Effort) -> None:
        self._draws = block.draws[:: -(-len(block.draws) // effort.draws)]  # they are in the order of their kernels
        self.mode = block.mode
        self.regime = block.regime
        self.sampler = sampler_for(block, propagation, levels)
        self.effort = effort
        self._size = effort.points if self.sampler.is_rare else resolving_size(self.sampler.levels, effort.points)
        self.whole = self.sampler.population(0, self._size)
        self._population = within(self.regime, self.whole)

    def intervals(self, question: Question) -> Intervals:
        """The answer for each cell, in the user's units: the mixture of the posterior draws' laws for it."""
        first = self.asked(question, self.mode)
        scores = node_scores(self.effort.nodes, len(self._draws))
        centres, margins = self._laws(question, first, scores)
        offsets = centres - np.median(centres, axis=0)
        errors = offsets[:, None] + np.sign(scores)[..., None] * margins
        precise, sampling_error = self.on_many_points(first, _spread(errors, scores))
        centres += precise - centres[0]
        margins = np.hypot(margins, sampling_margins(scores.ravel(), sampling_error).reshape(margins.shape))
        if self.regime.borders:
            error_at = partial(border_error, self.regime, self.whole, self.mode, self.sampler.rng)
            of_borders = first.border_margins(self.regime, error_at, scores.ravel())
            margins = np.hypot(margins, of_borders.reshape(margins.shape))

        nodes = centres[:, None] + np.sign(scores)[..., None] * margins
        for index, draw in enumerate(self._draws):
            centres[index] = first.observed(centres[index], draw, self.regime)
            nodes[index] = first.observed(nodes[index], draw, self.regime)
        values = np.sort(centres, axis=0)[len(centres) // 2]  # a median that some draw has
        return Intervals(values, mixture_ends(nodes.reshape(scores.size, -1), scores.ravel())).moved_to(values)

    def have_heavy_tails(self, level: float) -> Mask:
        """By cell, from Pickands' estimate (1975): from quantiles whose tails shrink fourfold."""
        mode, population = self.mode, within(self.regime, self.sampler.population(0, 4 * SLICE))
        tails = tail_of(level) / np.array([1, 4, 16])
        outcomes = mode.outcomes(population.points, population.scores)
        levels = 1 - tails if side_of(level) > 0 else tails
        quantiles = mode.unrounded(np.array([population.quantiles(outcomes, each) for each in levels]))
        near, far = np.abs(np.diff(quantiles, axis=0))
        # A floor or a ceiling shortens the first step, and says nothing of the tail.
        is_free = (mode.likelihood.floor < quantiles[0]) & (quantiles[0] < mode.likelihood.ceiling) & (near > 0)
        is_resolved = population.weights is not None or tails[-1] > RAREST_UNWEIGHTED / 2
        return np.asarray(is_free & (far > 4**_HEAVY * near) & is_resolved)

    def _laws(self, question: Question, first: Quantity, scores: Array) -> tuple[Array, Array]:
        """Each posterior draw's centre, (draws, cells); and its margins at its scores, (draws, scores, cells)."""
        centres, margins = [], []
        for draw, own in zip(self._draws, scores, strict=True):
            quantity = first if draw is self.mode else self.asked(question, draw)
            centres.append(quantity.in_user_units(quantity.centre))
            margins.append(quantity.margins(own))
        return np.array(centres), np.array(margins)

    def asked(self, question: Question, draw: PosteriorDraw) -> Quantity:
        """The quantity under one posterior draw, on the small population."""
        return question(Prediction(draw, self._population), self.effort.contour_points)

    def on_many_points(self, quantity: Quantity, spread: Array, multiplier: float = 1.0) -> tuple[Array, Array]:
        """The mode's quantity for m + multiplier s Z, and its sampling error: small beside the spread."""
        most = self.effort.most_points
        size = min(REPLICATES * SLICE, max(most, 2 * self._size))
        values, errors = self._on_points(quantity, multiplier, size)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            shortfall = np.median(np.nan_to_num(errors / spread)) ** 2 / _NEGLIGIBLE
        # The uncertainty of a border, if there is one, dwarfs the sampling error.
        if shortfall <= 1 or size >= most or self.regime.borders:
            return values, errors
        return self._on_points(quantity, multiplier, 2 ** int(np.ceil(np.log2(size * min(shortfall, most / size)))))

    def _on_points(self, quantity: Quantity, multiplier: float, size: int) -> tuple[Array, Array]:
        """The same from so many points. The errors come from the spread among independent replicates."""
        parts, outcomes = [], []
        for whole in self.sampler.replicates(size):
            part = within(self.regime, whole)
            outcomes.append(self.mode.outcomes(part.points, multiplier * part.scores))
            parts.append(part.without_inputs())
        pooled = Population.pooled(parts)
        values = quantity.value(pooled, np.hstack(outcomes))
        replicates = np.array([quantity.value(part, own) for part, own in zip(parts, outcomes, strict=True)])
        # Around the pooled value rather than their own mean, which also counts the bias of an order statistic.
        errors = np.hypot.reduce(replicates - values) / np.sqrt(len(parts) * (len(parts) - 1))
        errors = np.hypot(errors, quantity.least_error(pooled))
        low, middle, high = quantity.in_user_units(values + np.outer([-1, 0, 1], errors))
        return middle, high / 2 - low / 2


def _spread(errors: Array, scores: Array) -> Array:
    """A standard deviation for each cell, from the middle of the posterior draws' laws, whose tails are heavy."""
    return 2 * np.abs(errors[np.abs(scores) < 1]).mean(axis=0)
