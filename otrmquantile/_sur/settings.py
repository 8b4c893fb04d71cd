"""The settings of SURPercentileAlgorithm."""

from dataclasses import replace
from typing import Any

import openturns as ot

from otrmquantile._campaign.algorithm import CampaignAlgorithm
from otrmquantile._core.arguments import choice, integer
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._sur.arguments import input_rows, noise_setting, output_values, run_count
from otrmquantile._sur.criteria.by_name import CRITERIA
from otrmquantile._sur.criteria.search import RAREST_UNWEIGHTED
from otrmquantile._sur.inference.estimators import ESTIMATORS
from otrmquantile._sur.initial_design import default_initial_size
from otrmquantile._sur.population.population import require_reachable, tail_of
from otrmquantile._sur.runs import MOST_RUNS, Runs, distinct_rows
from otrmquantile._sur.space import InputSpace
from otrmquantile._sur.study import Method, Study
from otrmquantile._sur.surrogate.fitting import Noise
from otrmquantile._sur.surrogate.kernels import Kernel, default_kernels
from otrmquantile._sur.surrogate.selection import FitMemory
from otrmquantile._sur.surrogate.trend import Trend


class SURSettings(CampaignAlgorithm):
    def __init__(self, distribution: Any, levels: Any) -> None:
        super().__init__(distribution, levels)
        for level in self._levels.distinct:
            require_reachable(level)
        space = InputSpace(self._law)
        method = Method(default_kernels(space), Trend(ot.ConstantBasisFactory(self._law.dimension).build(), space))
        self._study = Study(space, self._levels.distinct, method, Runs.none(self._law.dimension), FitMemory())
        self._criterion = "linearized"
        self._maximum_calls: int | None = None
        self._initial_size: int | None = None
        # Only the budget of calls stops a study, unless the user says otherwise.
        self.setMaximumCoefficientOfVariation(0.0)
        self.setMaximumOuterSampling(MOST_RUNS)

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the budget of runs, the initial design included: from 3 to 2,000."""
        budget = integer(maximumCallsNumber, "maximumCallsNumber", minimum=3)
        self._maximum_calls = run_count(budget, "maximumCallsNumber")

    def getMaximumCallsNumber(self) -> int:
        """Return the budget. By default it is 20 runs and 10 per input, or twice the initial design if that is more."""
        usual = max(20 + 10 * self._study.space.dimension, 2 * (self._study.initial_size or self._initial_size or 0))
        return self._maximum_calls or min(usual, MOST_RUNS)

    def setInitialSize(self, initialSize: int) -> None:
        """Set the size of the space-filling design that comes before any chosen run.

        Runs that are told before the first :meth:`ask` or :meth:`run` count towards it.
        """
        size = run_count(integer(initialSize, "initialSize", minimum=3), "initialSize")
        if self._study.initial_size is not None and size not in (self._initial_size, self._study.initial_size):
            raise RuntimeError(f"The initial design is already made, with {self._study.initial_size} runs.")
        self._initial_size = size

    def getInitialSize(self) -> int:
        """Return the size of the initial design. By default it is about a third of the budget."""
        study = self._study
        usual = max(default_initial_size(study.space.dimension, self.getMaximumCallsNumber()), study.method.fewest_runs)
        return study.initial_size or self._initial_size or usual

    def setInitialDesign(self, inputs: Any, outputs: Any = None) -> None:
        """Start from your own design rather than from a space-filling one.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run. Repeated rows are merged, unless :meth:`setNoise` has been called.
        outputs : sequence of float, optional
            Their results, NaN for a failed run. They count in the budget. If left out, the model is run.
        """
        study, rows = self._study, input_rows(inputs, self._law.dimension)
        if len(rows) == 0:
            raise ValueError("The initial design is empty.")
        noisy, runs = bool(study.method.noise), Runs.none(self._law.dimension)
        if outputs is None:
            runs = runs.planning(rows if noisy else distinct_rows(rows))
        else:
            runs = runs.telling(study.space, rows, output_values(outputs, len(rows)), noisy)
        if study.seed is None:
            self._study = replace(study, runs=runs, initial_size=len(runs))
        elif not study.runs.holds(study.space, runs):
            raise RuntimeError("The study has started from another design. To add runs to it, use tell.")

    def getInitialDesign(self) -> ot.Sample:
        """Return the inputs of the initial design: none before it is given or made."""
        return self._input_sample(self._study.runs.inputs[: self._study.initial_size or 0])

    def setCriterion(self, criterion: str) -> None:
        """Set how each run is chosen.

        Parameters
        ----------
        criterion : {"linearized", "variance", "probability", "hybrid", "simulation", "random"}
            ``"linearized"`` is the default. The next four are those of Labopin-Richard and Picheny,
            for levels from 0.001 to 0.999. ``"random"`` draws from the input law.
        """
        stages = CRITERIA[choice(criterion, "criterion", CRITERIA)]
        rarest = min(self._levels.distinct, key=tail_of)
        if tail_of(rarest) < RAREST_UNWEIGHTED and not all(stage.takes_weights for stage in stages):
            raise ValueError(
                f"The {criterion!r} criterion takes no weights, so its population cannot resolve the level "
                f"{rarest:.12g}. Use 'linearized', the default."
            )
        self._criterion = criterion

    def getCriterion(self) -> str:
        """Return the name of the criterion."""
        return self._criterion

    def setEstimator(self, estimator: str) -> None:
        """Set how the quantile is read from the surrogate. It does not change the choice of the runs.

        Parameters
        ----------
        estimator : {"calibrated", "mean", "predictive", "simulation"}
            ``"mean"`` is the quantile of the surrogate's mean, ``"predictive"`` that of its predictive law,
            and ``"simulation"`` the mean of the quantiles of conditional paths. ``"calibrated"``, the default,
            lies between the first two, is corrected by leave-one-out errors, and averages over the kernels.
        """
        self._change_method(estimator=choice(estimator, "estimator", ESTIMATORS))

    def getEstimator(self) -> str:
        """Return the name of the estimator."""
        return self._study.method.estimator

    def setCovarianceModel(self, covarianceModel: ot.CovarianceModel | None) -> None:
        """Impose a kernel, or None to let the runs choose among several, which is the default.

        Its active parameters are estimated, whatever their given values. The others stay as given,
        in the units of the model's inputs and output.
        """
        space = self._study.space
        kernels = default_kernels(space) if covarianceModel is None else (Kernel(covarianceModel, space),)
        self._change_method(kernels=kernels)

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """Return the kernel that was imposed or, by default, the first of those tried: a Matern 5/2.

        The fitted one is in the result's ``getGprResult()``.
        """
        return ot.CovarianceModel(self._study.method.kernels[0].given)

    def setBasis(self, basis: ot.Basis) -> None:
        """Set the functions of the trend, which take the model's inputs. The default is a constant."""
        self._change_method(trend=Trend(basis, self._study.space))

    def getBasis(self) -> ot.Basis:
        """Return the functions of the trend."""
        return ot.Basis(self._study.method.trend.given)

    def setNoise(self, noise: float | str | None) -> None:
        """Allow for noise on the outputs. The target is then the quantile of the noise-free response.

        For the quantile of a stochastic code's own output, use :class:`QuantileSimulationAlgorithm`.

        Parameters
        ----------
        noise : float or "estimate"
            The variance of the noise, the same for every run. 0, the default, is no noise.
        """
        self._change_method(noise=noise_setting(noise))

    def getNoise(self) -> Noise:
        """Return the variance of the noise as set, or ``"estimate"``."""
        return self._study.method.noise

    def _change_method(self, **changes: Any) -> None:
        self._study = replace(self._study, method=replace(self._study.method, **changes))

    def _input_sample(self, rows: Array) -> ot.Sample:
        return to_sample(rows, self._law.names)

    def _calls(self) -> int:
        return self._study.runs.calls

    def _budget(self) -> int:
        in_blocks = self.getInitialSize() + self.getMaximumOuterSampling() * self.getBlockSize()
        return int(min(self.getMaximumCallsNumber(), in_blocks))

    def _check_settings(self) -> None:
        fewest, budget = self._study.method.fewest_runs, self.getMaximumCallsNumber()
        if budget < fewest:
            raise ValueError(f"This basis needs at least {fewest} runs, but the budget is {budget}.")
        if self.getInitialSize() > budget:
            raise ValueError(
                f"The initial design has {self.getInitialSize()} runs, but the budget is {budget} calls, "
                "the initial design included. Raise it with setMaximumCallsNumber."
            )
        self._require_noise_for_repeats()

    def _require_noise_for_repeats(self) -> None:
        runs = self._study.runs
        if not self.getNoise() and len(distinct_rows(runs.inputs)) < len(runs):
            raise ValueError("The study has repeated inputs, which needs setNoise.")
