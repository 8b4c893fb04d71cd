"""What the posterior draws say of the model itself, over all the outputs."""

from collections.abc import Callable

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.inference.analysis import Analysis, Block
from otrmquantile._sur.inference.importance import importance_factors
from otrmquantile._sur.inference.infinities import Infinities
from otrmquantile._sur.inference.intervals import joined
from otrmquantile._sur.inference.outliers import gross_outlier_rows, outliers
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.input_transforms import PLAIN


class Diagnostics:
    """The surrogates of a study, described. Where an output has several regimes, it is in that of the lowest level."""

    def __init__(self, analyses: list[Analysis], runs: Runs, infinities: Infinities) -> None:
        self._analyses = analyses
        self._runs = runs
        self._infinities = infinities

    def predict(self, points: Array) -> Array:
        """The metamodel's outputs, with the shape (points, cells)."""
        return self._infinities.restored(self._by_analysis(lambda analysis: analysis.mixture.predict(points)))

    def importance_factors(self, level: float) -> Array:
        """The factors by cell and input."""
        return self._by_analysis(lambda analysis: importance_factors(analysis, level)).T

    def scores(self) -> Array:
        """The leave-one-out Q2 of each cell."""
        return self._by_block(lambda block: block.scores)

    def residuals(self) -> Array:
        """The standardised leave-one-out errors, by successful run and cell. NaN for a run that the draw lacks."""

        def of_block(block: Block) -> Array:
            residuals = np.full((len(self._runs), len(block.cells)), np.nan)
            residuals[block.run_numbers] = block.mode.leave_one_out.residuals
            return residuals[self._runs.done]

        return self._by_block(of_block)

    def outliers(self) -> Indices:
        """The successful runs, by their rows among those, of which the others predict something else.

        A run that is a regime on its own is one: no other is like it.
        """
        is_outlier = np.full(len(self._runs), False)
        for analysis in self._analyses:
            regimes = analysis.surrogate.regimes
            for index in range(len(regimes)):
                rows = regimes.of_runs == index
                if len(regimes) > 1 and rows.sum() == 1:
                    is_outlier[analysis.outputs.numbers(0, rows)] = True
                    continue
                for block in _blocks(analysis, index):
                    is_outlier[block.run_numbers[outliers(block.mode)]] = True
        return np.flatnonzero(is_outlier[self._runs.done])

    def gross_outliers(self) -> dict[int, Indices]:
        """By cell, the numbers of the runs whose outputs are finite, and lie very far from the others."""
        found = {}
        for analysis in self._analyses:
            regimes, cell = analysis.surrogate.regimes, analysis.cells[:1]
            rows = gross_outlier_rows(regimes)
            rows = rows[np.isfinite(self._infinities.restored(regimes.outputs[rows, None], cell)[:, 0])]
            if len(rows):
                found[int(cell[0])] = np.flatnonzero(analysis.outputs.runs.done)[rows]
        return found

    def output_transforms(self) -> list[str]:
        """For each cell, the kind of the most probable posterior draw's warp."""
        return self._by_block(lambda block: np.array(block.mode.warp.names(), object)).tolist()

    def input_transforms(self) -> list[str]:
        """For each input, its transform in the most probable posterior draw of the largest block."""
        blocks = [block for analysis in self._analyses for block in _blocks(analysis)]
        design = max(blocks, key=lambda block: len(block.cells)).mode.process.design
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
        (block,) = _blocks(self._analyses[0])
        return float(np.median([draw.noise_variances for draw in block.draws]))

    def plain_mode(self) -> PosteriorDraw:
        """The most probable process through all the runs of the only output, with no transform."""
        return self._analyses[0].mixture.plain_mode()

    def _by_analysis(self, read: Callable[[Analysis], Array]) -> Array:
        return joined([analysis.cells for analysis in self._analyses], [read(analysis) for analysis in self._analyses])

    def _by_block(self, read: Callable[[Block], Array]) -> Array:
        """What ``read`` makes of each block, with the cell as the last axis."""
        blocks = [block for analysis in self._analyses for block in _blocks(analysis)]
        return joined([block.cells for block in blocks], [read(block) for block in blocks])


def _blocks(analysis: Analysis, regime: int | None = None) -> list[Block]:
    """Those that stay in memory: by default, in the regime of the lowest level."""
    index = int(analysis.propagation.of_levels[0]) if regime is None else regime
    return [Block(analysis, index, cells, draws) for cells, draws in analysis.mixture.kept_draws(index)]
