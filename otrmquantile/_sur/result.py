"""SURPercentileResult."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.history import History, split_rows
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._core.levels import Levels, checked_level
from otrmquantile._core.report import preview
from otrmquantile._core.warning import warn
from otrmquantile._intake.labelled_estimates import LabelledEstimates
from otrmquantile._intake.labels import NAMED_CELLS, Labels
from otrmquantile._openturns.graphs import bar_graph
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._sur.failing_region import failed_probability
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.findings import SurrogateWarning
from otrmquantile._sur.inference.importance import importance_factors
from otrmquantile._sur.inference.mixture import Mixture
from otrmquantile._sur.isolation import isolated
from otrmquantile._sur.metamodel import metamodel
from otrmquantile._sur.plan import require_usual_level
from otrmquantile._sur.population.levels import require_reachable
from otrmquantile._sur.saving import whole_study_contents, whole_study_from
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.member import POOR_SCORE

_KEPT_ANSWERS = 8  # so that an estimate, its interval and its map cost one calculation
_LEADING_INPUTS, _LEAST_FACTOR = 3, 0.01  # that a summary names


class SURPercentileResult(LabelledEstimates, Picklable):
    """The estimates of a :class:`SURPercentileAlgorithm`, from its ``getResult``.

    It does not change when the algorithm runs on. ``getQuantile``, ``getStandardDeviation`` and
    ``getConfidenceInterval`` also take a level that was not targeted, whose interval is wider.
    """

    _own_attributes = ("_study", "_levels", "_stop_reason", "_history", "_bands", "_answers", "_warnings")

    def __init__(self, study: Study, levels: Levels, stop_reason: str, history: History, warnings: list[str]) -> None:
        self._study, self._levels, self._warnings = study, levels, warnings
        self._stop_reason, self._history, self._bands = stop_reason, history, study.findings.bands
        self._answers: dict[tuple[str, Any], Any] = {}  # to the last few questions, which take seconds

    def _saved(self) -> Contents:
        """With the estimates, which a later release might work out a little differently."""
        header = {"levels": self._levels.given.tolist(), "stopReason": self._stop_reason, "warnings": self._warnings}
        return whole_study_contents(self._study) | self._history.saved() | Contents(header, self._bands._asdict())

    def _restore(self, contents: Contents) -> None:
        header = contents.header
        self._study, self._levels = whole_study_from(contents), Levels(header["levels"])
        self._stop_reason, self._warnings = header["stopReason"], header["warnings"]
        self._history, self._answers = History.from_saved(contents), {}
        self._bands = Bands(contents.arrays["values"], contents.arrays["table"])

    @property
    def _mixture_of_one_output(self) -> Mixture:
        if self._study.is_field:
            raise RuntimeError("This is for one output. With several, use getMetaModel() and getLeaveOneOutScore().")
        return self._study.mixture

    @property
    def _labels(self) -> Labels:
        return self._study.output_labels

    @property
    def _input_names(self) -> list[str]:
        return self._study.space.law.names

    def _all_estimates(self) -> Array:
        return self._bands.values

    def _estimate(self, level: float | None) -> Array:
        return self._at(level).values[0]

    def _interval_ends(self, level: float | None, confidence: float) -> Array:
        return self._at(level).ends(confidence)[:, 0]

    def _at(self, level: float | None) -> Bands:
        index, (values, table) = self._levels.find(level), self._bands
        if index is not None or level is None:
            return Bands(values[[index or 0]], table[:, :, [index or 0]])
        chosen = self._chosen_level(level)
        bands, warnings = self._remembered("quantile", chosen, lambda: self._study.findings.at_other_level(chosen))
        place = np.searchsorted(self._levels.distinct, level)
        bands = bands.moved_to(
            bands.values.clip(values[:place].max(axis=0, initial=-np.inf), values[place:].min(axis=0, initial=np.inf))
        )
        for message in warnings:
            if message not in self._study.findings.warnings:
                warn(message, SurrogateWarning)
        return bands

    def _remembered(self, question: str, key: Any, answer: Callable[[], Any]) -> Any:
        if (question, key) not in self._answers:
            self._answers = dict(list(self._answers.items())[1 - _KEPT_ANSWERS :]) | {(question, key): answer()}
        return self._answers[question, key]

    def _chosen_level(self, level: float | None) -> float:
        """One of the study's if none is given. Another must be within its reach."""
        if (index := self._levels.find(level)) is not None or level is None:
            return float(self._levels.distinct[index or 0])
        if self._study.is_field:
            require_usual_level(np.array([checked_level(level)]))
        return require_reachable(checked_level(level), self._study.space)

    def _exceedance_bands(self, thresholds: Array) -> Bands:
        return self._remembered("exceedance", thresholds.tobytes(), lambda: self._study.tails.exceedance(thresholds))

    def _exceedance(self, thresholds: Array) -> Array:
        return self._exceedance_bands(thresholds).values[0]

    def _exceedance_ends(self, thresholds: Array, confidence: float) -> Array:
        return self._exceedance_bands(thresholds).ends(confidence)[:, 0].clip(0, 1)

    def _superquantile_bands(self, level: float | None) -> Bands:
        chosen, quantiles = self._chosen_level(level), self._at(level)
        bands, is_heavy = self._remembered("mean", chosen, lambda: self._study.tails.superquantile(chosen, quantiles))
        if is_heavy.any():
            warn(
                f"The tail beyond the level {chosen:.12g} is too heavy for its mean to settle, in {is_heavy.sum()} of "
                f"{len(is_heavy)} cells. The superquantile may be far off there: report quantiles instead.",
                SurrogateWarning,
            )
        return bands

    def _superquantile(self, level: float | None) -> Array:
        return self._superquantile_bands(level).values[0]

    def _superquantile_ends(self, level: float | None, confidence: float) -> Array:
        return self._superquantile_bands(level).ends(confidence)[:, 0]

    def _importance_factors(self, level: float | None) -> Array:
        chosen = self._chosen_level(level)
        return self._remembered("factors", chosen, lambda: importance_factors(self._study.mixture, chosen))

    def _history_rows(self) -> Array:
        return history_rows(self._history, self._study, self._bands)

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def getCallsNumber(self) -> int:
        """Return the number of finished runs, the initial design and the failed runs included."""
        return self._study.runs.calls

    def getStopReason(self) -> str:
        """Return why the algorithm stopped.

        Returns
        -------
        str
            ``"budget"``, ``"precision"``, ``"time"``, ``"callback"``, ``"interrupted"`` or ``"error"``;
            ``"exhausted"`` if every possible input has been run; ``"unfinished"`` if it has not stopped.
        """
        return self._stop_reason

    def getSampling(self) -> str:
        """Return how the input law was sampled.

        Returns
        -------
        str
            ``"Sobol"``; ``"MonteCarlo"``, if the law has no quick and right transform;
            or ``"mixed"``, if only some of its independent blocks have one.
        """
        return self._study.space.law.sampling()

    def getWarnings(self) -> list[str]:
        """Return the messages of the warnings that the study raised."""
        return list(self._warnings)

    def getInputSample(self) -> ot.Sample:
        """Return the inputs of the successful runs, in the order in which they were chosen."""
        runs = self._study.runs
        return to_sample(runs.inputs[runs.done], self._input_names)

    def getOutputSample(self) -> ot.Sample:
        """Return the outputs of the successful runs."""
        return to_sample(self._study.runs.values(), self._component_names())

    def getFailedInputSample(self) -> ot.Sample:
        """Return the inputs of the runs that raised an exception, or gave NaN or infinity."""
        runs = self._study.runs
        return to_sample(runs.inputs[runs.failed], self._input_names)

    def getFailedProbability(self) -> float:
        """Return a rough estimate of the probability of the inputs where the model fails."""
        return failed_probability(self._study.space, self._study.runs)

    def getQuantileHistory(self) -> ot.Sample:
        """Return the estimates as the runs arrived.

        Returns
        -------
        :class:`openturns.Sample`
            A column per level and cell (up to 16 cells, evenly spread), and
            a row for each of :meth:`getCallsHistory`. The last row is this
            result; the others come from the same estimator with fewer members, so they jitter a little.
            They are worked out on first use, in a fraction of a second each.
        """
        cells = self._study.recorded_cells
        names = [f"{self._labels.cell_name(cell)} at {level:.12g}" for level in self._levels.given for cell in cells]
        values = split_rows(self._history_rows(), len(self._levels.distinct))[1][:, self._levels.rows]
        return to_sample(values.reshape(len(values), -1), names)

    def getCallsHistory(self) -> ot.Indices:
        """Return the number of calls behind each row of :meth:`getQuantileHistory`."""
        return ot.Indices(self._history_rows()[:, 0].astype(int).tolist())

    def getMetaModel(self) -> ot.Function | ot.PointToFieldFunction:
        """Return the median of the members' means, as a function of the model's inputs and in its units.

        Unlike other OpenTURNS functions, it matches named columns to its inputs. It can be pickled.
        """
        twin = SURPercentileResult(self._study, self._levels, self._stop_reason, History(ot.Null()), [])
        return metamodel(twin, self._input_names, self._labels)

    # Pickles of functions that are built on a metamodel name these two methods, so they keep their names.

    def _predict_sample(self, inputs: Any) -> Array:
        return self._study.mixture.predict(np.array(inputs))

    def _predict_field(self, point: Any) -> ot.Sample:
        return to_sample(self._predict_sample([point]).reshape(-1, self._labels.components))

    def getImportanceFactors(self, level: float | None = None) -> ot.PointWithDescription | ot.Sample:
        """Return how much each input drives the quantile, as FORM's result does for a probability.

        A factor is the input's squared share of the gradient in normal scores, averaged over the inputs whose output
        is the quantile. A dependent input is moved along its own normal score, with the others held.

        Parameters
        ----------
        level : float, optional
            May be left out when there is only one.

        Returns
        -------
        :class:`openturns.PointWithDescription`
            They add up to 1, or are NaN if the output is flat at the quantile. With several outputs, it is an
            :class:`openturns.Sample` with a row for each.
        """
        factors = self._importance_factors(level)
        if self._study.is_field:
            return to_sample(factors, self._input_names)
        point = ot.PointWithDescription(to_point(factors[0]))
        point.setDescription(self._input_names)
        return point

    def drawImportanceFactors(self, level: float | None = None) -> ot.Graph:
        """Draw :meth:`getImportanceFactors` as bars, the greatest first. Those of several outputs are averaged."""
        title = f"Importance factors at the level {self._chosen_level(level):.12g}"
        return bar_graph(title, self._input_names, self._mean_factors(level))

    def _mean_factors(self, level: float | None) -> Array:
        factors = np.nan_to_num(self._importance_factors(level))
        return np.asarray(factors.sum(axis=0) / max(factors.sum(), 1))

    def _leading_inputs(self, scores: Array) -> list[str]:
        """For the outermost levels, unless the surrogate explains too little for them to mean anything."""
        if self._study.space.domain.dimension < 2 or not (scores >= POOR_SCORE).any():
            return []
        notes = []
        for level in np.unique(self._levels.distinct[[0, -1]]):
            factors = self._mean_factors(level)
            leading = [index for index in np.argsort(-factors)[:_LEADING_INPUTS] if factors[index] >= _LEAST_FACTOR]
            shares = ", ".join(f"{self._input_names[index]} ({factors[index]:.0%})" for index in leading)
            notes += [f"Leading inputs at the level {level:.12g}: {shares}."] * bool(leading)
        return notes

    def getTransforms(self) -> dict[str, Any]:
        """Return the scales of the most probable member.

        Returns
        -------
        dict
            ``"inputs"`` has a scale for each input, and ``"output"`` one: ``"plain"``, ``"square root"``,
            ``"logarithm"`` (which may be shifted) or ``"soft cap"``.
            ``"regimes"`` has the least and the greatest output of each regime.
            If there are several, the scales are those of the regime of the lowest level.
            With several outputs, ``"output"`` has a scale for each cell, and there are no regimes.
        """
        mixture = self._study.mixture
        if self._study.is_field:
            return {"inputs": mixture.input_scales(), "output": mixture.output_scales()}
        regimes = mixture.surrogate.regimes
        outputs = (regimes.outputs[regimes.of_runs == regime] for regime in range(len(regimes)))
        return {
            "inputs": mixture.input_scales(),
            "output": mixture.output_scales()[0],
            "regimes": [(float(own.min()), float(own.max())) for own in outputs],
        }

    @isolated()
    def getGprResult(self) -> ot.GaussianProcessRegressionResult:
        """Return the most probable Gaussian process through all the runs, on the plain scales.

        The estimates come from a mixture of such processes, most of them on other scales: see :meth:`getMetaModel`.
        """
        member, outputs = self._mixture_of_one_output.plain_member(), self.getOutputSample()
        return member.regression(self.getInputSample(), outputs, member.warp.plain_unit[0] or 1.0)

    def getNoiseVariance(self) -> float:
        """Return the variance of the noise, as set or as estimated; 0 for a model without noise."""
        return self._mixture_of_one_output.noise_variance()

    def getLeaveOneOutScore(self) -> float | ot.Point:
        """Return Q2, the share of the outputs' variance that is predicted when each run is left out in turn.

        It is 1 for a perfect surrogate, and NaN if all the outputs are equal or some are missing.
        With several outputs, there is one for each cell, in which the outermost runs count as the next ones.
        """
        scores = self._study.mixture.scores()
        return to_point(scores) if self._study.is_field else float(scores[0])

    def getLeaveOneOutScoreField(self) -> ot.Field:
        """Return the map of :meth:`getLeaveOneOutScore`."""
        return self._labels.field(np.ravel(self.getLeaveOneOutScore()))

    def getLeaveOneOutResiduals(self) -> ot.Point | ot.Sample:
        """Return each successful run's leave-one-out error, over its predicted standard deviation.

        They look standard normal when the surrogate knows its own accuracy. If there are several regimes, they are
        those of the runs in that of the lowest level. With several outputs, each run has a row.
        """
        residuals = self._study.mixture.residuals()
        return to_sample(residuals) if self._study.is_field else to_point(residuals[:, 0])

    def __repr__(self) -> str:
        quantiles = preview(self._bands.values[self._levels.rows])
        return (
            f"{type(self).__name__}(levels={self._levels}, quantiles={quantiles}, "
            f"calls={self.getCallsNumber()}, stopReason={self._stop_reason!r})"
        )

    def _numbers(self, confidence: float) -> tuple[Array, Array]:
        return self._bands.values, self._bands.ends(confidence)

    def _title_and_notes(self) -> tuple[str, list[str]]:
        title = (
            f"{self._subject()} from {self.getCallsNumber()} runs and a surrogate (stop reason: {self._stop_reason})"
        )
        notes = []
        if self._is_quick_to_describe:
            scores = self._study.mixture.scores()
            notes = [*self._quality(scores), *self._leading_inputs(scores)]
        return title, notes + [f"Warning: {message}" for message in self._warnings]

    @property
    def _is_quick_to_describe(self) -> bool:
        """Whether there is a surrogate, and one that a summary can go through in seconds."""
        return self._study.can_fit and self._labels.cells <= NAMED_CELLS

    def _quality(self, scores: Array) -> list[str]:
        if len(scores := scores[~np.isnan(scores)]) == 0:
            return []
        spread = f" in the median cell, and {scores.min():.3f} in the worst" * self._study.is_field
        return [f"The surrogate's leave-one-out Q2, which is 1 if it is perfect, is {np.median(scores):.3f}{spread}."]

    def _question_the_level(self, message: str) -> None:
        warn(message.replace("is not estimated", "was not targeted") + " To ask for that level, pass level=.")


def history_rows(history: History, study: Study, bands: Bands) -> Array:
    """They end on the result."""
    cells = study.recorded_cells
    return history.rows_ending_at(study.runs.calls, bands.values[:, cells], bands.ends(0.95)[..., cells])
