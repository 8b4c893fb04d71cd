"""The runs, sorted into regimes. A level needs a process for its own regime only, and the boundaries of that."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.method import Method
from otrmquantile._sur.population.population import weighted_quantile
from otrmquantile._sur.population.sampler import populations
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.classifier import classifier
from otrmquantile._sur.surrogate.cuts import cuts
from otrmquantile._sur.surrogate.process import Fence, Observations, Surrogate
from otrmquantile._sur.surrogate.scales import InputScales, Scale, input_candidates, scales_of
from otrmquantile._sur.surrogate.selection import FitMemory, Views, fit_kernels, plausible

_FEWEST_TO_CHOOSE = 8  # runs, before they can tell one scale from another
Memories = dict[str, FitMemory]


class Regime(NamedTuple):
    surrogates: list[Surrogate]  # the most probable first
    probabilities: Array
    own: Array  # its outputs
    below: Array  # those of the next regimes, which may be none
    above: Array


class Regimes:
    def __init__(
        self,
        space: InputSpace,
        inputs: Array,
        outputs: Array,
        levels: Array,
        method: Method,
        memories: Memories,
        review: bool,
    ) -> None:
        self.space, self.inputs, self.outputs, self.levels = space, inputs, outputs, levels
        self._method, self._review = method, review
        self.memories = dict(memories)
        self.masses = space.masses(inputs)
        self._cuts = cuts(outputs, self.masses)
        self.of_runs = np.searchsorted(self._cuts, outputs)
        self._classifiers: dict[int, Surrogate] = {}
        self._regimes: dict[int, Regime] = {}

    def __len__(self) -> int:
        return len(self._cuts) + 1

    def from_runs_alone(self, level: float) -> float:
        """The quantile if each input gave the output of the nearest run."""
        return weighted_quantile(self.outputs, self.masses, level)

    @cached_property
    def of_levels(self) -> Array:
        return np.array([self.holding(level) for level in self.levels])

    def holding(self, level: float) -> int:
        regime = int(np.searchsorted(self._cuts, self.from_runs_alone(level)))
        while regime > 0 and not self._lies_above(level, regime - 1):
            regime -= 1
        while regime < len(self._cuts) and self._lies_above(level, regime):
            regime += 1
        return regime

    def _lies_above(self, level: float, cut: int) -> bool:
        source = populations(
            self.space, self._classifier(cut).predict, np.array([level]), 4096, np.random.default_rng(0)
        )
        return next(source).mean_quantile(level) > 0

    def _classifier(self, cut: int) -> Surrogate:
        if cut not in self._classifiers:
            self._classifiers[cut] = classifier(self.space, self.inputs, self.of_runs > cut)
        return self._classifiers[cut]

    def __getitem__(self, regime: int) -> Regime:
        if regime not in self._regimes:
            key, method = f"{regime} of {len(self)}" if len(self) > 1 else "", self._method
            views = self._views(self.of_runs == regime, method.chooses_scales)
            fits, self.memories[key] = fit_kernels(
                method.kernels, views, method.noise, self.memories.get(key, FitMemory()), self._review
            )
            sides = [(cut, side) for cut, side in ((regime - 1, -1), (regime, 1)) if 0 <= cut < len(self._cuts)]
            fences = tuple(Fence(self._classifier(cut), side) for cut, side in sides)
            surrogates, probabilities = plausible(fits)
            outputs = (self.outputs[self.of_runs == regime + step] for step in (0, -1, 1))
            self._regimes[regime] = Regime([each.fenced(fences) for each in surrogates], probabilities, *outputs)
        return self._regimes[regime]

    def _views(self, rows: Mask, chooses: bool) -> Views:
        inputs, outputs, method = self.inputs[rows], self.outputs[rows], self._method
        ordered, size = np.sort(outputs), len(outputs)
        first, last = np.searchsorted(ordered, [self.from_runs_alone(self.levels[end]) for end in (0, -1)]).clip(
            0, size - 1
        )
        # At least half of the runs, around the quantiles.
        low, high = min(max(first - size // 4, 0), size // 2), max(min(last + size // 4, size - 1), size // 2)
        input_scales, scales = [InputScales()], [Scale()]
        if chooses and size >= _FEWEST_TO_CHOOSE and ordered[0] < ordered[-1]:
            input_scales, centre = input_candidates(self.space, self.inputs), ordered[(first + last) // 2]
            width = weighted_quantile(np.abs(outputs - centre), self.masses[rows] / self.masses[rows].sum(), 0.5)
            # The noise is that of the plain outputs.
            scales = scales if method.noise else scales_of(outputs, centre, width)
        candidates = [Observations.of(inputs, outputs, method.trend, x, y) for x in input_scales for y in scales]
        return Views(candidates, outputs, (ordered[low], ordered[high]))

    @cached_property
    def plain(self) -> Surrogate:
        """One process through all the runs, on the plain scales."""
        if (
            len(self) == 1
            and (best := self[0].surrogates[0]).runs.scale == Scale()
            and not best.runs.input_scales.names
        ):
            return best
        views, memory = self._views(np.full(len(self.outputs), True), False), self.memories.get("", FitMemory())
        return fit_kernels(self._method.kernels, views, self._method.noise, memory, review=True)[0][0].surrogate

    def predict(self, points: Array) -> Array:
        """In the user's units."""
        regimes = sum(
            (self._classifier(cut).predict(points)[0] > 0 for cut in range(len(self._cuts))), np.zeros(len(points), int)
        )
        outputs = np.empty(len(points))
        for index in np.unique(regimes):
            regime = self[int(index)]
            found = regime.surrogates[0].runs.in_user_units(
                regime.surrogates[0].predict_within(points[regimes == index])[0]
            )
            outputs[regimes == index] = found.clip(regime.below.max(initial=-np.inf), regime.above.min(initial=np.inf))
        return outputs
