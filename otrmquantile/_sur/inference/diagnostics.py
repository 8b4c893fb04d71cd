"""What the members say of the model itself, over all the outputs."""

from collections.abc import Callable

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.inference.analysis import Analysis
from otrmquantile._sur.inference.bands import joined
from otrmquantile._sur.inference.checks import cell_scores, suspect_rows
from otrmquantile._sur.inference.importance import importance_factors
from otrmquantile._sur.runs import Runs
from otrmquantile._sur.surrogate.groups import Block
from otrmquantile._sur.surrogate.input_transforms import PLAIN
from otrmquantile._sur.surrogate.member import Member


class Diagnostics:
    """The surrogates of a study, described. Where an output has several regimes, it is in that of the lowest level."""

    def __init__(self, analyses: list[Analysis], runs: Runs) -> None:
        self._analyses = analyses
        self._runs = runs

    def predict(self, points: Array) -> Array:
        """The metamodel's outputs, with the shape (points, cells)."""
        return self._by_analysis(lambda analysis: analysis.mixture.predict(points))

    def importance_factors(self, level: float) -> Array:
        """The factors by cell and input."""
        return self._by_analysis(lambda analysis: importance_factors(analysis, level)).T

    def scores(self) -> Array:
        """The leave-one-out Q2 of each cell."""
        return self._by_block(lambda analysis, cells, lead: cell_scores(analysis.outputs, cells, lead))

    def residuals(self) -> Array:
        """The standardised leave-one-out errors, by successful run and cell. NaN for a run that the member lacks."""

        def of_block(analysis: Analysis, cells: Indices, lead: Member) -> Array:
            rows = analysis.outputs.numbers(cells[0], analysis.surrogate.regimes[_lowest(analysis)].rows)
            residuals = np.full((len(self._runs), len(cells)), np.nan)
            residuals[rows] = lead.leave_one_out()[1]
            return residuals[self._runs.done]

        return self._by_block(of_block)

    def suspects(self) -> Indices:
        """The successful runs, by their rows among those, that most members of some output hold to be wrong.

        A run that is a regime on its own is one: no other is like it.
        """
        is_suspect = np.full(len(self._runs), False)
        for analysis in self._analyses:
            regimes = analysis.surrogate.regimes
            for index in range(len(regimes)):
                rows = regimes.of_runs == index
                if len(regimes) > 1 and rows.sum() == 1:
                    is_suspect[analysis.outputs.numbers(0, rows)] = True
                    continue
                for cells, members in analysis.mixture.kept_members(index):
                    is_suspect[analysis.outputs.numbers(cells[0], rows)[suspect_rows(members)]] = True
        return np.flatnonzero(is_suspect[self._runs.done])

    def output_transforms(self) -> list[str]:
        """For each cell, the kind of the most probable member's warp."""
        return self._by_block(lambda analysis, cells, lead: np.array(lead.warp.names(), object)).tolist()

    def input_transforms(self) -> list[str]:
        """For each input, its transform in the most probable member of the largest block."""
        blocks = [block for analysis in self._analyses for block in _blocks(analysis)]
        _, members = max(blocks, key=lambda block: len(block[0]))
        design = members[0].process.design
        return design.transforms.names or [PLAIN] * design.inputs.shape[1]

    def regimes(self) -> list[list[tuple[float, float]]]:
        """For each cell, the least and the greatest output of each regime; none if the cell shares its surrogate."""
        ranges: list[list[tuple[float, float]]] = [[] for _ in range(self._runs.cells)]
        for analysis in self._analyses:
            if not analysis.outputs.is_shared:
                regimes = analysis.surrogate.regimes
                outputs = [regimes.outputs[regimes.of_runs == index] for index in range(len(regimes))]
                ranges[analysis.cells[0]] = [(float(own.min()), float(own.max())) for own in outputs]
        return ranges

    def noise_variance(self) -> float:
        """That of the only output, in its units."""
        ((_, members),) = _blocks(self._analyses[0])
        return float(np.median([member.noise_variances for member in members]))

    def plain_member(self) -> Member:
        """The most probable process through all the runs of the only output, with no transform."""
        return self._analyses[0].mixture.plain_member()

    def _by_analysis(self, read: Callable[[Analysis], Array]) -> Array:
        return joined([analysis.cells for analysis in self._analyses], [read(analysis) for analysis in self._analyses])

    def _by_block(self, read: Callable[[Analysis, Indices, Member], Array]) -> Array:
        """What ``read`` makes of each block's cells and most probable member, with the cell as the last axis."""
        blocks = [(analysis, cells, members[0]) for analysis in self._analyses for cells, members in _blocks(analysis)]
        numbers = [analysis.outputs.cells[cells] for analysis, cells, _ in blocks]
        return joined(numbers, [read(*block) for block in blocks])


def _lowest(analysis: Analysis) -> int:
    return int(analysis.propagation.of_levels[0])


def _blocks(analysis: Analysis) -> list[Block]:
    return analysis.mixture.kept_members(_lowest(analysis))
