"""SURPercentileAlgorithm."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.algorithm import BUDGET, UNFINISHED
from otrmquantile._campaign.evaluation import FailedRunWarning
from otrmquantile._campaign.history import split_rows
from otrmquantile._core.arguments import component_index, integer
from otrmquantile._core.conversions import to_sample
from otrmquantile._core.warning import warn
from otrmquantile._openturns.graphs import convergence_graph
from otrmquantile._openturns.input_law import draw_seed
from otrmquantile._sur.arguments import input_rows, output_values
from otrmquantile._sur.conductor import SURCampaign
from otrmquantile._sur.design_graph import design_graph
from otrmquantile._sur.inference.findings import Findings, SurrogateWarning
from otrmquantile._sur.result import SURPercentileResult
from otrmquantile._sur.runs import PENDING


class SURPercentileAlgorithm(SURCampaign):
    """Quantiles of an expensive model, from a few dozen runs that a Gaussian process chooses.

    Call :meth:`run`, or loop over :meth:`ask` and :meth:`tell`. By default only
    :meth:`setMaximumCallsNumber` stops it. The inherited stopping rules apply once set;
    ``getMaximumOuterSampling()`` counts the blocks after the initial design.

    Parameters
    ----------
    function : :class:`openturns.Function` or None
        The model, with one output. None if it is run by hand, through :meth:`ask` and :meth:`tell`.
    distribution : :class:`openturns.Distribution`
        The law of its inputs, which may be dependent, discrete or constant.
    levels : float or sequence of float
        The levels of the quantiles, from 1e-9 to 1 - 1e-9.

    Examples
    --------
    >>> import openturns as ot
    >>> import otrmquantile as otq
    >>> ot.RandomGenerator.SetSeed(0)
    >>> model = ot.SymbolicFunction(["a", "b"], ["exp((a + b) / sqrt(2))"])
    >>> algo = otq.SURPercentileAlgorithm(model, ot.Normal(2), 0.95)
    >>> algo.setMaximumCallsNumber(25)
    >>> algo.run()
    >>> round(algo.getResult().getQuantile()[0], 1)  # exp(1.645)
    5.2
    """

    def getFunction(self) -> ot.Function | None:
        """Return the model, or None."""
        return None if self._model is None else self._model.function

    def setCheckpoint(self, path: str | os.PathLike[str] | None) -> None:
        """Keep the study in a file, and resume it if the file exists. None turns saving off.

        Each run is saved as soon as it is chosen, and again with its result. After resuming,
        :meth:`ask` and :meth:`run` begin with the runs that were chosen and never finished.
        """
        self._open_checkpoint(path)
        if self._study.seed is not None and self._checkpoint and not self._checkpoint.path.exists():
            self._commit(self._study)

    def ask(self, size: int = 1) -> ot.Sample:
        """Choose the next runs: first those of the initial design, then those that teach most.

        Parameters
        ----------
        size : int
            The number of runs. They complement each other, and those asked for and not yet told.

        Returns
        -------
        :class:`openturns.Sample`
            A row per run. There are fewer, or none, once the budget or the possible inputs run out.

        Examples
        --------
        >>> import openturns as ot
        >>> import otrmquantile as otq
        >>> algo = otq.SURPercentileAlgorithm(None, ot.Uniform(0, 1), 0.9)
        >>> algo.setMaximumCallsNumber(10)
        >>> while inputs := algo.ask(2):
        ...     algo.tell(inputs, [x[0] ** 2 for x in inputs])
        >>> round(algo.getResult().getQuantile()[0], 2)
        0.81
        """
        size = integer(size, "size")
        self._start()
        rows = self._hand_out(size)
        if self._maximum_calls is None and len(rows) < size and len(self._study.runs) >= self._budget():
            warn(f"The default budget of {self._budget()} calls is spent. Raise it with setMaximumCallsNumber.")
        return self._input_sample(self._study.runs.inputs[rows])

    def tell(self, inputs: Any, outputs: Any) -> None:
        """Give the results of runs, in any order, whether or not they were asked for.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run. They may have been rounded, down to three digits. A run told twice counts once.
        outputs : sequence of float
            A value per run; NaN or infinity for a run that failed.
        """
        study, rows = self._study, input_rows(inputs, self._law.dimension)
        runs = study.runs.telling(study.space, rows, output_values(outputs, len(rows)), bool(study.method.noise))
        if runs is not study.runs:
            self._commit(replace(study, runs=runs, seed=draw_seed() if study.seed is None else study.seed))
            self._stop_reason = BUDGET if self._calls() >= self._budget() else UNFINISHED
            self._record()

    def getPendingInputSample(self) -> ot.Sample:
        """Return the inputs that were asked for and have no result yet."""
        runs = self._study.runs
        return self._input_sample(runs.inputs[runs.status == PENDING])

    def computeCriterion(self, inputs: Any) -> ot.Sample:
        """Return what a run at each input would be worth now, in arbitrary units: the greater, the better.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per candidate; at most 2,000.
        """
        study, rows = self._study, input_rows(inputs, self._law.dimension)
        criterion = self._criterion_for(len(study.runs))
        if criterion is None or not study.can_fit:
            raise RuntimeError(f"This needs {study.method.fewest_runs} runs, and a criterion other than 'random'.")
        return to_sample(study.search(criterion, study.runs).gains(rows)[:, None], [self._criterion])

    def getResult(self) -> SURPercentileResult:
        """Return the estimates from the runs so far. It warns of failed runs, and of a poor surrogate."""
        findings = self._findings()
        self._warn_of(findings)
        return SURPercentileResult(findings, self._levels, self._output_name, self._stop_reason, self._trail().frozen())

    def drawQuantileConvergence(self) -> ot.Graph:
        """Draw the estimates and their 95% intervals against the number of calls."""
        calls, values, ends = split_rows(self._trail().ending_at(self._findings()), len(self._levels.distinct))
        return convergence_graph(self._output_name, self._levels.distinct, calls, values[..., 0], ends[..., 0])

    def drawDesign(self, first: int | None = None, second: int | None = None) -> ot.Graph:
        """Draw the initial, added and failed runs. With one or two inputs, the quantiles' contours are drawn too.

        Parameters
        ----------
        first, second : int, optional
            The inputs on the two axes. By default, the first two that are not constant.

        Returns
        -------
        :class:`openturns.Graph`
        """
        if self._calls() == 0:
            raise RuntimeError("There is no run to draw yet: call run() first.")
        chosen = [component_index(axis, self._law.dimension) for axis in (first, second) if axis is not None]
        others = [int(axis) for axis in np.flatnonzero(self._study.space.varies) if axis not in chosen]
        return design_graph(self._study, (chosen + others)[:2] or [0], self._output_name)

    def _conclude(self) -> None:
        if self._study.can_conclude:
            self._warn_of(self._study.findings)

    def _findings(self) -> Findings:
        study = self._study
        self._require_noise_for_repeats()
        if not study.can_conclude:
            raise RuntimeError(
                f"There is no result yet: it takes {study.method.fewest_runs} successful runs, "
                f"and there are {study.runs.done.sum()}. Call run(), or tell."
            )
        return study.findings

    def _warn_of(self, findings: Findings) -> None:
        if doubt := findings.doubt():
            warn(doubt, SurrogateWarning)
        if failed := np.count_nonzero(findings.runs.failed):
            warn(
                f"{failed} of {findings.runs.calls} runs failed, in a region whose probability is roughly "
                f"{findings.failed_probability:.2g}. The estimates and their intervals assume that the output "
                "there goes on as the surrogate extrapolates it."
                + (f" The last error was {self._last_error}" if self._last_error else ""),
                FailedRunWarning,
            )
