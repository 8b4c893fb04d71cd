"""SURPercentileAlgorithm."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.algorithm import CampaignAlgorithm
from otrmquantile._campaign.history import history_graph
from otrmquantile._campaign.stopping import BUDGET, UNFINISHED
from otrmquantile._core.arguments import choice, component_index, integer
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._openturns.input_law import InputLaw, model_law_and_levels
from otrmquantile._storage.archive import as_path
from otrmquantile._sur.arguments import input_rows, noise_setting, require_few_inputs, run_count
from otrmquantile._sur.conductor import StudyConductor
from otrmquantile._sur.criteria.by_name import CRITERIA
from otrmquantile._sur.design_graph import design_graph, leading_inputs
from otrmquantile._sur.inference.plug_in import ESTIMATORS
from otrmquantile._sur.population.levels import RAREST_UNWEIGHTED, tail_of
from otrmquantile._sur.result import SURPercentileResult, history_rows
from otrmquantile._sur.runs import PENDING, Runs, distinct_rows
from otrmquantile._sur.surrogate.kernels import checked_model
from otrmquantile._sur.surrogate.method import NoiseSetting
from otrmquantile._sur.surrogate.trend import checked_basis


class SURPercentileAlgorithm(CampaignAlgorithm):
    """Quantiles of an expensive model, from a few dozen runs that a Gaussian process chooses.

    Call :meth:`run`, or loop over :meth:`ask` and :meth:`tell`. By default only
    :meth:`setMaximumCallsNumber` stops it. The inherited stopping rules apply once set;
    ``getMaximumOuterSampling()`` counts the blocks after the initial design.

    Parameters
    ----------
    function : :class:`openturns.Function`, :class:`openturns.PointToFieldFunction` or None
        The model, with any number of outputs. None if it is run by hand, through :meth:`ask` and :meth:`tell`.
        An :class:`openturns.RandomVector` may stand for both the function and the distribution.
    distribution : :class:`openturns.Distribution`
        The law of its inputs, which may be dependent, discrete or constant. At most 100 may vary.
    levels : float or sequence of float
        The levels of the quantiles, from 1e-9 to 1 - 1e-9; with more than six outputs, from 0.001 to 0.999.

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

    _conductor: StudyConductor
    _conductor_type = StudyConductor

    def __init__(self, function: Any, distribution: Any = None, levels: float | Sequence[float] | None = None) -> None:
        super().__init__()
        function, distribution, levels = model_law_and_levels(function, distribution, levels)
        require_few_inputs(InputLaw(distribution))
        self._conductor = StudyConductor(function, distribution, levels)
        self._conductor.warn_of_names()

    @classmethod
    def FromCheckpoint(
        cls, path: str | os.PathLike[str], function: Any, distribution: Any = None, levels: Any = None
    ) -> "SURPercentileAlgorithm":
        """Resume a study from its checkpoint. The other arguments are those of the constructor.

        Unlike :meth:`setCheckpoint`, it never starts a new study: a path that does not exist is an error.
        It also opens a study of more than 100 inputs, which an earlier release may have stored.
        """
        if not as_path(path).exists():
            raise FileNotFoundError(f"There is no checkpoint at {as_path(path)}. To start a study, use setCheckpoint.")
        algo = cls.__new__(cls)
        CampaignAlgorithm.__init__(algo)
        algo._conductor = StudyConductor(*model_law_and_levels(function, distribution, levels))
        algo.setCheckpoint(path)
        algo._conductor.warn_of_names()
        return algo

    def getFunction(self) -> Any:
        """Return the model, or None."""
        return None if self._conductor.model is None else self._conductor.model.function

    def setCheckpoint(self, path: str | os.PathLike[str] | None) -> None:
        """Keep the study in a file, and resume it if the file exists. None turns saving off.

        Each run is saved as soon as it is chosen, and again with its result. After resuming,
        :meth:`ask` and :meth:`run` begin with the runs that were chosen and never finished.
        """
        self._conductor.open_checkpoint(path)

    def setDistribution(self, distribution: ot.Distribution) -> None:
        """Go on under a revised input law, with the runs and the checkpoint so far.

        The budget still counts those runs, so raise it to let the algorithm choose some for the new law. Runs that
        are already planned stay so. From now on, the checkpoint opens with either law.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            A law of the same inputs. If it has their names in another order, it is put in the study's.
        """
        self._conductor.revise_law(distribution)

    def ask(self, size: int = 1) -> ot.Sample:
        """Choose the next runs: first those of the initial design, then those that teach most.

        Parameters
        ----------
        size : int
            The number of runs. They complement each other, and those asked for and not yet told.

        Returns
        -------
        :class:`openturns.Sample`
            A row per run. There are fewer, or none, once a stopping rule is met or the possible inputs run out.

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
        return self._input_sample(self._conductor.ask(integer(size, "size")))

    def tell(self, inputs: Any, outputs: Any, variances: Any = None) -> None:
        """Give the results of runs, in any order, whether or not they were asked for.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run. They may have been rounded, down to three digits. A run told twice counts once.
            Named columns are matched to the description of the input law.
        outputs : sequence of float, Sample, Fields or array-like
            A value, a row or a field per run; NaN or infinity for a run that failed. Their labels are
            checked as in :meth:`IterativeQuantile.increment`, and labelled rows are matched to those of the inputs.
        variances : sequence of float or array-like, optional
            The known variance of each run's noise, as a Monte Carlo code reports it: one for each run, or one for
            each of its outputs. The target is then the quantile of the noise-free response, as with :meth:`setNoise`.
        """
        self._conductor.tell(*input_rows(inputs, self._conductor.law), outputs, variances)

    def cancel(self, inputs: Any) -> None:
        """Withdraw runs that were asked for and will never come, and free their budget.

        :meth:`ask` may choose them again. For a run that cannot succeed, tell NaN instead. A run that was withdrawn
        before is passed over, so a script that cancels can be run again.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run, as for :meth:`tell`. ``getPendingInputSample()`` lists those that can be withdrawn.
        """
        self._conductor.cancel(input_rows(inputs, self._conductor.law)[0])

    def getPendingInputSample(self) -> ot.Sample:
        """Return the inputs that were asked for and have no result yet."""
        runs = self._conductor.study.runs
        return self._input_sample(runs.inputs[runs.status == PENDING])

    def computeCriterion(self, inputs: Any) -> ot.Sample:
        """Return what a run at each input would be worth now, in arbitrary units: the greater, the better.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per candidate; at most 2,000.
        """
        study, rows = self._conductor.study, input_rows(inputs, self._conductor.law)[0]
        criterion = self._conductor.plan.criterion_for(study, len(study.runs))
        if criterion is None or not study.can_fit:
            raise RuntimeError(f"This needs {study.method.fewest_runs} runs, and a criterion other than 'random'.")
        return to_sample(study.search(criterion, study.runs).gains(rows)[:, None], [self._conductor.plan.criterion])

    def getResult(self) -> SURPercentileResult:
        """Return the estimates from the runs so far. It warns of failed runs, and of a poor surrogate."""
        conductor = self._conductor
        conductor.estimates()
        warnings = conductor.conclude()
        history = conductor.journal.history.copy()
        reason = BUDGET if conductor.stop_reason == UNFINISHED and conductor.is_complete else conductor.stop_reason
        return SURPercentileResult(
            conductor.study, conductor.levels, reason, history, warnings, conductor.misplaced_names()
        )

    def drawQuantileConvergence(self, component: int | None = None) -> ot.Graph:
        """Draw the estimates and their 95% intervals against the number of calls.

        Parameters
        ----------
        component : int, optional
            The cell. Of more than 16, the history follows only 16, evenly spread. By default, the least precise one.
        """
        bands, study = self._conductor.estimates().bands, self._conductor.study
        rows = history_rows(self._conductor.journal.history, study, bands)
        return history_graph(rows, study.levels, study.recorded_cells, component, study.output_labels)

    def drawDesign(self, first: int | None = None, second: int | None = None) -> ot.Graph:
        """Draw the initial, added and failed runs. For one output, the quantiles' contours are drawn too.

        With more than two inputs, the contours are a slice: the others are held at values typical of the quantile.

        Parameters
        ----------
        first, second : int, optional
            The inputs on the two axes. By default, the two with the greatest importance factors: of several
            outputs, in the mean.

        Returns
        -------
        :class:`openturns.Graph`
        """
        if self._conductor.calls == 0:
            raise RuntimeError("There is no run to draw yet: call run() first.")
        chosen = [component_index(axis, self._conductor.law.dimension) for axis in (first, second) if axis is not None]
        study = self._conductor.study
        others = [axis for axis in leading_inputs(study) if axis not in chosen] if len(chosen) < 2 else []
        return design_graph(study, (chosen + others)[:2] or [0], study.output_labels.cell_name(0))

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the budget of runs, the initial design included: from 3 to 2,000."""
        budget = integer(maximumCallsNumber, "maximumCallsNumber", minimum=3)
        self._conductor.plan.given_calls = run_count(budget, "maximumCallsNumber")

    def getMaximumCallsNumber(self) -> int:
        """Return the budget. By default it is 20 runs and 10 per input, or twice the initial design if that is more."""
        return self._conductor.plan.maximum_calls(self._conductor.study)

    def setInitialSize(self, initialSize: int) -> None:
        """Set the size of the space-filling design that comes before any chosen run.

        Runs that are told before the first :meth:`ask` or :meth:`run` count towards it.
        """
        size = run_count(integer(initialSize, "initialSize", minimum=3), "initialSize")
        if self._conductor.study.initial_size is not None and size not in (
            self._conductor.plan.given_initial_size,
            self._conductor.study.initial_size,
        ):
            raise RuntimeError(f"The initial design is already made, with {self._conductor.study.initial_size} runs.")
        self._conductor.plan.given_initial_size = size

    def getInitialSize(self) -> int:
        """Return the size of the initial design. By default it is from a third to half of the budget."""
        return self._conductor.plan.initial_size(self._conductor.study)

    def setInitialDesign(self, inputs: Any, outputs: Any = None, variances: Any = None) -> None:
        """Start from your own design rather than from a space-filling one.

        Parameters
        ----------
        inputs : 2-d sequence of float or :class:`openturns.WeightedExperiment`
            A row per run, or an experiment that generates them. Repeated rows are merged, unless the model has
            noise or is stochastic.
        outputs : sequence of float, optional
            Their results, NaN for a failed run. They count in the budget. If left out, the model is run.
        variances : sequence of float, optional
            The known variance of each result's noise, as for :meth:`tell`.
        """
        if isinstance(inputs, ot.WeightedExperiment | ot.Experiment | ot.ExperimentImplementation):
            inputs = inputs.generate()
        study, (rows, run_axes) = self._conductor.study, input_rows(inputs, self._conductor.law)
        if len(rows) == 0:
            raise ValueError("The initial design is empty.")
        if outputs is None and variances is not None:
            raise ValueError("variances are those of the outputs, so pass the outputs too.")
        runs = Runs.none(self._conductor.law.dimension)
        if outputs is None:
            runs = runs.planning(rows if study.has_noise else distinct_rows(rows))
        else:
            study = self._conductor.told(runs, rows, run_axes, outputs, variances)
            runs = study.runs
        if study.seed is None:
            self._conductor.study = replace(study, runs=runs, initial_size=len(runs))
        elif not self._conductor.study.runs.holds(study.space.domain, runs):
            raise RuntimeError("The study has started from another design. To add runs to it, use tell.")

    def getInitialDesign(self) -> ot.Sample:
        """Return the inputs of the initial design: none before it is given or made."""
        return self._input_sample(self._conductor.study.runs.inputs[: self._conductor.study.initial_size or 0])

    def setCriterion(self, criterion: str) -> None:
        """Set how each run is chosen.

        Parameters
        ----------
        criterion : {"linearized", "variance", "probability", "hybrid", "simulation", "random"}
            ``"linearized"`` is the default. The next four are those of Labopin-Richard and Picheny,
            for levels from 0.001 to 0.999. ``"random"`` draws from the input law.
        """
        stages = CRITERIA[choice(criterion, "criterion", CRITERIA)]
        rarest = min(self._conductor.levels.distinct, key=tail_of)
        if tail_of(rarest) < RAREST_UNWEIGHTED and not all(stage.takes_weights for stage in stages):
            raise ValueError(
                f"The {criterion!r} criterion takes no weights, so its population cannot resolve the level "
                f"{rarest:.12g}. Use 'linearized', the default."
            )
        replace(self._conductor.plan, criterion=criterion).require_fit_for_fields(self._conductor.study)
        self._conductor.plan.criterion = criterion

    def getCriterion(self) -> str:
        """Return the name of the criterion."""
        return self._conductor.plan.criterion

    def setEstimator(self, estimator: str) -> None:
        """Set how the quantile is read from the surrogate. It does not change the choice of the runs.

        Parameters
        ----------
        estimator : {"calibrated", "mean", "predictive", "simulation"}
            ``"calibrated"``, the default, is the median over the members of the quantiles of their predictive laws.
            The others read the most probable member alone: ``"mean"`` is the quantile of its mean, ``"predictive"``
            that of its predictive law, and ``"simulation"`` the mean of the quantiles of its conditional paths.
        """
        self._change_settings(estimator=choice(estimator, "estimator", ESTIMATORS))

    def getEstimator(self) -> str:
        """Return the name of the estimator."""
        return self._conductor.study.settings.estimator

    def setCovarianceModel(self, covarianceModel: ot.CovarianceModel | None) -> None:
        """Impose a kernel, or None to let the runs choose among several, which is the default.

        It applies on the plain scales. Its active parameters are sampled,
        whatever their given values. The others stay as given,
        in the units of the model's inputs and output.
        """
        if covarianceModel is not None:
            covarianceModel = checked_model(covarianceModel, self._conductor.law.dimension)
        self._change_settings(covariance_model=covarianceModel)

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """Return the kernel that was imposed or, by default, the first of those tried: a Matern 5/2.

        The fitted one is in the result's ``getGprResult()``.
        """
        given = self._conductor.study.settings.covariance_model
        return ot.CovarianceModel(
            ot.MaternModel([1.0] * self._conductor.law.dimension, 2.5) if given is None else given
        )

    def setBasis(self, basis: ot.Basis) -> None:
        """Set the functions of the trend, which take the model's inputs. The default is a constant.

        With a basis or a covariance model of your own, the inputs and the output stay on their plain scales.
        """
        self._change_settings(basis=checked_basis(basis, self._conductor.law.dimension))

    def getBasis(self) -> ot.Basis:
        """Return the functions of the trend."""
        return ot.Basis(self._conductor.study.settings.basis_for(self._conductor.law.dimension))

    def setNoise(self, noise: float | str | None) -> None:
        """Allow for noise on the outputs. The target is then the quantile of the noise-free response.

        If the noise is part of what you care about, that quantile is too low: call :meth:`setStochastic` instead.

        Parameters
        ----------
        noise : float or "estimate"
            The variance of the noise, the same for every run. 0, the default, is no noise. One that is estimated may
            grow towards a tail. For a known variance in each run, see :meth:`tell`.
        """
        self._change_settings(noise=noise_setting(noise))

    def getNoise(self) -> NoiseSetting:
        """Return the variance of the noise as set, or ``"estimate"``."""
        return self._conductor.study.settings.noise

    def setStochastic(self, stochastic: bool = True) -> None:
        """Declare the model random by nature. Its randomness then counts in the quantile, and inputs may repeat.

        Its size is estimated from the runs, whatever :meth:`setNoise` or any variances say.
        """
        if not isinstance(stochastic, bool | np.bool_):
            raise TypeError(f"stochastic must be True or False, got {stochastic!r}.")
        self._change_settings(is_stochastic=bool(stochastic))

    def getStochastic(self) -> bool:
        """Return whether the model is declared random by nature."""
        return self._conductor.study.settings.is_stochastic

    def _change_settings(self, **changes: Any) -> None:
        self._conductor.study = self._conductor.study.with_settings(**changes)

    def _input_sample(self, rows: Array) -> ot.Sample:
        return to_sample(rows, self._conductor.law.names)
