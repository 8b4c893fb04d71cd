"""The settings of QuantileSimulationAlgorithm."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.algorithm import CampaignAlgorithm
from otrmquantile._campaign.model import Model
from otrmquantile._core.arguments import choice, component_index
from otrmquantile._streaming.inputs import SAMPLINGS
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme, as_scheme
from otrmquantile._streaming.robbins_monro.tracker import NO_INTERVAL
from otrmquantile._streaming.stream import NAN_POLICIES

_HISTORY_VALUES = 512  # estimates in a record of the history


class StreamingSettings(CampaignAlgorithm):
    def __init__(self, function: Any, distribution: Any, levels: Any) -> None:
        super().__init__(distribution, levels)
        self._model = Model(function, self._law.dimension)
        self._scheme: RobbinsMonroScheme | None = None
        self._sampling = "Sobol"
        self._nan_policy = "raise"
        recorded = min(self._model.cells, max(1, _HISTORY_VALUES // len(self._levels.distinct)))
        self._recorded_cells = np.linspace(0, self._model.cells - 1, recorded).round().astype(np.int64)

    def getFunction(self) -> Any:
        """Return the model."""
        return self._model.function

    def setScheme(self, scheme: RobbinsMonroScheme | str | None) -> None:
        """Set one of the paper's schemes, or None for the default. After a change, :meth:`run` starts afresh.

        The paper's schemes have no standard error, so they cannot stop on precision.
        """
        self._scheme = as_scheme(scheme)

    def getScheme(self) -> RobbinsMonroScheme | None:
        """Return the scheme, or None for the default."""
        return self._scheme

    def setSampling(self, sampling: str) -> None:
        """Set how the inputs are drawn. After a change, :meth:`run` starts afresh.

        Parameters
        ----------
        sampling : {"Sobol", "MonteCarlo"}
            Scrambled Sobol' points, the default, give a smaller error. The intervals are those
            of independent runs either way, so with Sobol' points they are conservative.
        """
        self._sampling = choice(sampling, "sampling", SAMPLINGS)

    def getSampling(self) -> str:
        """Return ``"Sobol"`` or ``"MonteCarlo"``."""
        return self._sampling

    def setNanPolicy(self, nanPolicy: str) -> None:
        """Set what becomes of an exception, NaN or infinity from the model.

        Parameters
        ----------
        nanPolicy : {"raise", "omit"}
            ``"raise"``, the default, ends the study with an error, and keeps the runs before that one.
            ``"omit"`` leaves the values out, and warns of the probability of the failed runs.
        """
        self._nan_policy = choice(nanPolicy, "nanPolicy", NAN_POLICIES)

    def getNanPolicy(self) -> str:
        """Return ``"raise"`` or ``"omit"``."""
        return self._nan_policy

    def setHistoryComponents(self, components: Sequence[int]) -> None:
        """Choose the cells that the history records, and clear it.

        By default these are all the cells or, beyond 512 estimates, cells evenly spread.
        """
        cells = [component_index(component, self._model.cells) for component in components]
        if not cells:
            raise ValueError("components is empty. To keep no history, use setConvergenceStrategy(ot.Null()).")
        if not np.array_equal(np.unique(cells), self._recorded_cells):
            self._recorded_cells = np.unique(cells)
            self._history.clear()

    def getHistoryComponents(self) -> ot.Indices:
        """Return the cells that the history records."""
        return ot.Indices(self._recorded_cells.tolist())

    def _budget(self) -> int:
        return int(self.getMaximumOuterSampling() * self.getBlockSize())

    def _has_precision_target(self) -> bool:
        return self._scheme is None and super()._has_precision_target()

    def _check_settings(self) -> None:
        if self._scheme is not None and self._precision_asked and super()._has_precision_target():
            raise ValueError(f"A target precision is set. {NO_INTERVAL}")
