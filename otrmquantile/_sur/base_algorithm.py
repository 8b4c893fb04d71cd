"""The settings and the methods that a study has, whether of one input law or of several."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import openturns as ot

from otrmquantile._campaign.algorithm import CampaignAlgorithm
from otrmquantile._campaign.history import history_graph
from otrmquantile._core.arguments import choice, component_index, flag, integer
from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample
from otrmquantile._storage.archive import as_path
from otrmquantile._sur.basics.runs import PENDING, Runs
from otrmquantile._sur.criteria.by_name import CRITERIA
from otrmquantile._sur.inference.plug_in import ESTIMATORS
from otrmquantile._sur.loop.drawing import with_design
from otrmquantile._sur.loop.outer_loop import StudyLoop
from otrmquantile._sur.population.levels import RAREST_UNWEIGHTED, tail_of
from otrmquantile._sur.reports.design_graph import design_graph, leading_inputs
from otrmquantile._sur.reports.ending import history_rows
from otrmquantile._sur.study.arguments import input_rows, noise_setting, run_count
from otrmquantile._sur.surrogate.kernels import checked_model
from otrmquantile._sur.surrogate.method import NoiseSetting
from otrmquantile._sur.surrogate.trend import checked_basis

Algorithm = TypeVar("Algorithm", bound="SURAlgorithm")


class SURAlgorithm(CampaignAlgorithm):
    """Checks the user's settings and runs, and hands them to the outer loop of a study."""

    _loop: StudyLoop
    _loop_type: type[StudyLoop]

    @classmethod
    def _resumed(cls: type[Algorithm], path: Any, function: Any, laws: Any, levels: Any) -> Algorithm:
        if not as_path(path).exists():
            raise FileNotFoundError(f"There is no checkpoint at {as_path(path)}. To start a study, use setCheckpoint.")
        algo = cls.__new__(cls)
        CampaignAlgorithm.__init__(algo)
        algo._loop = cls._loop_type(function, laws, levels)
        algo.setCheckpoint(path)
        algo._loop.require_names_in_order()
        return algo

    def _convergence_graph(self, scenario: int, component: int | None) -> ot.Graph:
        self._loop.require_answers()
        study = self._loop.study
        rows = history_rows(self._loop.journal.history, study, scenario)
        return history_graph(rows, study.levels, study.recorded_cells, component, study.output_labels)

    def getFunction(self) -> Any:
        """Return the model, or None."""
        return None if self._loop.model is None else self._loop.model.function

    def setCheckpoint(self, path: str | os.PathLike[str] | None) -> None:
        """Keep the study in a file, and resume it if the file exists. None turns saving off.

        Each run is saved as soon as it is chosen, and again with its result. After resuming,
        :meth:`ask` and :meth:`run` begin with the runs that were chosen and never finished.
        """
        self._loop.open_checkpoint(path)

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
        return self._input_sample(self._loop.ask(integer(size, "size")))

    def tell(self, inputs: Any, outputs: Any, variances: Any = None) -> None:
        """Give the results of runs, in any order, whether or not they were asked for.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run. They may have been rounded, down to three digits. A run told twice counts once.
            Named columns are matched to the description of the input law.
        outputs : sequence of float, Sample, Fields or array-like
            A value, a row or a field per run; NaN for a run that failed; infinity is past any limit. Their labels are
            checked as in :meth:`IterativeQuantile.increment`, and labelled rows are matched to those of the inputs.
        variances : sequence of float or array-like, optional
            The known variance of each run's noise, as a Monte Carlo code reports it: one for each run, or one for
            each of its outputs. The target is then the quantile of the noise-free response, as with :meth:`setNoise`.
        """
        self._loop.tell(*input_rows(inputs, self._loop.law), outputs, variances)

    def setCheapModel(self, function: Any, cost: float | None = None) -> None:
        """Let a cheaper version of the model, such as a coarser mesh, take part of the budget.

        It may be biased, or in other units: the costly runs decide how far it is trusted, and the answer is always
        about the costly model. :meth:`run` and :meth:`ask` make its runs themselves.

        Parameters
        ----------
        function : :class:`openturns.Function`, :class:`openturns.PointToFieldFunction` or None
            It has the same inputs and the same outputs, or cells. With None, no more cheap runs are made.
            Once it has had runs, no other may take its place.
        cost : float
            That of one of its runs, in runs of the costly model: between 0 and 1. The budget is in the same unit.

        Examples
        --------
        >>> import openturns as ot
        >>> import otrmquantile as otq
        >>> fine = ot.SymbolicFunction(["a", "b"], ["sin(3 * a) + b^2 + a / 10"])
        >>> coarse = ot.SymbolicFunction(["a", "b"], ["sin(3 * a) + b^2"])
        >>> algo = otq.SURPercentileAlgorithm(fine, ot.Normal(2), 0.95)
        >>> algo.setCheapModel(coarse, 0.05)
        >>> algo.setMaximumCallsNumber(10)
        >>> algo.run()
        >>> round(algo.getResult().getQuantile()[0], 1)
        4.0
        """
        self._loop.set_cheap_model(function, cost)

    def getCheapModel(self) -> Any:
        """Return the cheap model, or None."""
        cheap = self._loop.plan.cheap
        return cheap and cheap.model.function

    def getCheapCost(self) -> float | None:
        """Return the cost of a run of the cheap model, or None."""
        cheap = self._loop.plan.cheap
        return None if cheap is None else cheap.cost

    def tellCheap(self, inputs: Any, outputs: Any) -> None:
        """Give runs of a cheap model that are already made, as for :meth:`tell`. They cost nothing.

        They need no :meth:`setCheapModel`. They help most if some have the inputs of the costly runs.
        """
        self._loop.tell_cheap(*input_rows(inputs, self._loop.law), outputs)

    def cancel(self, inputs: Any) -> None:
        """Withdraw runs that were asked for and will never come, and free their budget.

        :meth:`ask` may choose them again. For a run that cannot succeed, tell NaN instead. A run that was withdrawn
        before is passed over, so a script that cancels can be run again.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per run, as for :meth:`tell`. ``getPendingInputSample()`` lists those that can be withdrawn.
        """
        self._loop.cancel(input_rows(inputs, self._loop.law)[0])

    def getPendingInputSample(self) -> ot.Sample:
        """Return the inputs that were asked for and have no result yet."""
        runs = self._loop.study.runs
        return self._input_sample(runs.inputs[runs.status == PENDING])

    def computeCriterion(self, inputs: Any) -> ot.Sample:
        """Return what a run at each input would be worth now, in arbitrary units: the greater, the better.

        Parameters
        ----------
        inputs : 2-d sequence of float
            A row per candidate; at most 2,000.
        """
        study, rows = self._loop.study, input_rows(inputs, self._loop.law)[0]
        criterion = self._loop.plan.criterion_for(study, len(study.runs))
        if criterion is None or not study.can_fit:
            raise RuntimeError(f"This needs {study.method.fewest_runs} runs, and a criterion other than 'random'.")
        gains = study.search(criterion, study.runs, self._loop.thresholds).gains(rows)
        return to_sample(gains[:, None], [self._loop.plan.criterion])

    def drawDesign(self, first: int | None = None, second: int | None = None) -> ot.Graph:
        """Draw the initial, added and failed runs. For one output and one law, the quantiles' contours are drawn too.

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
        if self._loop.calls == 0:
            raise RuntimeError("There is no run to draw yet: call run() first.")
        chosen = [component_index(axis, self._loop.law.dimension) for axis in (first, second) if axis is not None]
        study = self._loop.study
        others = [axis for axis in leading_inputs(study) if axis not in chosen] if len(chosen) < 2 else []
        return design_graph(study, (chosen + others)[:2] or [0], study.output_labels.cell_name(0))

    def setMaximumCallsNumber(self, maximumCallsNumber: int) -> None:
        """Set the budget of runs, the initial design and the cost of any cheap runs included: from 3 to 2,000."""
        budget = integer(maximumCallsNumber, "maximumCallsNumber", minimum=3)
        self._loop.plan.given_calls = run_count(budget, "maximumCallsNumber")

    def getMaximumCallsNumber(self) -> int:
        """Return the budget. By default it is 20 runs and 10 per input, or twice the initial design if that is more."""
        return self._loop.plan.maximum_calls(self._loop.study)

    def setInitialSize(self, initialSize: int) -> None:
        """Set the size of the space-filling design that comes before any chosen run.

        Runs that are told before the first :meth:`ask` or :meth:`run` count towards it.
        """
        size = run_count(integer(initialSize, "initialSize", minimum=3), "initialSize")
        if self._loop.study.initial_size is not None and size not in (
            self._loop.plan.given_initial_size,
            self._loop.study.initial_size,
        ):
            raise RuntimeError(f"The initial design is already made, with {self._loop.study.initial_size} runs.")
        self._loop.plan.given_initial_size = size

    def getInitialSize(self) -> int:
        """Return the size of the initial design. By default it is from a third to half of the budget."""
        return self._loop.plan.initial_size(self._loop.study)

    def setInitialDesign(self, inputs: Any, outputs: Any = None, variances: Any = None) -> None:
        """Start from your own design rather than from a space-filling one.

        Parameters
        ----------
        inputs : 2-d sequence of float or :class:`openturns.WeightedExperiment`
            A row per run, or an experiment that generates them. Repeated rows are merged, unless the model has
            noise or is stochastic. An :class:`openturns.GaussianProcessRegressionResult` gives its runs, with their
            outputs. Its kernel and its basis are used only if you pass them to their own setters.
        outputs : sequence of float, optional
            Their results, NaN for a failed run. They count in the budget. If left out, the model is run.
        variances : sequence of float, optional
            The known variance of each result's noise, as for :meth:`tell`.
        """
        if isinstance(inputs, ot.WeightedExperiment | ot.Experiment | ot.ExperimentImplementation):
            inputs = inputs.generate()
        if isinstance(inputs, ot.GaussianProcessRegressionResult):
            if outputs is not None:
                raise ValueError("A regression result has its own outputs: pass it alone.")
            inputs, outputs = inputs.getInputSample(), inputs.getOutputSample()
        study, (rows, run_axes) = self._loop.study, input_rows(inputs, self._loop.law)
        if len(rows) == 0:
            raise ValueError("The initial design is empty.")
        if outputs is None and variances is not None:
            raise ValueError("variances are those of the outputs, so pass the outputs too.")
        if outputs is None:
            study = with_design(study, rows)
        else:
            study = self._loop.told(Runs.none(self._loop.law.dimension), rows, run_axes, outputs, variances)
        runs = study.runs
        if study.seed is None:
            self._loop.study = replace(study, initial_size=len(runs))
        elif not self._loop.study.runs.holds(study.scenarios.domain, runs):
            raise RuntimeError("The study has started from another design. To add runs to it, use tell.")

    def getInitialDesign(self) -> ot.Sample:
        """Return the inputs of the initial design: none before it is given or made."""
        return self._input_sample(self._loop.study.runs.inputs[: self._loop.study.initial_size or 0])

    def setMesh(self, mesh: ot.Mesh) -> None:
        """Set the mesh of the outputs, for a function or for given runs that bring none."""
        if not isinstance(mesh, ot.Mesh):
            raise TypeError(f"mesh must be an ot.Mesh, got {mesh!r}.")
        self._loop.describe(ot.Mesh(mesh), None)

    def getMesh(self) -> ot.Mesh | None:
        """Return the mesh of the outputs, or None."""
        mesh = (self._loop.labels() or self._loop).mesh
        return None if mesh is None else ot.Mesh(mesh)

    def setDescription(self, description: Sequence[str]) -> None:
        """Name the outputs or, if there is a mesh, the components of the field."""
        self._loop.describe(None, list(ot.Description(description)))

    def getDescription(self) -> ot.Description:
        """Return those names: none, if neither you nor the outputs have given any."""
        return ot.Description(list((self._loop.labels() or self._loop).names or ()))

    def setCriterion(self, criterion: str) -> None:
        """Set how each run is chosen.

        Parameters
        ----------
        criterion : {"linearized", "variance", "probability", "hybrid", "simulation", "random"}
            ``"linearized"`` is the default. The next four are those of Labopin-Richard and Picheny,
            for levels from 0.001 to 0.999. ``"random"`` draws from the input law, which allows a guaranteed bound.
        """
        stages = CRITERIA[choice(criterion, "criterion", CRITERIA)]
        rarest = min(self._loop.levels.distinct, key=tail_of)
        if tail_of(rarest) < RAREST_UNWEIGHTED and not all(stage.takes_weights for stage in stages):
            raise ValueError(
                f"The {criterion!r} criterion takes no weights, so its population cannot resolve the level "
                f"{rarest:.12g}. Use 'linearized', the default."
            )
        replace(self._loop.plan, criterion=criterion).require_compatible(self._loop.study)
        self._loop.plan.criterion = criterion

    def getCriterion(self) -> str:
        """Return the name of the criterion."""
        return self._loop.plan.criterion

    def setEstimator(self, estimator: str) -> None:
        """Set how the quantile is read from the surrogate. It does not change the choice of the runs.

        Parameters
        ----------
        estimator : {"calibrated", "mean", "predictive", "simulation"}
            ``"calibrated"``, the default, is the median over the draws of the quantiles of their predictive laws.
            The others read the most probable draw alone: ``"mean"`` is the quantile of its mean, ``"predictive"``
            that of its predictive law, and ``"simulation"`` the mean of the quantiles of its conditional paths.
        """
        self._change_settings(estimator=choice(estimator, "estimator", ESTIMATORS))

    def getEstimator(self) -> str:
        """Return the name of the estimator."""
        return self._loop.study.settings.estimator

    def setCovarianceModel(self, covarianceModel: ot.CovarianceModel | None) -> None:
        """Impose a kernel, or None to let the runs choose among several, which is the default.

        It applies on the plain scales. Its active parameters are sampled,
        whatever their given values. The others stay as given,
        in the units of the model's inputs and output.
        """
        if covarianceModel is not None:
            covarianceModel = checked_model(covarianceModel, self._loop.law.dimension)
        self._change_settings(covariance_model=covarianceModel)

    def getCovarianceModel(self) -> ot.CovarianceModel:
        """Return the kernel that was imposed or, by default, the first of those tried: a Matern 5/2.

        The fitted one is in the result's ``getGprResult()``.
        """
        given = self._loop.study.settings.covariance_model
        return ot.CovarianceModel(ot.MaternModel([1.0] * self._loop.law.dimension, 2.5) if given is None else given)

    def setBasis(self, basis: ot.Basis) -> None:
        """Set the functions of the trend, which take the model's inputs. The default is a constant.

        With a basis or a covariance model of your own, the inputs and the output stay on their plain scales.
        """
        self._change_settings(basis=checked_basis(basis, self._loop.law.dimension))

    def getBasis(self) -> ot.Basis:
        """Return the functions of the trend."""
        return ot.Basis(self._loop.study.settings.basis_for(self._loop.law.dimension))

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
        return self._loop.study.settings.noise

    def setStochastic(self, stochastic: bool = True) -> None:
        """Declare the model random by nature. Its randomness then counts in the quantile, and inputs may repeat.

        Its size is estimated from the runs, and takes in any noise of known variance. It excludes :meth:`setNoise`.
        """
        self._change_settings(is_stochastic=flag(stochastic, "stochastic"))

    def getStochastic(self) -> bool:
        """Return whether the model is declared random by nature."""
        return self._loop.study.settings.is_stochastic

    def _change_settings(self, **changes: Any) -> None:
        study = self._loop.study.with_settings(**changes)
        if study.settings.noise and study.settings.is_stochastic:
            raise ValueError(
                "setNoise leaves what varies from run to run out of the quantile, and setStochastic counts it. "
                "The runs cannot tell the two apart. First undo the other, with setNoise(0) or setStochastic(False)."
            )
        self._loop.plan.require_fit_for_cheap_runs(study)
        self._loop.study = study

    def _input_sample(self, rows: Array) -> ot.Sample:
        return to_sample(rows, self._loop.law.names)
