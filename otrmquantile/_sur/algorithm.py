"""SURPercentileAlgorithm."""

import os
from collections.abc import Sequence
from typing import Any

import openturns as ot

from otrmquantile._openturns.input_law import InputLaw, model_law_and_levels
from otrmquantile._openturns.random_vectors import is_identity, is_random_vector, may_be_costly
from otrmquantile._sur.base_algorithm import SURAlgorithm
from otrmquantile._sur.loop.outer_loop import StudyLoop
from otrmquantile._sur.result import SURPercentileResult
from otrmquantile._sur.study.arguments import require_few_inputs


class SURPercentileAlgorithm(SURAlgorithm):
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

    _loop_type = StudyLoop

    def __init__(self, function: Any, distribution: Any = None, levels: float | Sequence[float] | None = None) -> None:
        super().__init__()
        function, distribution, levels = model_law_and_levels(function, distribution, levels)
        if is_identity(function) and is_random_vector(distribution) and may_be_costly(distribution):
            raise ValueError(
                "This random vector has no inputs for SUR to choose, and it would be drawn thousands of times. Pass "
                "its solver as a function, with the law of its inputs; or use QuantileSimulationAlgorithm."
            )
        require_few_inputs(InputLaw(distribution))
        self._loop = StudyLoop(function, distribution, levels)
        self._loop.require_names_in_order()

    @classmethod
    def FromCheckpoint(
        cls, path: str | os.PathLike[str], function: Any, distribution: Any = None, levels: Any = None
    ) -> "SURPercentileAlgorithm":
        """Resume a study from its checkpoint. The other arguments are those of the constructor.

        Unlike :meth:`setCheckpoint`, it never starts a new study: a path that does not exist is an error.
        It also opens a study of more than 100 inputs, which an earlier release may have stored.
        """
        return cls._resumed(path, *model_law_and_levels(function, distribution, levels))

    def setDistribution(self, distribution: ot.Distribution) -> None:
        """Go on under a revised input law, with the runs and the checkpoint so far.

        The budget still counts those runs, so raise it to let the algorithm choose some for the new law. Runs that
        are already planned stay so. From now on, the checkpoint opens with either law.

        Parameters
        ----------
        distribution : :class:`openturns.Distribution`
            A law of the same inputs. If it has their names in another order, it is put in the study's.
        """
        self._loop.revise_law(distribution)

    def getResult(self) -> SURPercentileResult:
        """Return the estimates from the runs so far. It warns of failed runs, and says why any interval is open."""
        loop = self._loop
        loop.require_answers()
        warnings = loop.conclude()
        return SURPercentileResult(loop.study, 0, loop.ending(), warnings)

    def drawQuantileConvergence(self, component: int | None = None) -> ot.Graph:
        """Draw the estimates and their 95% intervals against the number of calls.

        Parameters
        ----------
        component : int, optional
            The cell. Of more than 16, the history follows only 16, evenly spread. By default, the least precise one.
        """
        return self._convergence_graph(0, component)
