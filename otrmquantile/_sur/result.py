"""SURPercentileResult."""

from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.history import History, split_rows
from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.conversions import to_point, to_sample
from otrmquantile._core.levels import Levels
from otrmquantile._core.report import digit_errors, preview
from otrmquantile._core.tolerance import outer_levels
from otrmquantile._core.version import made_by
from otrmquantile._core.warning import Concern, warn
from otrmquantile._intake.labelled_estimates import LabelledEstimates
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import NO_LIMIT, Limit
from otrmquantile._openturns.graphs import bar_graph
from otrmquantile._openturns.subclassing import PythonResult
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.pickling import Picklable
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.basics.warning import SurrogateWarning
from otrmquantile._sur.inference.answers import Answer, Answers
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.proof.guarantee import Guarantee
from otrmquantile._sur.proof.notes import proof_notes, wilks_notes
from otrmquantile._sur.reports.concerns import concerns_of, why_open
from otrmquantile._sur.reports.ending import Ending, history_rows
from otrmquantile._sur.reports.metamodel import metamodel
from otrmquantile._sur.reports.notes import leading_inputs_notes, mean_factors, notes_on_runs, premises
from otrmquantile._sur.study.arguments import revised_law
from otrmquantile._sur.study.other_outputs import peak_of, with_output
from otrmquantile._sur.study.requirements import chosen_level
from otrmquantile._sur.study.saving import (
    estimates_as_arrays,
    restore_estimates,
    whole_study_contents,
    whole_study_from,
)
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.outputs import is_large


class SURPercentileResult(LabelledEstimates, Picklable, PythonResult):
    """The estimates of a :class:`SURPercentileAlgorithm`, from its ``getResult``.

    It does not change when the algorithm runs on. ``getQuantile``, ``getStandardDeviation`` and
    ``getConfidenceInterval`` also take a ``level=`` that was not targeted, whose interval is wider.
    """

    _for_the_peak = "see getPeak()"
    _own_attributes = ("_study", "_scenario", "_ending", "_warnings")

    def __init__(self, study: Study, scenario: int, ending: Ending, warnings: list[str]) -> None:
        self._study, self._scenario, self._ending, self._warnings = study, scenario, ending, warnings
        self._start_base(ending.base)

    def _saved(self) -> Contents:
        header = {"scenario": self._scenario, "warnings": self._warnings} | self._saved_base()
        own = Contents(header, estimates_as_arrays(self._answers))
        return whole_study_contents(self._study) | self._ending.saved() | own

    def _restore(self, contents: Contents) -> None:
        self._study, self._ending = whole_study_from(contents), Ending.from_saved(contents)
        self._scenario, self._warnings = contents.header["scenario"], contents.header["warnings"]
        restore_estimates(self._answers, contents.arrays)
        self._start_base(contents.header)

    @property
    def _answers(self) -> Answers:
        return self._study.answers[self._scenario]

    @property
    def _guarantee(self) -> Guarantee:
        return self._study.guarantees[self._scenario]

    @property
    def _levels(self) -> Levels:  # type: ignore[override]
        return self._ending.levels

    @property
    def _limit(self) -> Limit:  # type: ignore[override]
        return self._ending.limit

    def _require_one_output(self) -> None:
        if self._study.has_several_outputs:
            raise RuntimeError(
                "This is for one output. With several, use getMetaModel() and getLeaveOneOutScore(), "
                "or first take one output with withOutput."
            )

    @property
    def _labels(self) -> Labels:
        return self._study.output_labels

    @property
    def _input_names(self) -> list[str]:
        return self._answers.space.law.names

    def _chosen_level(self, level: float | None) -> float:
        return chosen_level(self._study, self._scenario, self._levels, level)

    def _all_estimates(self) -> Array:
        return self._answers.intervals.values

    def _estimate(self, level: float | None) -> Array:
        return self._quantile(level).values

    def _interval_ends(self, level: float | None, confidence: float) -> Array:
        return self._quantile(level).ends(confidence)

    def _quantile(self, level: float | None) -> Intervals:
        answer = self._answers.quantile(self._chosen_level(level))
        if self._levels.find(level) is None:  # the study has warned of its own levels
            self._warn_if_open(answer, "quantile")
        return answer.intervals

    def _warn_if_open(self, answer: Answer, quantity: str) -> None:
        for message in why_open(self._study, [answer], quantity):
            if message not in self._warnings:
                warn(message, SurrogateWarning)

    def _guaranteed_ends(self, level: float | None, confidence: float, sides: tuple[int, ...]) -> Array:
        if not self._study.needs_a_proof(self._scenario, guaranteed=True):
            return self._interval_ends(level, confidence)
        chosen, risk = self._chosen_level(level), (1 - confidence) / 2
        self._guarantee.warn_if_too_few(chosen, risk, sides)
        return self._guarantee.ends(chosen, risk, sides)

    def _tolerance_ends(self, coverage: float, confidence: float, guaranteed: bool) -> Array:
        if self._study.needs_a_proof(self._scenario, guaranteed):
            return self._guarantee.tolerance_ends(coverage, confidence)
        low, high = (self._interval_ends(level, confidence) for level in outer_levels(coverage).tolist())
        return np.array([low[0], high[1]])

    def _verdicts(self, limit: Limit, level: float | None, warns: bool) -> Indices:
        if not limit.guaranteed:
            self._quantile(level)  # which says why its interval is open
        return self._study.verdicts(self._scenario, self._chosen_level(level), limit, warns)

    def _exceedance(self, thresholds: Array) -> Array:
        return self._answers.exceedance(thresholds).values

    def _exceedance_ends(self, thresholds: Array, confidence: float) -> Array:
        return self._answers.exceedance(thresholds).ends(confidence).clip(0, 1)

    def _superquantile_intervals(self, level: float | None) -> Intervals:
        answer = self._answers.superquantile(self._chosen_level(level))
        self._warn_if_open(answer, "superquantile")
        return answer.intervals

    def _superquantile(self, level: float | None) -> Array:
        return self._superquantile_intervals(level).values

    def _superquantile_ends(self, level: float | None, confidence: float) -> Array:
        return self._superquantile_intervals(level).ends(confidence)

    def _history_rows(self) -> Array:
        return history_rows(self._ending.history, self._study, self._scenario)

    def getDistribution(self) -> ot.Distribution:
        """Return the law of the inputs."""
        return ot.Distribution(self._answers.space.law.distribution)

    def withDistribution(self, distribution: ot.Distribution) -> "SURPercentileResult":
        """Return the result of the same runs under another input law. Where it leaves the runs behind, bounds are open.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            A law of the same inputs. If it has their names in another order, it is put in the study's.

        Examples
        --------
        >>> import openturns as ot
        >>> import otrmquantile as otq
        >>> model = ot.SymbolicFunction(["a", "b"], ["a + b"])
        >>> algo = otq.SURPercentileAlgorithm(model, ot.Normal(2), 0.9)
        >>> algo.setMaximumCallsNumber(15)
        >>> algo.run()
        >>> pinned = algo.getResult().withDistribution(ot.JointDistribution([ot.Normal(), ot.Dirac(0.5)]))
        >>> round(pinned.getQuantile()[0], 2)  # 1.28 + 0.5
        1.78
        """
        study = self._study
        law = revised_law(distribution, self._answers.space.law, study.levels)
        return self._of_another_question(replace(study.with_law(law), chains={}), 0, self._limit, [])

    def withOutput(self, function: Any) -> "SURPercentileResult":
        """Return the result for a function of each run's outputs, with a surrogate and checks of its own.

        A run for which it gives NaN has failed. A kernel, a basis or a noise variance that you set does not carry
        over; noise is estimated instead. It is applied to the outputs as they were observed, noise included.

        Parameters
        ----------
        function : :class:`openturns.Function`, :class:`openturns.FieldToPointFunction` or callable
            A function takes all the cells, or the components of a field at each vertex. Its inputs are matched to
            the outputs by name, if they have the same. A callable gets a NumPy array of one run's outputs, with a
            row for each vertex if a field has several components, and returns one number or several.
        """
        return self._of_another_question(with_output(self._study, function), self._scenario, NO_LIMIT, [])

    def getPeak(self) -> "SURPercentileResult":
        """Return the result for each run's greatest value over the cells; of a field, for each component.

        The quantile of the peak is higher than the greatest quantile of any cell, unless the peak never moves.
        A run that lacks a cell which others have counts as failed, since its peak may lie there.
        """
        study = self._study
        lasting = []
        if study.is_of_noise_free_response and study.has_several_outputs:
            lasting.append("The peak of noisy cells is too high for that of the noise-free response.")
        return self._of_another_question(peak_of(study), self._scenario, NO_LIMIT, lasting)

    def _of_another_question(
        self, study: Study, scenario: int, limit: Limit, further: list[str]
    ) -> "SURPercentileResult":
        """The result of a study of the same runs, which has some further lasting warnings."""
        concerns = [*map(Concern, further), *concerns_of(study, scenario)]
        for concern in concerns:
            warn(*concern)
        lasting = self._ending.lasting
        history = History(self._ending.history.empty_strategy())
        ending = self._ending._replace(history=history, lasting=lasting + further, limit=limit, made_by=made_by())
        return SURPercentileResult(study, scenario, ending, lasting + [concern.message for concern in concerns])

    def getCallsNumber(self) -> int:
        """Return the number of finished runs, the initial design and the failed runs included, but no cheap ones."""
        return self._study.runs.calls

    def getStopReason(self) -> str:
        """Return why the algorithm stopped.

        Returns
        -------
        str
            ``"budget"``, ``"precision"``, ``"decided"``, ``"time"``, ``"callback"``, ``"interrupted"`` or ``"error"``;
            ``"exhausted"`` if every possible input has been run; ``"unfinished"`` if it has not stopped.
        """
        return self._ending.stop_reason

    def getSampling(self) -> str:
        """Return how the input law was sampled.

        Returns
        -------
        str
            ``"Sobol"``; ``"MonteCarlo"``, if the law has no quick and right transform;
            or ``"mixed"``, if only some of its independent blocks have one.
        """
        return self._answers.space.law.sampling()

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

    def getCheapCallsNumber(self) -> int:
        """Return the number of finished runs of the cheap model, with the failed ones and those that were told."""
        return self._study.cheap_runs.calls

    def getCheapInputSample(self) -> ot.Sample:
        """Return the inputs of the successful runs of the cheap model."""
        runs = self._study.cheap_runs
        return to_sample(runs.inputs[runs.done], self._input_names)

    def getCheapOutputSample(self) -> ot.Sample:
        """Return their outputs, as the cheap model gave them."""
        return to_sample(self._study.cheap_runs.values().reshape(-1, self._labels.cells), self._component_names())

    def getSuspectRuns(self) -> ot.Indices:
        """Return the runs of which the others predict something else, as rows of :meth:`getInputSample`.

        Such a run may not have converged, or may have met a second mechanism. It is taken to be right, and widens the
        intervals. If you find that it is wrong, run it again.
        """
        if self._study.is_exhaustive(self._scenario):
            return ot.Indices()
        return ot.Indices(self._answers.diagnostics.outliers().tolist())

    def getFailedInputSample(self) -> ot.Sample:
        """Return the inputs of the runs that raised an exception, or gave NaN."""
        runs = self._study.runs
        return to_sample(runs.inputs[runs.failed], self._input_names)

    def getFailedProbability(self) -> float:
        """Return a rough estimate of the probability of the inputs where the model fails."""
        return self._answers.failed_probability

    def getUnknownProbability(self) -> ot.Point:
        """Return the estimated share of the input law of which the runs say nothing, in each cell.

        It is that of failed runs, of labels that were never run, of gaps, and of regimes that few runs have reached.
        Its outputs may be anything, so it counts against each bound. Once it may pass the tail's, there is no bound.
        """
        return to_point(self._answers.unknown_probabilities)

    def getQuantileHistory(self) -> ot.Sample:
        """Return the estimates as the runs arrived.

        Returns
        -------
        :class:`openturns.Sample`
            A column per level and cell (up to 16 cells, evenly spread), and
            a row for each of :meth:`getCallsHistory`. The last row is this
            result; the others come from the same estimator with fewer draws, so they jitter a little.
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
        """Return the median of the posterior draws' means, as a function of the model's inputs and in its units.

        Unlike other OpenTURNS functions, it matches named columns to its inputs. It can be pickled.
        """
        kept = SURPercentileResult(self._study, self._scenario, self._ending._replace(history=History(ot.Null())), [])
        return metamodel(kept, self._study, kept._predict_sample, kept._predict_field)

    # Pickles of functions that are built on a metamodel name these two methods, so they keep their names.

    def _predict_sample(self, inputs: Any) -> Array:
        return self._answers.diagnostics.predict(np.array(inputs))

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
        factors = self._answers.importance_factors(self._chosen_level(level))
        if self._study.has_several_outputs:
            return to_sample(factors, self._input_names)
        point = ot.PointWithDescription(to_point(factors[0]))
        point.setDescription(self._input_names)
        return point

    def drawImportanceFactors(self, level: float | None = None) -> ot.Graph:
        """Draw :meth:`getImportanceFactors` as bars, the greatest first. Those of several outputs are averaged."""
        chosen = self._chosen_level(level)
        title = f"Importance factors at the level {chosen:.12g}"
        return bar_graph(title, self._input_names, mean_factors(self._answers, chosen))

    def getTransforms(self) -> dict[str, Any]:
        """Return the scales of the most probable posterior draw.

        Returns
        -------
        dict
            ``"inputs"`` has a scale for each input, and ``"output"`` one: ``"plain"``, ``"square root"``,
            ``"logarithm"`` (which may be shifted) or ``"soft cap"``.
            ``"regimes"`` has the least and the greatest output of each regime.
            If there are several, the scales are those of the regime of the lowest level.
            With several outputs, ``"output"`` and ``"regimes"`` have an entry for each. With more than six, there
            are no regimes.
        """
        diagnostics = self._answers.diagnostics
        inputs, outputs = diagnostics.input_transforms(), diagnostics.output_transforms()
        if is_large(self._labels.cells):
            return {"inputs": inputs, "output": outputs}
        if self._study.has_several_outputs:
            return {"inputs": inputs, "output": outputs, "regimes": diagnostics.regimes()}
        return {"inputs": inputs, "output": outputs[0], "regimes": diagnostics.regimes()[0]}

    @isolated()
    def getGprResult(self) -> ot.GaussianProcessRegressionResult:
        """Return the most probable Gaussian process through all the runs, on the plain scales.

        The estimates come from a mixture of such processes, most of them on other scales: see :meth:`getMetaModel`.
        """
        self._require_one_output()
        draw = self._answers.diagnostics.plain_mode()
        return draw.regression(self.getInputSample(), self.getOutputSample(), draw.warp.plain_unit[0] or 1.0)

    def getNoiseVariance(self) -> float:
        """Return the variance of the noise, as set or as estimated, in the mean over the runs; 0 if there is none."""
        self._require_one_output()
        return self._answers.diagnostics.noise_variance()

    def getLeaveOneOutScore(self) -> float | ot.Point:
        """Return Q2, the share of the outputs' variance that is predicted when each run is left out in turn.

        It is 1 for a perfect surrogate, and NaN if all the outputs are equal or some are missing.
        With several outputs, there is one for each cell, in which the outermost runs count as the next ones.
        """
        scores = self._answers.diagnostics.scores()
        return to_point(scores) if self._study.has_several_outputs else float(scores[0])

    def getLeaveOneOutScoreField(self) -> ot.Field:
        """Return the map of :meth:`getLeaveOneOutScore`."""
        return self._labels.field(np.ravel(self.getLeaveOneOutScore()))

    def getLeaveOneOutResiduals(self) -> ot.Point | ot.Sample:
        """Return each successful run's leave-one-out error, over its predicted standard deviation.

        They look standard normal when the surrogate knows its own accuracy. If there are several regimes, they are
        those of the runs in that of the lowest level. With several outputs, each run has a row, with NaN where it
        has no value or lies in another regime.
        """
        residuals = self._answers.diagnostics.residuals()
        if self._study.has_several_outputs:
            return to_sample(residuals)
        return to_point(residuals[~np.isnan(residuals)])

    def __repr__(self) -> str:
        quantiles = preview(self._answers.intervals.values[self._levels.rows])
        return (
            f"{type(self).__name__}(levels={self._levels}, quantiles={quantiles}, "
            f"calls={self.getCallsNumber()}, stopReason={self._ending.stop_reason!r})"
        )

    def _numbers(self, confidence: float) -> tuple[Array, Array]:
        return self._answers.intervals.values, self._answers.intervals.ends(confidence)

    def _title_and_notes(self) -> tuple[str, list[str]]:
        reason = self.getStopReason()
        title = f"{self._subject()} from {self.getCallsNumber()} runs and a surrogate (stop reason: {reason})"
        study, guarantee, levels = self._study, self._guarantee, self._levels.distinct
        notes = notes_on_runs(study, self._scenario) + leading_inputs_notes(study, self._scenario)
        errors = digit_errors(*self._numbers(0.95))
        notes += wilks_notes(guarantee, levels, self._labels, errors)
        if study.needs_a_proof(self._scenario, self._limit.guaranteed):
            notes += proof_notes(guarantee, levels, self._labels, errors, self._limit.confidence)
        return title, notes + [f"Warning: {message}" for message in self._warnings]

    def _premises(self) -> list[str]:
        law = f"Input law: {self._answers.space.law.in_words()}."
        return [law, *premises(self._study, [self._scenario], self._ending.made_by)]
