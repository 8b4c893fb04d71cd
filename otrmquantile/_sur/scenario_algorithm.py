"""SURScenarioAlgorithm."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import openturns as ot

from otrmquantile._sur.base_algorithm import SURAlgorithm
from otrmquantile._sur.loop.outer_loop import ScenarioLoop
from otrmquantile._sur.reports.concerns import concerns_of
from otrmquantile._sur.scenario_result import SURScenarioResult


class SURScenarioAlgorithm(SURAlgorithm):
    """Quantiles of an expensive model under several input laws, from one set of runs and one surrogate.

    It has the settings of :class:`SURPercentileAlgorithm`, which is its case of one law. The budget is that of all
    the scenarios together. With :meth:`setThreshold`, the runs go to the scenarios that are still undecided.

    Parameters
    ----------
    function : :class:`openturns.Function`, :class:`openturns.PointToFieldFunction` or None
        The model. None if it is run by hand, through :meth:`ask` and :meth:`tell`.
    scenarios : dict
        Up to 100 laws of the same inputs, each under a number or a name. A design value is an input whose law is
        an :class:`openturns.Dirac`.
    levels : float or sequence of float
        The levels of the quantiles.

    Examples
    --------
    >>> import openturns as ot
    >>> import otrmquantile as otq
    >>> ot.RandomGenerator.SetSeed(0)
    >>> stress = ot.SymbolicFunction(["load", "thickness"], ["load / thickness^2"])
    >>> laws = {t: ot.JointDistribution([ot.Normal(100, 10), ot.Dirac(t)]) for t in (1, 2, 3)}
    >>> algo = otq.SURScenarioAlgorithm(stress, laws, 0.95)
    >>> algo.setThreshold(40.0)
    >>> algo.run()
    >>> list(algo.getResult().getVerdict())
    ['above', 'below', 'below']
    """

    _loop_type = ScenarioLoop

    def __init__(self, function: Any, scenarios: Mapping[Any, Any], levels: float | Sequence[float]) -> None:
        super().__init__()
        self._loop = ScenarioLoop(function, scenarios, levels)
        self._loop.require_names_in_order()

    @classmethod
    def FromCheckpoint(
        cls, path: str | os.PathLike[str], function: Any, scenarios: Mapping[Any, Any], levels: Any
    ) -> "SURScenarioAlgorithm":
        """Resume a study from its checkpoint, which must exist. The other arguments are those of the constructor."""
        return cls._resumed(path, function, scenarios, levels)

    def getScenarios(self) -> list[Any]:
        """Return the keys of the scenarios, in the order given."""
        return list(self._loop.study.scenarios.keys or ())

    def getDistribution(self, scenario: Any = None) -> ot.Distribution:
        """Return the input law of one scenario, by its key."""
        scenarios = self._loop.study.scenarios
        if scenario is None:
            raise TypeError(
                f"Each scenario has its own law: call getDistribution({self.getScenarios()[0]!r}), for one."
            )
        return ot.Distribution(scenarios.spaces[scenarios.index(scenario)].law.distribution)

    def getResult(self) -> SURScenarioResult:
        """Return the estimates of every scenario from the runs so far. It names those whose intervals are open."""
        loop = self._loop
        loop.require_answers()
        warnings = loop.conclude()
        study, ending = loop.study, loop.ending()
        own_warnings = []
        for scenario in range(len(study.scenarios)):
            concerns = concerns_of(study, scenario, loop.last_error, loop.last_cheap_error)
            own_warnings.append(ending.lasting + [concern.message for concern in concerns])
        return SURScenarioResult(study, ending, warnings, own_warnings)

    def drawQuantileConvergence(self, scenario: Any = None, component: int | None = None) -> ot.Graph:
        """Draw the estimates of one scenario and their 95% intervals against the number of calls.

        Parameters
        ----------
        scenario : float or str, optional
            Its key. By default, the first.
        component : int, optional
            The cell. By default, the least precise one that the history follows.
        """
        scenarios = self._loop.study.scenarios
        index = 0 if scenario is None else scenarios.index(scenario)
        graph = self._convergence_graph(index, component)
        graph.setTitle(f"{graph.getTitle()} in the scenario {self.getScenarios()[index]}")
        return graph
