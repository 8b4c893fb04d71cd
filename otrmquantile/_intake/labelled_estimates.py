"""Estimates that come back with the labels of the runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.conversions import to_interval, to_point
from otrmquantile._core.estimates import Estimates, in_each_cell, refusing_a_confidence_as_level, standard_error
from otrmquantile._core.report import Numbers, Report, greatest_values, shown_levels, table_of
from otrmquantile._intake.export import as_dataset, as_frame, level_dimension, variables_of
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.limits import Limit, to_description, verdict_sentence
from otrmquantile._intake.pictures import picture
from otrmquantile._intake.thresholds import read_thresholds


class LabelledEstimates(Estimates):
    """The readers that need to know what the cells are: maps, thresholds, summaries and graphs."""

    _for_the_peak = "make the peak an output"  # how a summary says to get its quantile
    _limit: Limit  # that of the study, settled

    @property
    def _labels(self) -> Labels:
        raise NotImplementedError

    @property
    def _has_intervals(self) -> bool:
        return True

    def _numbers(self, confidence: float) -> tuple[Array, Array]:
        """The estimates by (level, cell) and their intervals by (side, level, cell), without a warning."""
        raise NotImplementedError

    def _title_and_notes(self) -> tuple[str, list[str]]:
        raise NotImplementedError

    def _premises(self) -> list[str]:
        """What the estimates rest on, in sentences."""
        raise NotImplementedError

    def _exceedance(self, thresholds: Array) -> Array:
        """By cell, as the thresholds are."""
        raise NotImplementedError

    def _exceedance_ends(self, thresholds: Array, confidence: float) -> Array:
        """By side and cell."""
        raise NotImplementedError

    def _superquantile(self, level: float | None) -> Array:
        """By cell."""
        raise NotImplementedError

    def _superquantile_ends(self, level: float | None, confidence: float) -> Array:
        """By side and cell."""
        raise NotImplementedError

    def _verdicts(self, limit: Limit, level: float | None, warns: bool) -> Indices:
        """By cell, for a settled limit."""
        raise NotImplementedError

    def _in_each_cell(self, confidence: float, simultaneous: Any) -> float:
        return in_each_cell(confidence, self._labels.cells, simultaneous)

    def _verdict_notes(self) -> list[str]:
        if self._limit.threshold is None:
            return []
        notes = []
        for level in self._levels.distinct[shown_levels(len(self._levels.distinct))]:
            verdicts = self._verdicts(self._limit, level, warns=False)
            notes.append(verdict_sentence(self._limit, level, verdicts, self._labels))
        return notes

    def _report(self) -> Report:
        title, own_notes = self._title_and_notes()
        own_notes = own_notes + self._premises()
        values, interval = self._numbers(0.95)
        numbers = Numbers(values, interval, self._numbers(0.9)[1])
        labels = self._labels
        notes = [f"The unit is {labels.unit}."] if labels.unit else []
        if np.isnan(values).all():
            return Report(title, [], notes + own_notes)
        notes += self._verdict_notes()
        notes += greatest_values(self._levels.distinct, numbers, labels.place_of)
        if labels.cells > 1 and not labels.are_separate:
            notes.append(f"The quantile of a run's peak may be well above every cell's: {self._for_the_peak}.")
        return Report(title, table_of(self._levels.distinct, numbers, labels.cell_name), notes + own_notes)

    def _subject(self) -> str:
        """How a summary begins."""
        if self._labels.cells > 1:
            return f"Quantiles of {self._labels.cells} {'outputs' if self._labels.are_separate else 'cells'}"
        return "Quantiles" if len(self._levels.distinct) > 1 else "Quantile"

    def __str__(self, offset: str = "") -> str:
        return self._report().text(offset)

    def _repr_html_(self) -> str:
        return self._report().html()

    def _component_names(self) -> Sequence[str] | None:
        return self._labels.cell_names()

    def getDimension(self) -> int:
        """Return the number of cells."""
        return self._labels.cells

    def getShape(self) -> tuple[int, ...]:
        """Return the shape of a run, as given or as the runs had it."""
        return self._labels.shape or (self._labels.cells,)

    def getUnit(self) -> str | None:
        """Return the unit of the estimates, if the runs had one."""
        return self._labels.unit

    def getDescription(self) -> ot.Description:
        """Return the names of the cells."""
        return ot.Description(self._component_names() or ot.Description.BuildDefault(self._labels.cells, "v"))

    def getMesh(self) -> ot.Mesh | None:
        """Return the mesh of the field, or None."""
        mesh = self._labels.mesh
        return None if mesh is None else ot.Mesh(mesh)

    def getQuantileField(self, level: float | None = None) -> ot.Field:
        """Return the map of one level.

        Parameters
        ----------
        level : float, optional
            May be left out when there is only one.

        Returns
        -------
        :class:`openturns.Field`
            The estimates on the mesh of the runs.
        """
        return self._labels.field(self._estimate(level))

    def getStandardDeviationField(self, level: float | None = None) -> ot.Field:
        """Return the map of the standard error of one level; see :meth:`getQuantileField`."""
        return self._labels.field(standard_error(self._interval_ends(level, 0.95)))

    @refusing_a_confidence_as_level
    def getVerdict(
        self,
        threshold: Any = None,
        level: float | None = None,
        confidence: float | None = None,
        *,
        guaranteed: bool | None = None,
        simultaneous: bool = False,
    ) -> ot.Description:
        """Return whether each cell's quantile is ``"below"`` a limit, ``"above"`` it, or still ``"undecided"``.

        A stream's verdict holds however often it is read as the runs arrive, so it takes more of them than
        :meth:`getUpperBound` does. On the limit counts as below.

        Parameters
        ----------
        threshold : float or sequence of float, optional
            One limit for all the cells, or one for each. By default, that of the algorithm's ``setThreshold``.
        level : float, optional
            May be left out when there is only one.
        confidence : float, optional
            That of each verdict, on its own. By default, that of ``setThreshold``, or else 0.95.
        guaranteed, simultaneous : bool
            As for :meth:`getConfidenceInterval`. By default, a verdict is guaranteed if ``setThreshold`` asked for it.

        Returns
        -------
        :class:`openturns.Description`
            A word per cell. That of one cell may be compared with a word, as in ``getVerdict(355.0) == "below"``.
        """
        limit = self._limit.asked_for(threshold, confidence, self._labels, guaranteed)
        limit = limit._replace(confidence=self._in_each_cell(limit.confidence, simultaneous))
        return to_description(self._verdicts(limit, level, warns=True))

    def getExceedanceProbability(self, threshold: Any) -> ot.Point:
        """Return the probability that the output is above a threshold, which may be chosen after the runs.

        Parameters
        ----------
        threshold : float or sequence of float
            One for all the cells, or one for each. It is known best near the estimated quantiles.

        Returns
        -------
        :class:`openturns.Point`
            A value per cell.
        """
        return to_point(self._exceedance(read_thresholds(threshold, self._labels)))

    def getExceedanceInterval(
        self, threshold: Any, confidence: float = 0.95, *, simultaneous: bool = False
    ) -> ot.Interval:
        """Return an interval within [0, 1] for :meth:`getExceedanceProbability`; see :meth:`getConfidenceInterval`."""
        thresholds = read_thresholds(threshold, self._labels)
        return to_interval(*self._exceedance_ends(thresholds, self._in_each_cell(confidence, simultaneous)))

    def getExceedanceField(self, threshold: Any) -> ot.Field:
        """Return the map of :meth:`getExceedanceProbability`, on the mesh of the runs."""
        return self._labels.field(self._exceedance(read_thresholds(threshold, self._labels)))

    def getSuperquantile(self, level: float | None = None) -> ot.Point:
        """Return the superquantile, or expected shortfall: the mean output beyond the quantile.

        A stream has it only if it was asked for before the runs.

        Parameters
        ----------
        level : float, optional
            From 0.5 up, the mean is that above the quantile, and else that below it. May be left out when there is
            only one.

        Returns
        -------
        :class:`openturns.Point`
            A value per cell.
        """
        return to_point(self._superquantile(level))

    @refusing_a_confidence_as_level
    def getSuperquantileInterval(
        self, level: float | None = None, confidence: float = 0.95, *, simultaneous: bool = False
    ) -> ot.Interval:
        """Return an interval for :meth:`getSuperquantile`; see :meth:`getConfidenceInterval`."""
        return to_interval(*self._superquantile_ends(level, self._in_each_cell(confidence, simultaneous)))

    def asDataset(self, confidence: float = 0.95) -> Any:
        """Return the estimates and their intervals, with the labels of the runs. It needs xarray.

        Parameters
        ----------
        confidence : float
            That of the interval, for each cell and level on its own.

        Returns
        -------
        :class:`xarray.Dataset`
            ``quantile``, ``lower``, ``upper`` and ``standard_deviation``, over ``level`` and the runs' own dimensions,
            with their coordinates and unit. If the runs have a ``level`` themselves, ours is ``quantile_level``.
        """
        return as_dataset(self._labels, [level_dimension(self._levels)], *self._variables(confidence))

    def asDataFrame(self, confidence: float = 0.95) -> Any:
        """Return :meth:`asDataset` as a :class:`pandas.DataFrame`, a row for each level and cell. It needs pandas."""
        return as_frame(self._labels, [level_dimension(self._levels)], *self._variables(confidence))

    def _variables(self, confidence: float) -> tuple[dict[str, Array], dict[str, Any]]:
        """Each by level and cell; and what describes them all."""
        values = self._all_estimates()

        def ends_at(chosen: float) -> Array:
            if not self._has_intervals:
                return np.full((2, *values.shape), np.nan)
            return np.stack([self._interval_ends(level, chosen) for level in self._levels.distinct], axis=1)

        return variables_of(self._levels, values, ends_at, confidence)

    def drawQuantileEnvelope(self, component: int = 0, level: float | None = None) -> ot.Graph | ot.GridLayout:
        """Draw the estimates of all the cells, in the way that suits them.

        Over dates, time or position it is a fan chart of the levels, with their 95% intervals. On a grid or a mesh of
        two dimensions it is a map of one level. Named outputs, and the vertices of other meshes, each get a point and
        a bar for its interval. Outputs share a panel if they have one unit, as ``"T (K)"`` and ``"Tmax (K)"`` do.

        Parameters
        ----------
        component : int
            Of the field, if there is a mesh. Otherwise the index along the axes that are not drawn: those of names,
            and any before the last two.
        level : float, optional
            The only one to draw. By default all are drawn, or the highest on a map.

        Returns
        -------
        :class:`openturns.Graph`
            Or an :class:`openturns.GridLayout` of them, if there are several panels.
        """
        values, ends = self._numbers(0.95)
        if np.isnan(values).all():
            raise RuntimeError("There is no estimate before the first run.")
        rows = shown_levels(len(values)) if level is None else [self._levels.index(level)]
        return picture(self._labels, component, self._levels.distinct[rows], values[rows], ends[:, rows])
