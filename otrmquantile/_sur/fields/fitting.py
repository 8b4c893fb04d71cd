"""The correlations of a field: one for each of a few groups of cells, fitted to a sample of them."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.fields.columns import Columns
from otrmquantile._sur.method import Method
from otrmquantile._sur.regimes import Memories
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.surrogate.fitting import Fit, Posterior
from otrmquantile._sur.surrogate.kernels import Kernel
from otrmquantile._sur.surrogate.process import Observations, Surrogate
from otrmquantile._sur.surrogate.scales import InputScales, input_candidates
from otrmquantile._sur.surrogate.selection import FitMemory

GROUPS, _SAMPLE = 6, 192
_REVIEW_GROWTH, _ITERATIONS = 1.25, 8
_COMMON = "all cells"


class FieldFit:
    def __init__(
        self, space: InputSpace, runs: Runs, levels: Array, method: Method, memories: Memories, review: bool
    ) -> None:
        self.space, self.runs, self.levels, self._method = space, runs, levels, method
        self.inputs, self.memories = runs.inputs[runs.done], dict(memories)
        self.masses = space.masses(self.inputs)
        self.varying = _varying_cells(runs)
        self._scales = input_candidates(space, self.inputs) if method.chooses_scales else [InputScales()]
        self._noise = "estimate" if method.noise else 0.0
        self._rebuild()
        if len(self.varying) and (review or len(self.inputs) >= _REVIEW_GROWTH * self._memory(_COMMON).reviewed_size):
            for _ in range(1 + review):
                self._review()

    def columns(self, cells: Indices, level: float) -> Columns:
        chooses = self._method.chooses_scales and not self._method.noise
        return Columns(self.runs.values(cells), level, self.masses, self.common, self.groups, chooses)

    def sampled_cells(self, rng: np.random.Generator) -> list[Indices]:
        """For each level, an even sample of the cells that vary."""
        size = min(len(self.varying), max(_SAMPLE // len(self.levels), 16))
        return [
            self.varying[((np.arange(size) + rng.random()) * len(self.varying) / size).astype(int)] for _ in self.levels
        ]

    def nearest_masses(self, group: Surrogate) -> Array:
        """Those of the runs, with distances as this group sees them: an input that does not matter does not count."""
        scales = np.array(group.model.getScale())
        points, inputs = (
            group.runs.input_scales(x) / (scales if len(scales) == x.shape[1] else self.space.widths)
            for x in (self.space.pilot, self.inputs)
        )
        return np.asarray(np.bincount(cdist(points, inputs).argmin(axis=1), minlength=len(inputs)) + 1e-6, float)

    def _memory(self, key: str) -> FitMemory:
        return self.memories.get(key, self.memories.get(_COMMON, FitMemory()))

    def _posterior(self, kernel: Kernel, scales: InputScales, columns: Array) -> Posterior:
        runs = Observations(self.inputs, columns, 0.0, 1.0, self._method.trend, scales)
        return Posterior(kernel, runs, self._noise)  # type: ignore[arg-type]

    def _input_scales(self, memory: FitMemory) -> InputScales:
        return next((scales for scales in self._scales if ",".join(scales.names) == memory.scales), self._scales[0])

    def _rebuild(self) -> None:
        def process(memory: FitMemory) -> Surrogate:
            posteriors = [
                self._posterior(kernel, self._input_scales(memory), np.zeros(len(self.inputs)))
                for kernel in self._method.kernels
            ]
            posterior = next((each for each in posteriors if each.name == memory.best), posteriors[0])
            fitted = Fit(
                posterior,
                np.array(memory.logarithms.get(posterior.name, posterior.start(0.0))),
                0.0,
                posterior.start(-1.0),
            ).surrogate
            fitted.factor = 1.0
            return fitted

        self.common = process(self._memory(_COMMON))
        self.groups = [process(memory) for key, memory in self.memories.items() if key != _COMMON] or [self.common]

    def _review(self) -> None:
        rng = np.random.default_rng(len(self.inputs))
        samples = [
            self.columns(cells, level) for cells, level in zip(self.sampled_cells(rng), self.levels, strict=True)
        ]
        columns = np.hstack([sample.reduced[:, sample.varies] for sample in samples])
        groups = np.concatenate([sample.group[sample.varies] for sample in samples])
        if len(self.memories) < 2:
            groups = _clusters(columns, rng)
        keys = [key for key in self.memories if key != _COMMON] or [
            f"group {index}" for index in range(groups.max() + 1)
        ]
        self._refit(_COMMON, columns, [(self._method.kernels[0], scales) for scales in self._scales])
        scales = self._input_scales(self.memories[_COMMON])
        for index in np.unique(groups):
            self._refit(keys[index], columns[:, groups == index], [(kernel, scales) for kernel in self._method.kernels])
        self._rebuild()

    def _refit(self, key: str, columns: Array, options: list[tuple[Kernel, InputScales]]) -> None:
        memory, fits = self._memory(key), []
        for kernel, scales in options:
            posterior = self._posterior(kernel, scales, columns)
            start = memory.logarithms.get(posterior.name, memory.logarithms.get(memory.best, posterior.start(0.0)))
            fits.append(
                Fit.best(
                    posterior, [np.array(start) if len(start) == posterior.size else posterior.start(0.0)], _ITERATIONS
                )
            )
        best = min(fits, key=lambda fit: fit.cost)
        logarithms = {fit.posterior.name: fit.logarithms.tolist() for fit in (*fits, best)}
        scales_name = ",".join(best.posterior.runs.input_scales.names)
        self.memories[key] = replace(
            memory, logarithms=logarithms, best=best.posterior.name, reviewed_size=len(self.inputs), scales=scales_name
        )


def _varying_cells(runs: Runs) -> Indices:
    """Those that have a value in every run, and not always the same."""
    first, *others = (result.values for result in runs.results if result)
    differs, is_complete = np.full(len(first), False), ~np.isnan(first)
    for values in others:
        differs |= values != first
        is_complete &= ~np.isnan(values)
    return np.flatnonzero(differs & is_complete)


def _clusters(columns: Array, rng: np.random.Generator) -> Indices:
    if columns.shape[1] <= GROUPS:
        return np.arange(columns.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster
        return np.unique(kmeans2(columns.T, GROUPS, minit="points", rng=rng)[1], return_inverse=True)[1]
