"""SURScenarioResult."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import component_index
from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._core.estimates import in_each_cell
from otrmquantile._core.report import Report, digit_errors, interval_texts, rounded, shown_levels
from otrmquantile._intake.export import Dimension, as_dataset, as_frame, level_dimension
from otrmquantile._intake.limits import ABOVE, BELOW, UNDECIDED, WORDS, Limit, limit_in_words, to_description
from otrmquantile._openturns.graphs import add_limit, scenarios_graph
from otrmquantile._openturns.subclassing import PythonResult
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._sur.population.levels import side_of
from otrmquantile._sur.reports.ending import Ending
from otrmquantile._sur.result import SURPercentileResult
from otrmquantile._sur.study.saving import whole_study_contents, whole_study_from
from otrmquantile._sur.surrogate.outputs import is_large


class SURScenarioResult(Picklable, PythonResult):
    """The estimates of a :class:`SURScenarioAlgorithm`, from its ``getResult``.

    ``result[key]`` is the :class:`SURPercentileResult` of one scenario, and iterating gives the keys.
    ``print`` gives a row for each, and marks the worst: that whose quantile lies farthest towards the level's tail.
    """

    _own_attributes = ("_results", "_warnings")

    def __init__(self, results: list[SURPercentileResult], warnings: list[str]) -> None:
        self._results = results
        self._warnings = warnings
        self._start_base(self._first._ending.base)

    def _saved(self) -> Contents:
        parts = [result._estimates_as_arrays() for result in self._results]
        header = {"warnings": self._warnings, "ownWarnings": [result.getWarnings() for result in self._results]}
        own = Contents(
            header | self._saved_base(), {name: np.array([part[name] for part in parts]) for name in parts[0]}
        )
        return whole_study_contents(self._first._study) | self._first._ending.saved() | own

    def _restore(self, contents: Contents) -> None:
        study, ending = whole_study_from(contents), Ending.from_saved(contents)
        self._warnings = contents.header["warnings"]
        self._results = []
        for scenario, warnings in enumerate(contents.header["ownWarnings"]):
            arrays = {name: contents.arrays[name][scenario] for name in ("values", "table", "trusted")}
            result = object.__new__(SURPercentileResult)
            result._take_over(study, ending, Contents({"scenario": scenario, "warnings": warnings}, arrays))
            self._results.append(result)
        self._start_base(contents.header)

    @property
    def _first(self) -> SURPercentileResult:
        """For what all the scenarios share."""
        return self._results[0]

    def __getitem__(self, scenario: Any) -> SURPercentileResult:
        return self._results[self._first._study.scenarios.index(scenario)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.getScenarios())

    def __len__(self) -> int:
        return len(self._results)

    def getScenarios(self) -> list[Any]:
        """Return the keys of the scenarios, in the order given."""
        return list(self._first._study.scenarios.keys or ())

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
        levels = self._first._levels.given
        if level is not None or len(levels) == 1:
            return self._table([result.getQuantile(level) for result in self._results])
        names = self._first._labels.cell_names()
        rows = np.array([np.ravel(result.getQuantiles()) for result in self._results])
        return to_sample(rows, names and [f"{name} at {each:.12g}" for each in levels for name in names])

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
        return to_sample(np.array(rows), self._first._labels.cell_names())

    def getConfidenceLength(self, level: float | None = None, confidence: float = 0.95) -> ot.Point:
        """Return the length of each interval: those of the first scenario's cells, then of the second, and so on."""
        lengths = [result.getConfidenceLength(level, confidence) for result in self._results]
        return to_point(np.ravel(lengths))

    def getVarianceEstimate(self, level: float | None = None) -> ot.Point:
        """Return the square of each standard error, in the order of :meth:`getConfidenceLength`."""
        return to_point(np.ravel([result.getVarianceEstimate(level) for result in self._results]))

    def asDataset(self, confidence: float = 0.95) -> Any:
        """Return :meth:`SURPercentileResult.asDataset`, with ``scenario`` as its first dimension."""
        return as_dataset(self._first._labels, self._leading_dimensions(), *self._variables(confidence))

    def asDataFrame(self, confidence: float = 0.95) -> Any:
        """Return :meth:`asDataset` as a :class:`pandas.DataFrame`, with a row for each scenario, level and cell."""
        return as_frame(self._first._labels, self._leading_dimensions(), *self._variables(confidence))

    def _leading_dimensions(self) -> list[Dimension]:
        return [Dimension("scenario", len(self), np.array(self.getScenarios())), level_dimension(self._first._levels)]

    def _variables(self, confidence: float) -> tuple[dict[str, Array], dict[str, Any]]:
        parts, attributes = zip(*(result._variables(confidence) for result in self._results), strict=True)
        return {name: np.array([part[name] for part in parts]) for name in parts[0]}, attributes[0]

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
        limit = self._first._limit.asked_for(threshold, confidence, self._first._labels, guaranteed)
        limit = limit._replace(confidence=in_each_cell(limit.confidence, self._first._labels.cells, simultaneous))
        chosen = self._first._chosen_level(level)
        return to_description(np.array([_overall(result, limit, chosen, warns=True) for result in self._results]))

    def drawQuantiles(self, component: int = 0) -> ot.Graph:
        """Draw the quantiles with their 95% intervals, and any limit: a curve over numbers, or points over names.

        Parameters
        ----------
        component : int
            The cell, if there are several.
        """
        labels, levels, limit = self._first._labels, self._first._levels.distinct, self._first._limit
        cell = component_index(component, labels.cells)
        values, ends = self._numbers(0.95)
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
        labels = self._first._labels
        cell = component_index(component, labels.cells)
        thresholds = self._first._limit.asked_for(threshold, None, labels).threshold
        values = np.array([result._exceedance(thresholds)[cell] for result in self._results])
        ends = np.transpose([result._exceedance_ends(thresholds, 0.95)[:, cell] for result in self._results])
        name = f"P({labels.cell_name(cell)} > {thresholds[cell]:.6g})"
        return scenarios_graph(
            "Probabilities and their 95% intervals", self.getScenarios(), name, {"estimate": (values, ends)}
        )

    def _numbers(self, confidence: float) -> tuple[Array, Array]:
        """The estimates by (scenario, level, cell), and their intervals with the side first."""
        values, ends = zip(*(result._numbers(confidence) for result in self._results), strict=True)
        return np.array(values), np.stack(ends, axis=1)

    def _report(self) -> Report:
        first, limit = self._first, self._first._limit
        title = (
            f"Quantiles in {len(self)} scenarios, from {self.getCallsNumber()} runs and one surrogate "
            f"(stop reason: {self.getStopReason()})"
        )
        cell = "worst cell" if is_large(first._labels.cells) else "cell"
        header = ["scenario", "level", cell, "estimate", "95% interval", "one-sided 95% bound", "verdict", ""]
        table = [header]
        for row in shown_levels(len(first._levels.distinct)):
            table += self._rows(row)
        notes = [f"The unit is {first._labels.unit}."] if first._labels.unit else []
        if limit.threshold is None:
            table = [[*line[:-2], line[-1]] for line in table]
        else:
            notes.append(f"{limit_in_words(limit)}, the verdict says where each quantile is.")
        notes += first._notes_on_runs()
        notes += [f"Warning: {message}" for message in self._warnings]
        for key, result in zip(self, self._results, strict=True):
            notes.append(f"Input law of {_name(key)}: {result._conclusion.space.law.in_words()}.")
        return Report(title, table, notes + first._premises()[1:])

    def _rows(self, row: int) -> list[list[str]]:
        """Those of one level. Of a field, each scenario has only the cell that lies farthest towards the tail."""
        labels, level, limit = self._first._labels, self._first._levels.distinct[row], self._first._limit
        side = side_of(level)
        values, ends = (numbers[..., row, :] for numbers in self._numbers(0.95))
        bounds = self._numbers(0.9)[1][int(side > 0), :, row]
        errors = digit_errors(values, ends)
        reaches = np.nan_to_num(side * values, nan=-np.inf)
        is_field = is_large(labels.cells)
        lines = []
        for cells in [reaches.argmax(axis=1)] if is_field else np.tile(np.arange(labels.cells), (len(self), 1)).T:
            worst = reaches[np.arange(len(self)), cells].argmax()
            for scenario, (key, cell) in enumerate(zip(self, cells, strict=True)):
                result, place = self._results[scenario], (scenario, cell)
                line = [_name(key), f"{level:.12g}", labels.cell_name(cell), rounded(values[place], errors[place])]
                line += interval_texts(values[place], ends[:, scenario, cell], bounds[place], side, errors[place])
                if limit.threshold is None:
                    line.append("")
                elif is_field:
                    line.append(WORDS[_overall(result, limit, level)])
                else:
                    line.append(WORDS[result._verdicts(limit, level, warns=False)[cell]])
                lines.append([*line, "worst" if scenario == worst else ""])
        return lines

    def __str__(self, offset: str = "") -> str:
        return self._report().text(offset)

    def _repr_html_(self) -> str:
        return self._report().html()

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(levels={self._first._levels}, scenarios={len(self)}, "
            f"calls={self.getCallsNumber()}, stopReason={self.getStopReason()!r})"
        )


def _name(key: Any) -> str:
    return key if isinstance(key, str) else f"{key:.12g}"


def _overall(result: SURPercentileResult, limit: Limit, level: float, warns: bool = False) -> int:
    """The verdict of a whole scenario. A cell with no value has no say."""
    verdicts: Indices = result._verdicts(limit, level, warns)[~np.isnan(result._estimate(level))]
    failing, passing = (ABOVE, BELOW) if side_of(level) > 0 else (BELOW, ABOVE)
    if (verdicts == failing).any():
        return failing
    return passing if (verdicts == passing).all() else UNDECIDED
