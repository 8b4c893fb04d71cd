"""The cells of one regime, in a few groups. Those of a group share an ensemble, and so its factorisations."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.cluster.vq import kmeans2

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.ensemble import MANY_RUNS, Ensemble, States
from otrmquantile._sur.surrogate.input_transforms import InputTransforms, input_candidates
from otrmquantile._sur.surrogate.likelihood import Likelihood
from otrmquantile._sur.surrogate.marginal_likelihood import MarginalLikelihood
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.noise import Ramp, Role
from otrmquantile._sur.surrogate.outputs import Outputs
from otrmquantile._sur.surrogate.prior import Prior
from otrmquantile._sur.surrogate.process import Design, Process
from otrmquantile._sur.surrogate.warps import LOGARITHMS, NO_WARP, WarpGrid

Chains = dict[str, States]  # by the name of the regime and the group
CellDraws = tuple[Indices, list[PosteriorDraw]]  # some cells of one group, and their draws with the mode first

_SAMPLED_CELLS = 192  # on which the chains run and the next run is chosen: about thirty for each group
_CELLS_AT_A_TIME = 1024  # that are sorted into groups together, which bounds the memory
_SAME_POSTERIOR = 1.01  # until the runs have grown by more than this factor, the chains rest
_ALTERNATIVE = (2, 4)  # of each five posterior draws: enough to count in every interval, and too few to move the median


class Groups:
    """The groups of cells in one regime, whose chains are brought up to the runs at once.

    ``rows`` marks the regime's runs among the successful ones. The cells are clustered at first; from then on, each
    joins the group under which its runs are most likely. ``chains`` has those that have moved.
    """

    def __init__(
        self, outputs: Outputs, rows: Mask, name: str, method: Method, chains: Chains, rng: np.random.Generator
    ) -> None:
        self._outputs = outputs
        self._rows = rows
        self._method = method
        variances = outputs.variances(method.settings)
        role = method.role_of_noise(variances is not None)
        # Noise that is declared is added to the plain output.
        self._is_warped = method.transforms_inputs and role is not Role.ERROR
        is_tilted = variances is None and outputs.has_one_unit and not (method.settings.is_plain or self._is_censored())
        priors = [Prior(kernel, role, is_tilted) for kernel in method.kernels]
        designs = self._designs(variances, is_tilted)
        self._design = designs[""]
        names = [f"{name}group {number}" for number in outputs.groups]
        self._ensembles = [Ensemble(designs, priors, chains.get(own, {})) for own in names]
        least, greatest = outputs.runs.extremes(rows)
        self._sampled_cells = _evenly(np.flatnonzero((least < greatest) & outputs.is_modelled), rng)

        self.chains: Chains = {}
        sampled_on = max(state.runs for ensemble in self._ensembles for state in ensemble.states.values())
        if not sampled_on <= rows.sum() <= _SAME_POSTERIOR * sampled_on:
            for index, cells in self._split(self._sampled_cells, rng):
                self._advance(index, self._alike(cells)[0], rng)
                self.chains[names[index]] = self._ensembles[index].states

    def _is_censored(self) -> bool:
        """Whether runs lie on a floor or a ceiling. Their latent values have no noise, which a tilt would seize on."""
        values = self._outputs.runs.values()[self._rows]
        return bool(Likelihood.of(values).sides(values).any())

    def _designs(self, variances: Array | None, is_tilted: bool) -> dict[str, Design]:
        """The regime's runs under each candidate transform of the inputs, by name."""
        method, domain = self._method, self._method.domain
        inputs = self._outputs.inputs[self._rows]
        designs = {}
        for transforms in input_candidates(domain, inputs) if method.transforms_inputs else [InputTransforms()]:
            design = Design(inputs, transforms, method.trend, is_chosen=bool((self._outputs.runs.chosen_for > 0).any()))
            if is_tilted:
                values = self._outputs.runs.values(0)[self._rows]
                design = replace(design, ramp=Ramp.fitted(design.points, values, transforms(domain.reference), domain))
            if variances is not None:
                # The cells of a field have their own units, so they take only the proportions.
                is_known = method.settings.noise != "estimate" and self._outputs.has_one_unit
                mean = variances.mean()
                design = replace(design, weights=variances[self._rows] / mean, known_variance=mean if is_known else 0)
            designs[",".join(transforms.names)] = design
        return designs

    def _advance(self, index: int, cells: Indices, rng: np.random.Generator) -> None:
        """Bring one group's chains up to the runs. If those are many, new chains first find their way on a few."""
        runs = int(self._rows.sum())
        if runs > MANY_RUNS and not self._ensembles[index].has_started:
            few = self._marginal(cells, index, left_out=rng.permutation(runs)[MANY_RUNS:])
            self._ensembles[index] = self._ensembles[index].advanced(few, rng)
        self._ensembles[index] = self._ensembles[index].advanced(self._marginal(cells, index), rng)

    def drawn(self, rng: np.random.Generator | None) -> list[tuple[Indices, PosteriorDraw]]:
        """The sampled cells of each group, and one posterior draw for them: with no generator, the most probable."""
        drawn = []
        for index, cells in self._split(self._sampled_cells if len(self._sampled_cells) else np.zeros(1, int)):
            process = self._ensembles[index].current(rng)
            drawn += [(own, self._marginal(own, index).draw(process, rng)) for own in self._alike(cells)]
        return drawn

    def sampled(self, sweeps: int, count: int, rng: np.random.Generator) -> list[list[Process]]:
        """For each group, the processes of its posterior draws, the most probable first."""
        processes = [[ensemble.current()] for ensemble in self._ensembles]  # for a group whose cells are constant
        for index, cells in self._split(self._sampled_cells):
            marginal = self._marginal(self._alike(cells)[0], index)
            processes[index] = self._ensembles[index].sample(marginal, sweeps, count, rng)
        return processes

    def draws(self, cells: Indices, size: int, processes: list[list[Process]], seed: list[int]) -> Iterator[CellDraws]:
        """At most ``size`` cells of one group at a time, with a draw for each process that :meth:`sampled` gave."""
        for index, grouped in self._split(cells):
            mode, *others = processes[index]
            for own in self._batches(grouped, size):
                marginal = self._marginal(own, index)
                rng = np.random.default_rng(seed)
                draws = [marginal.draw(mode, None)]
                for number, process in enumerate(others, 1):
                    draws.append(marginal.draw(process, rng, is_alternative=number % 5 in _ALTERNATIVE))
                yield own, draws

    def _marginal(
        self, cells: Indices, index: int, grid: WarpGrid | None = None, left_out: Indices | None = None
    ) -> MarginalLikelihood:
        """The marginal likelihood of some cells in one group. A cell that lacks too many runs counts as constant."""
        values = self._outputs.runs.values(cells)[self._rows]
        values[:, ~self._outputs.is_modelled[cells]] = 0
        if left_out is not None:
            values[left_out] = np.nan
        grid = (grid or self._outputs.warps(values)) if self._is_warped else NO_WARP
        guess = None if self._method.settings.is_plain else self._ensembles[index].current
        return self._outputs.marginal_likelihood(cells, values, grid, self._design, guess)

    def _split(self, cells: Indices, rng: np.random.Generator | None = None) -> list[tuple[int, Indices]]:
        """The groups that some cells fall in, each with its own. A generator lets it start the groups."""
        groups = np.zeros(len(cells), int)
        if len(self._ensembles) > 1 and len(cells):
            started = [index for index, ensemble in enumerate(self._ensembles) if ensemble.has_started] or [0]
            processes = [self._ensembles[index].current() for index in started]
            for own in self._batches(cells, _CELLS_AT_A_TIME):
                marginal = self._marginal(own, started[0], LOGARITHMS)
                if rng and len(started) == 1:
                    plain = marginal.with_warps(np.zeros_like(own)).columns
                    found = _clusters(plain, len(self._ensembles), rng)
                else:
                    evidences = [marginal.log_evidences(marginal.given(process)) for process in processes]
                    found = np.take(started, np.argmax(evidences, axis=0))
                groups[cells.searchsorted(own)] = found
        return [(int(index), cells[groups == index]) for index in np.unique(groups)]

    def _alike(self, cells: Indices) -> list[Indices]:
        """Sets of cells that lack the same runs, the largest first."""
        has_gaps = (self._outputs.missing[cells] > 0) & self._outputs.is_modelled[cells]
        if not has_gaps.any():
            return [cells]
        partial = cells[has_gaps]
        patterns = np.unique(np.isnan(self._outputs.runs.values(partial)), axis=1, return_inverse=True)[1].ravel()
        sets = [cells[~has_gaps], *(partial[patterns == pattern] for pattern in range(patterns.max() + 1))]
        return sorted(filter(len, sets), key=len, reverse=True)

    def _batches(self, cells: Indices, size: int) -> Iterator[Indices]:
        """At most ``size`` cells at a time, which lack the same runs."""
        for alike in self._alike(cells):
            yield from np.array_split(alike, math.ceil(len(alike) / size))


def _evenly(cells: Indices, rng: np.random.Generator) -> Indices:
    """An evenly spaced sample of the cells."""
    size = min(len(cells), _SAMPLED_CELLS)
    return cells[((np.arange(size) + rng.random()) * len(cells) / max(size, 1)).astype(int)]


def _clusters(columns: Array, count: int, rng: np.random.Generator) -> Indices:
    """The cluster of each column."""
    if columns.shape[1] <= count:
        return np.arange(columns.shape[1])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty cluster
        return kmeans2(columns.T, count, minit="points", rng=rng)[1]
