"""SURScenarioResult."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import openturns as ot
from numpy.typing import NDArray

from otrmquantile._core.arguments import component_index
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._core.estimates import refusing_a_confidence_as_level
from otrmquantile._core.levels import Levels
from otrmquantile._core.report import Report, digit_errors, interval_texts, rounded, shown_levels
from otrmquantile._intake.export import Dimension, as_dataset, as_frame, level_dimension, variables_of
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import ABOVE, BELOW, UNDECIDED, WORDS, Verdicts, limit_in_words, to_description
from otrmquantile._openturns.graphs import add_limit, scenarios_graph
from otrmquantile._openturns.subclassing import PythonResult
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._sur.inference.answers import Answers
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.reports.ending import Ending
from otrmquantile._sur.reports.notes import notes_on_runs, premises
from otrmquantile._sur.result import SURPercentileResult
from otrmquantile._sur.study.requirements import chosen_level
from otrmquantile._sur.study.saving import (
    estimates_as_arrays,
    restore_estimates,
    whole_study_contents,
    whole_study_from,
)
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.outputs import is_large


class SURScenarioResult(Picklable, PythonResult):
    """The estimates of a :class:`SURScenarioAlgorithm`, from its ``getResult``.

    ``result[key]`` is the :class:`SURPercentileResult` of one scenario, and iterating gives the keys.
    ``print`` gives a row for each, and marks the worst: that whose quantile lies farthest towards the level's tail.
    """

    _own_attributes = ("_study", "_ending", "_warnings", "_results")

    def __init__(self, study: Study, ending: Ending, warnings: list[str], own_warnings: list[list[str]]) -> None:
        self._keep(study, ending, warnings, own_warnings)
        self._start_base(ending.base)

    def _keep(self, study: Study, ending: Ending, warnings: list[str], own_warnings: list[list[str]]) -> None:
        self._study, self._ending, self._warnings = study, ending, warnings
        self._results = [SURPercentileResult(study, scenario, ending, own) for scenario, own in enumerate(own_warnings)]

    def _saved(self) -> Contents:
        parts = list(map(estimates_as_arrays, self._study.answers))
        header = {"warnings": self._warnings, "ownWarnings": [result.getWarnings() for result in self._results]}
        arrays = {name: np.array([part[name] for part in parts]) for name in parts[0]}
        return whole_study_contents(self._study) | self._ending.saved() | Contents(header | self._saved_base(), arrays)

    def _restore(self, contents: Contents) -> None:
        study, header = whole_study_from(contents), contents.header
        for scenario, answers in enumerate(study.answers):
            restore_estimates(answers, contents.arrays, scenario)
        self._keep(study, Ending.from_saved(contents), header["warnings"], header["ownWarnings"])
        self._start_base(header)

    @property
    def _first(self) -> SURPercentileResult:
        """For what all the scenarios share."""
        return self._results[0]

    @property
    def _levels(self) -> Levels:
        return self._ending.levels

    @property
    def _labels(self) -> Labels:
        return self._study.output_labels

    def __getitem__(self, scenario: Any) -> SURPercentileResult:
        return self._results[self._study.scenarios.index(scenario)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.getScenarios())

    def __len__(self) -> int:
        return len(self._results)

    def getScenarios(self) -> list[Any]:
        """Return the keys of the scenarios, in the order given."""
        return list(self._study.scenarios.keys or ())

    def getLevels(self) -> ot.Point:
        """Return the levels, in the order given."""
        return self._first.getLevels()

    def getCallsNumber(self) -> int:
        """Return the number of finished runs, which all the scenarios share."""
        return self._first.getCallsNumber()

    def getCheapCallsNumber(self) -> int:
        """Return the number of finished runs of the cheap model. The result of any scenario has those runs."""
        return self._first.getCheapCallsNumber()

    def getStopReason(self) -> str:
        """Return why the algorithm stopped; see :meth:`SURPercentileResult.getStopReason`."""
        return self._first.getStopReason()

    def getWarnings(self) -> list[str]:
        """Return the messages of the warnings that the study raised. Each names its scenarios, unless it has all."""
        return list(self._warnings)

    def getInputSample(self) -> ot.Sample:
        """Return the inputs of the successful runs."""
        return self._first.getInputSample()

    def getOutputSample(self) -> ot.Sample:
        """Return the outputs of the successful runs."""
        return self._first.getOutputSample()

    def getQuantiles(self, level: float | None = None) -> ot.Sample:
        """Return the estimates, with a row for each scenario.

        Parameters
        ----------
        level : float, optional
            With one, there is a column for each cell. By default there are those of each level in turn.
        """
        levels = self._levels.given
        if level is not None or len(levels) == 1:
            return self._table([result.getQuantile(level) for result in self._results])
        names = self._labels.cell_names()
        rows = np.array([np.ravel(result.getQuantiles()) for result in self._results])
        return to_sample(rows, names and [f"{name} at {each:.12g}" for each in levels for name in names])

    @refusing_a_confidence_as_level
    def getUpperBound(
        self,
        level: float | None = None,
        *,
        confidence: float = 0.95,
        guaranteed: bool = False,
        simultaneous: bool = False,
    ) -> ot.Sample:
        """Return :meth:`SURPercentileResult.getUpperBound`, with a row for each scenario, which holds on its own."""
        options: dict[str, Any] = {"confidence": confidence, "guaranteed": guaranteed, "simultaneous": simultaneous}
        return self._table([result.getUpperBound(level, **options) for result in self._results])

    @refusing_a_confidence_as_level
    def getLowerBound(
        self,
        level: float | None = None,
        *,
        confidence: float = 0.95,
        guaranteed: bool = False,
        simultaneous: bool = False,
    ) -> ot.Sample:
        """Return :meth:`SURPercentileResult.getLowerBound`, with a row for each scenario, which holds on its own."""
        options: dict[str, Any] = {"confidence": confidence, "guaranteed": guaranteed, "simultaneous": simultaneous}
        return self._table([result.getLowerBound(level, **options) for result in self._results])

    def _table(self, rows: list[ot.Point]) -> ot.Sample:
        return to_sample(np.array(rows), self._labels.cell_names())

    @refusing_a_confidence_as_level
    def getConfidenceLength(self, level: float | None = None, confidence: float = 0.95) -> ot.Point:
        """Return the length of each interval: those of the first scenario's cells, then of the second, and so on."""
        lengths = [result.getConfidenceLength(level, confidence) for result in self._results]
        return to_point(np.ravel(lengths))

    def getVarianceEstimate(self, level: float | None = None) -> ot.Point:
        """Return the square of each standard error, in the order of :meth:`getConfidenceLength`."""
        return to_point(np.ravel([result.getVarianceEstimate(level) for result in self._results]))

    def asDataset(self, confidence: float = 0.95) -> Any:
        """Return :meth:`SURPercentileResult.asDataset`, with ``scenario`` as its first dimension."""
        return as_dataset(self._labels, self._leading_dimensions(), *self._variables(confidence))

    def asDataFrame(self, confidence: float = 0.95) -> Any:
        """Return :meth:`asDataset` as a :class:`pandas.DataFrame`, with a row for each scenario, level and cell."""
        return as_frame(self._labels, self._leading_dimensions(), *self._variables(confidence))

    def _leading_dimensions(self) -> list[Dimension]:
        return [Dimension("scenario", len(self), np.array(self.getScenarios())), level_dimension(self._levels)]

    def _variables(self, confidence: float) -> tuple[dict[str, Array], dict[str, Any]]:
        return variables_of(self._levels, self._estimates, self._ends, confidence)

    @refusing_a_confidence_as_level
    def getVerdict(
        self,
        threshold: Any = None,
        level: float | None = None,
        confidence: float | None = None,
        *,
        guaranteed: bool | None = None,
        simultaneous: bool = False,
    ) -> ot.Description:
        """Return a word for each scenario. The arguments are those of :meth:`SURPercentileResult.getVerdict`.

        With several outputs, one that is past its limit settles it: ``"above"`` for a level from 0.5 up, and else
        ``"below"``. The other word needs all of them. Each scenario's verdict holds on its own.
        """
        chosen = chosen_level(self._study, 0, self._levels, level)
        options: dict[str, Any] = {"guaranteed": guaranteed, "simultaneous": simultaneous}
        words = []
        for result, answers in zip(self._results, self._study.answers, strict=True):
            of_cells = np.array(result.getVerdict(threshold, chosen, confidence, **options))
            words.append(_overall(of_cells, answers, chosen))
        return Verdicts(words)

    def drawQuantiles(self, component: int = 0) -> ot.Graph:
        """Draw the quantiles with their 95% intervals, and any limit: a curve over numbers, or points over names.

        Parameters
        ----------
        component : int
            The cell, if there are several.
        """
        labels, levels, limit = self._labels, self._levels.distinct, self._ending.limit
        cell = component_index(component, labels.cells)
        values, ends = self._estimates, self._ends(0.95)
        series = {
            f"level {levels[row]:.12g}": (values[:, row, cell], ends[:, :, row, cell])
            for row in shown_levels(len(levels))
        }
        graph = scenarios_graph(
            "Quantiles and their 95% intervals", self.getScenarios(), labels.cell_name(cell), series
        )
        if limit.threshold is not None:
            add_limit(graph, limit.threshold[cell])
        return graph

    def drawExceedanceProbability(self, threshold: Any = None, component: int = 0) -> ot.Graph:
        """Draw the probability that the output is above a threshold, with its 95% interval: a fragility curve.

        Parameters
        ----------
        threshold : float or sequence of float, optional
            By default, that of the algorithm's ``setThreshold``.
        component : int
            The cell, if there are several.
        """
        labels = self._labels
        cell = component_index(component, labels.cells)
        thresholds = self._ending.limit.asked_for(threshold, None, labels).threshold
        intervals = Intervals.stacked([answers.exceedance(thresholds) for answers in self._study.answers])
        values, ends = intervals.values[:, cell], intervals.ends(0.95)[..., cell].clip(0, 1)
        name = f"P({labels.cell_name(cell)} > {thresholds[cell]:.6g})"
        return scenarios_graph(
            "Probabilities and their 95% intervals", self.getScenarios(), name, {"estimate": (values, ends)}
        )

    @property
    def _estimates(self) -> Array:
        """By scenario, level and cell."""
        return np.array([answers.intervals.values for answers in self._study.answers])

    def _ends(self, confidence: float) -> Array:
        """Those of their intervals, with the side first."""
        return np.stack([answers.intervals.ends(confidence) for answers in self._study.answers], axis=1)

    def _report(self) -> Report:
        study, limit = self._study, self._ending.limit
        title = (
            f"Quantiles in {len(self)} scenarios, from {self.getCallsNumber()} runs and one surrogate "
            f"(stop reason: {self.getStopReason()})"
        )
        cell = "worst cell" if is_large(self._labels.cells) else "cell"
        header = ["scenario", "level", cell, "estimate", "95% interval", "one-sided 95% bound", "verdict", ""]
        table = [header]
        for row in shown_levels(len(self._levels.distinct)):
            table += self._rows(row)
        notes = [f"The unit is {self._labels.unit}."] if self._labels.unit else []
        if limit.threshold is None:
            table = [[*line[:-2], line[-1]] for line in table]
        else:
            notes.append(f"{limit_in_words(limit)}, each quantile is where its verdict says.")
        notes += notes_on_runs(study, 0)
        notes += [f"Warning: {message}" for message in self._warnings]
        for key, space in zip(self, study.scenarios.spaces, strict=True):
            notes.append(f"Input law of {_name(key)}: {space.law.in_words()}.")
        return Report(title, table, notes + premises(study, list(range(len(self))), self._ending.made_by))

    def _rows(self, row: int) -> list[list[str]]:
        """Those of one level. Of a field, each scenario has only the cell that lies farthest towards the tail."""
        labels, level = self._labels, self._levels.distinct[row]
        side = side_of(level)
        values, ends = self._estimates[:, row], self._ends(0.95)[:, :, row]
        bounds = self._ends(0.9)[int(side > 0), :, row]
        errors = digit_errors(values, ends)
        reaches = np.nan_to_num(side * values, nan=-np.inf)
        is_field = is_large(labels.cells)
        lines = []
        for cells in [reaches.argmax(axis=1)] if is_field else np.tile(np.arange(labels.cells), (len(self), 1)).T:
            worst = reaches[np.arange(len(self)), cells].argmax()
            for scenario, (key, cell) in enumerate(zip(self, cells, strict=True)):
                place = scenario, cell
                line = [_name(key), f"{level:.12g}", labels.cell_name(cell), rounded(values[place], errors[place])]
                line += interval_texts(values[place], ends[:, scenario, cell], bounds[place], side, errors[place])
                lines.append(
                    [*line, self._verdict_in_a_row(scenario, level, cell), "worst" if scenario == worst else ""]
                )
        return lines

    def _verdict_in_a_row(self, scenario: int, level: float, cell: int) -> str:
        """That of one cell or, of a field, that of them all."""
        if self._ending.limit.threshold is None:
            return ""
        words = np.array(to_description(self._study.verdicts(scenario, level, self._ending.limit, warns=False)))
        return _overall(words, self._study.answers[scenario], level) if is_large(len(words)) else str(words[cell])

    def __str__(self, offset: str = "") -> str:
        return self._report().text(offset)

    def _repr_html_(self) -> str:
        return self._report().html()

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels={self._levels}, scenarios={len(self)}, "
            f"calls={self.getCallsNumber()}, stopReason={self.getStopReason()!r})"
        )


def _name(key: Any) -> str:
    return key if isinstance(key, str) else f"{key:.12g}"


def _overall(words: NDArray[np.str_], answers: Answers, level: float) -> str:
    """The verdict of a whole scenario, from those of its cells. A cell with no value has no say."""
    words = words[~np.isnan(answers.quantile(level).intervals.values)]
    failing, passing = (WORDS[ABOVE], WORDS[BELOW]) if side_of(level) > 0 else (WORDS[BELOW], WORDS[ABOVE])
    if (words == failing).any():
        return failing
    return passing if (words == passing).all() else WORDS[UNDECIDED]
