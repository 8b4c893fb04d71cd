"""All that a set of runs says under one input law: the estimates, and the doubts about them."""

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._sur.domain import Domain
from otrmquantile._sur.inference.analysis import Analysis
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.checks import jump_doubts, wild_doubts
from otrmquantile._sur.inference.doubts import WIDENING, Answer, Doubt, Kind, concerned, merged
from otrmquantile._sur.inference.runs_alone import exceedance_of_runs, run_quantiles, tail_mean_of_runs
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs


class SurrogateEstimates:
    """The estimates of the surrogates of all the outputs. ``bands`` has the study's own levels.

    ``is_tested`` says whether runs were sent to those levels' quantiles. ``of_design`` has the doubts about the runs.
    """

    @isolated()
    def __init__(self, analyses: list[Analysis], levels: Array, is_tested: bool, of_design: list[Doubt]) -> None:
        self._analyses = analyses
        self._known = of_design + [doubt for each in analyses for doubt in jump_doubts(each.surrogate)]
        bands, doubts = self._quantiles(levels, is_tested)
        self.bands = bands.moved_to(np.sort(bands.values, axis=0))
        self.doubts = merged(self._known + doubts, Kind.CONSTANT)
        for analysis in analyses:
            self.doubts += wild_doubts(analysis.surrogate)

    @property
    def is_trusted(self) -> bool:
        """Whether the intervals may stop a study. In a large field, the cells in doubt have intervals to match."""
        if concerned(np.concatenate([each.cells for each in self._analyses]), self.doubts, [Kind.CONSTANT]).all():
            return False
        apart = [analysis.cells for analysis in self._analyses if not analysis.outputs.is_shared]
        return not any(concerned(cells, self.doubts, WIDENING | {Kind.SUSPECT}).any() for cells in apart)

    @isolated()
    def quantile(self, level: float) -> Answer:
        """The quantile of a level that was not targeted."""
        bands, doubts = self._quantiles(np.array([level]), is_tested=False)
        return Answer(bands.of_level(0), doubts)

    @isolated()
    def exceedance(self, thresholds: Array) -> Bands:
        """P(Y > threshold), for a threshold in each cell."""
        return Bands.joined(
            [(each.cells, each.exceedance(thresholds[each.cells], self.doubts)) for each in self._analyses]
        )

    @isolated()
    def superquantile(self, level: float, quantile: Answer) -> Answer:
        """The mean beyond a level's quantile, which is given with any doubts that are not the study's."""
        known = [doubt for doubt in self.doubts if doubt.level in (None, level)] + quantile.doubts
        bands, doubts = self._joined(
            [each.superquantile(level, quantile.bands.values[each.cells], known) for each in self._analyses]
        )
        # It lies beyond the quantile, and is unbounded where that is.
        outwards = np.fmax if side_of(level) > 0 else np.fmin
        values = outwards(bands.values, quantile.bands.values)
        return Answer(Bands(values, outwards(bands.table, quantile.bands.table)), doubts)

    def _quantiles(self, levels: Array, is_tested: bool) -> Answer:
        return self._joined([each.quantiles(levels, is_tested, self._known) for each in self._analyses])

    def _joined(self, answers: list[Answer]) -> Answer:
        """One answer for all the cells, from one for each analysis."""
        parts = [(analysis.cells, answer.bands) for analysis, answer in zip(self._analyses, answers, strict=True)]
        return Answer(Bands.joined(parts), [doubt for answer in answers for doubt in answer.doubts])


class ExactEstimates:
    """The exact answers for a model without noise whose possible inputs have all been run."""

    is_trusted = True

    def __init__(self, outputs: Array, probabilities: Array, levels: Array) -> None:
        self._outputs = outputs  # (possible inputs, cells)
        self._probabilities = probabilities
        self.bands = Bands.exact(run_quantiles(outputs, probabilities, levels[:, None]))
        self.doubts: list[Doubt] = []

    @staticmethod
    def of(space: InputSpace, domain: Domain, runs: Runs, cells: Indices, levels: Array) -> "ExactEstimates | None":
        """None unless every input has a run, with a value in each cell."""
        if space.table is None or runs.done.sum() < len(space.table[0]):
            return None
        points, probabilities = space.table
        distances = domain.distances(points, runs.inputs[runs.done])
        outputs = runs.values(cells)[distances.argmin(axis=1)]
        if distances.min(axis=1).max() >= 1e-9 or np.isnan(outputs).any():
            return None
        return ExactEstimates(outputs, probabilities, levels)

    def quantile(self, level: float) -> Answer:
        return Answer(Bands.exact(run_quantiles(self._outputs, self._probabilities, np.array([[level]]))[0]), [])

    def exceedance(self, thresholds: Array) -> Bands:
        return Bands.exact(exceedance_of_runs(self._outputs, self._probabilities, thresholds).values)

    def superquantile(self, level: float, quantile: Answer) -> Answer:
        return Answer(Bands.exact(tail_mean_of_runs(self._outputs, self._probabilities, level).values), [])


Estimates = SurrogateEstimates | ExactEstimates
