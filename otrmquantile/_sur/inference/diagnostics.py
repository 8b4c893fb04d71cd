"""What the posterior draws say of the model itself, over all the outputs."""

from collections.abc import Callable

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.inference.infinities import Infinities
from otrmquantile._sur.inference.intervals import joined
from otrmquantile._sur.inference.outliers import gross_outlier_rows, outliers
from otrmquantile._sur.inference.posterior_sample import Block, PosteriorSample
from otrmquantile._sur.inference.propagation import Propagation
from otrmquantile._sur.surrogate.draw import PosteriorDraw
from otrmquantile._sur.surrogate.input_transforms import PLAIN
from otrmquantile._sur.surrogate.outputs import LoneOutput


class Diagnostics:
    """The surrogates of a study, described. Where an output has several regimes, it is in that of the lowest level."""

    def __init__(
        self, samples: list[PosteriorSample], propagations: list[Propagation], runs: Runs, infinities: Infinities
    ) -> None:
        self._samples = samples
        self._regimes = [int(propagation.of_levels[0]) for propagation in propagations]
        self._runs = runs
        self._infinities = infinities

    def predict(self, points: Array) -> Array:
        """The metamodel's outputs, with the shape (points, cells)."""
        cells = [sample.cells for sample in self._samples]
        return self._infinities.restored(joined(cells, [sample.predict(points) for sample in self._samples]))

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
        for sample in self._samples:
            regimes = sample.surrogate.regimes
            for index in range(len(regimes)):
                rows = regimes.of_runs == index
                if len(regimes) > 1 and rows.sum() == 1:
                    is_outlier[sample.surrogate.outputs.numbers(0, rows)] = True
                    continue
                for block in sample.kept_blocks(index):
                    is_outlier[block.run_numbers[outliers(block.mode)]] = True
        return np.flatnonzero(is_outlier[self._runs.done])

    def gross_outliers(self) -> dict[int, Indices]:
        """By cell, the numbers of the runs whose outputs are finite, and lie very far from the others."""
        found = {}
        for sample in self._samples:
            regimes, cell = sample.surrogate.regimes, sample.cells[:1]
            rows = gross_outlier_rows(regimes)
            rows = rows[np.isfinite(self._infinities.restored(regimes.outputs[rows, None], cell)[:, 0])]
            if len(rows):
                found[int(cell[0])] = np.flatnonzero(sample.surrogate.outputs.runs.done)[rows]
        return found

    def output_transforms(self) -> list[str]:
        """For each cell, the kind of the most probable posterior draw's warp."""
        return self._by_block(lambda block: np.array(block.mode.warp.names(), object)).tolist()

    def input_transforms(self) -> list[str]:
        """For each input, its transform in the most probable posterior draw of the largest block."""
        design = max(self.blocks(), key=lambda block: len(block.cells)).mode.process.design
        return design.transforms.names or [PLAIN] * design.inputs.shape[1]

    def regimes(self) -> list[list[tuple[float, float]]]:
        """For each cell, the least and the greatest output of each regime; none if the cell shares its surrogate."""
        ranges: list[list[tuple[float, float]]] = [[] for _ in range(self._runs.cells)]
        for sample in self._samples:
            if isinstance(sample.surrogate.outputs, LoneOutput):
                regimes = sample.surrogate.regimes
                outputs = [regimes.outputs[regimes.of_runs == index] for index in range(len(regimes))]
                ranges[sample.cells[0]] = [(float(own.min()), float(own.max())) for own in outputs]
        return ranges

    def noise_variance(self) -> float:
        """That of the only output, in its units."""
        (block,) = self.blocks()
        return float(np.median([draw.noise_variances for draw in block.draws]))

    def plain_mode(self) -> PosteriorDraw:
        """The most probable process through all the runs of the only output, with no transform."""
        return self._samples[0].plain_mode()

    def blocks(self) -> list[Block]:
        """Those of all the surrogates, with the draws that stay in memory."""
        pairs = zip(self._samples, self._regimes, strict=True)
        return [block for sample, regime in pairs for block in sample.kept_blocks(regime)]

    def _by_block(self, read: Callable[[Block], Array]) -> Array:
        """What ``read`` makes of each block, with the cell as the last axis."""
        blocks = self.blocks()
        return joined([block.cells for block in blocks], [read(block) for block in blocks])
