"""The whole state of one pass over a stream of runs."""

import copy
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.levels import Levels
from otrmquantile._core.tolerance import outer_levels
from otrmquantile._core.warning import Concern, warn
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.values import check_values
from otrmquantile._intake.weights import read_weighted_runs
from otrmquantile._openturns.signals import uninterrupted
from otrmquantile._streaming.failed_values import FailedValues
from otrmquantile._streaming.knots.layout import Layout
from otrmquantile._streaming.knots.tracker import KnotTracker
from otrmquantile._streaming.knots.weighted_tracker import WeightedTracker
from otrmquantile._streaming.lineage import Lineage
from otrmquantile._streaming.memory import MAXIMUM_RUNS
from otrmquantile._streaming.order import OrderMonitor, StreamOrderWarning
from otrmquantile._streaming.robbins_monro.scheme import RobbinsMonroScheme, as_scheme
from otrmquantile._streaming.robbins_monro.tracker import PaperTracker
from otrmquantile._streaming.sequential import Tally
from otrmquantile._streaming.superquantiles import NOT_KEPT, Reading, TailSums, heavy_tail
from otrmquantile._streaming.tracker import Allowance, Tracker
from otrmquantile._streaming.weights import (
    NO_PROOF,
    Normalisation,
    WeightWarning,
    misscaled_ratios,
    require_weights_as_declared,
    thin_tail,
)

NAN_POLICIES = ("raise", "omit")
# How the inputs were drawn, from the best to the worst, and why that allows no proof.
INDEPENDENT, SOBOL, BIASED = "independent", "Sobol", "biased"
DRAWS = {
    INDEPENDENT: "",
    SOBOL: (
        "The inputs are Sobol' points, which are not independent. A verdict and a guaranteed bound are proofs for "
        "independent runs, so these give neither. Call setSampling('MonteCarlo'), and start a new study."
    ),
    BIASED: (
        "The inputs were drawn by an early release, with a transform that is wrong for some laws with discrete parts, "
        "such as this one. They give no interval and no verdict. Start afresh with another path."
    ),
}


def chosen_scheme(levels: Levels, scheme: Any, knots: Any, dtype: Any) -> RobbinsMonroScheme | Layout:
    """From a user's arguments: one of the paper's schemes, or the layout of the default."""
    paper, layout = as_scheme(scheme), Layout.of(len(levels.distinct), knots, dtype)
    if paper is None:
        return layout
    if knots is not None or layout.dtype != "float64":
        raise ValueError(
            "The paper's schemes have no knots, so they take no knotsNumber and no dtype. Use the default scheme, "
            "scheme=None."
        )
    return paper


class Stream:
    """The runs taken so far: a tracker of the quantiles, with the labels, the weighting and the checks around it."""

    def __init__(
        self,
        levels: Levels,
        cells: int,
        scheme: RobbinsMonroScheme | Layout,
        nan_policy: str,
        weighting: str | None = None,
        superquantiles: bool = False,
    ) -> None:
        self.weighting = weighting
        self.levels, self.cells, self.scheme, self.nan_policy = levels, cells, scheme, nan_policy
        self.tracker = self._new_tracker()
        self.tails = self._new_tails() if superquantiles else None
        self.monitor = OrderMonitor(cells)
        self.lineage = Lineage()
        self.draws = INDEPENDENT
        self.failed: FailedValues | None = None  # unless a model has fed it
        self.normalisation = Normalisation()
        self.labels = Labels(cells)
        self.tally: Tally | None = None
        self.runs = 0

    def _new_tracker(self) -> Tracker:
        if isinstance(self.scheme, RobbinsMonroScheme):
            return PaperTracker(self.levels.distinct, self.cells, self.scheme)
        if self.weighting:
            return WeightedTracker(self.levels.distinct, self.cells, self.scheme, self.weighting == "importance")
        return KnotTracker(self.levels.distinct, self.cells, self.scheme)

    @property
    def paper_scheme(self) -> RobbinsMonroScheme | None:
        return self.scheme if isinstance(self.scheme, RobbinsMonroScheme) else None

    @property
    def knots_number(self) -> int | None:
        return self.scheme.knots if isinstance(self.scheme, Layout) else None

    @property
    def dtype(self) -> str:
        return self.scheme.dtype if isinstance(self.scheme, Layout) else "float64"

    def _new_tails(self) -> TailSums:
        return TailSums(self.knots("superquantiles"), self.weighting)

    def knots(self, wanted: str) -> KnotTracker:
        """The tracker, for something that only knots can give."""
        if not isinstance(self.tracker, KnotTracker):
            raise ValueError(f"The paper's schemes give no {wanted}. Use the default scheme, scheme=None.")
        return self.tracker

    @property
    def has_superquantiles(self) -> bool:
        return self.tails is not None

    def feed(self, data: Any, weights: Any = None, warns: bool = True) -> None:
        """A user's own runs, in which a missing value is one that does not exist."""
        require_weights_as_declared(weights, self.weighting)
        omits, was_in_order = self.nan_policy == "omit", self.is_in_order
        runs, labels, weights = read_weighted_runs(data, weights, self.labels, self.runs == 0, omits, self.dtype)
        if len(runs) == 0:
            return
        check_values(runs, omits, self.tracker.largest_value, self.runs)
        with uninterrupted():
            self.take(runs, labels, weights)
            if self.failed and omits:
                self.failed = self.failed.excusing(runs)
            if weights is not None and self.weighting == "importance":
                self.normalisation = self.normalisation.after(weights)
        if was_in_order and warns:
            self.warn_of_disorder()

    def take(self, runs: Array, labels: Labels, weights: Array | None = None) -> None:
        """Runs from ``as_runs``, whose values have been checked. The weights are (runs,) or (runs, cells).

        Ctrl-C must be held back meanwhile.
        """
        self._require_room(len(runs))
        self.tracker.prepare_for(runs, self.runs)
        if self.tails is None:
            self.tracker.update(runs, weights)
        else:
            self.tails.update(runs, weights, self.runs)
        self.monitor.observe(runs)
        self.lineage.begin()
        self.lineage.observe(runs, self.monitor.probes)
        self.tally = self.tally and self.tally.counting(runs)
        self.labels = labels
        self.runs += len(runs)

    def merged(self, other: "Stream") -> "Stream":
        for name, ours, theirs in (
            ("levels", self.levels.distinct.tolist(), other.levels.distinct.tolist()),
            ("dimension", self.cells, other.cells),
            ("scheme", self.paper_scheme, other.paper_scheme),
            ("knotsNumber", self.knots_number, other.knots_number),
            ("dtype", self.dtype, other.dtype),
            ("weighting", self.weighting, other.weighting),
            ("nanPolicy", self.nan_policy, other.nan_policy),
            ("superquantiles", self.has_superquantiles, other.has_superquantiles),
        ):
            if ours != theirs:
                raise ValueError(f"Estimators with different {name} cannot be merged: {ours!r} and {theirs!r}.")
        self._require_room(other.runs)
        stream = copy.deepcopy(self)
        stream.labels = self.labels.merged(other.labels)
        stream.lineage.merge(other.lineage, self.monitor.opening(), other.monitor.opening())
        stream.tracker.merge(other.tracker)
        if stream.tails and self.tails and other.tails:
            stream.tails.unite(self.tails, other.tails)
        stream.monitor.merge(other.monitor, self.runs, other.runs)
        stream.runs += other.runs
        stream.tally = None  # the other's runs were not counted against this limit
        stream.draws = max(self.draws, other.draws, key=list(DRAWS).index)
        stream.normalisation = self.normalisation.united(other.normalisation)
        if self.failed or other.failed:
            stream.failed = self._failed_values().united(other._failed_values())
        stream.warn_of_disorder()
        return stream

    def _failed_values(self) -> FailedValues:
        """Those that count."""
        if self.failed and not self.failed.are_random:
            return self.failed
        return FailedValues.none(self.runs - self.tracker.counts())

    def allowance(self, cells: Indices) -> Allowance:
        failed = np.zeros((3, len(cells)))
        if self.failed and not self.failed.are_random:
            failed = self.failed.of_cells(cells, self.runs - self.tracker.counts(cells).astype(np.int64))
        if self.draws == BIASED:  # worth one run at most
            return Allowance(failed, float(max(self.runs, 1)))
        return Allowance(failed, self.monitor.inflation(self.runs))

    def _require_room(self, runs: int) -> None:
        if self.runs + runs > MAXIMUM_RUNS:
            raise OverflowError(f"An estimator takes at most {MAXIMUM_RUNS:,} runs.")

    @property
    def is_in_order(self) -> bool:
        return self.monitor.failed_cell < 0

    def disorder(self) -> str:
        return (
            f"The runs are not in random order: in cell {self.monitor.failed_cell}, each resembles the one before, or "
            "later runs differ from the first ones in centre or in spread. They count as fewer runs, so the intervals "
            "are widened, and there is no verdict. Shuffle sorted runs; thin those of a chain or a time series."
        ) + " If each array was one run of a field, give its size as dimension=." * (self.cells == 1)

    def warn_of_disorder(self) -> None:
        if not self.is_in_order:
            warn(self.disorder(), StreamOrderWarning)

    def require_runs(self) -> None:
        if self.runs == 0:
            raise RuntimeError("There is no estimate before the first run.")

    def concerns(self) -> list[Concern]:
        concerns = [Concern(self.disorder(), StreamOrderWarning)] if not self.is_in_order else []
        if self.draws == BIASED:
            concerns.append(Concern(DRAWS[BIASED]))
        if isinstance(self.tracker, WeightedTracker) and (message := self._want_of_weight(self.tracker)):
            concerns.append(Concern(message, WeightWarning))
        return concerns

    def _want_of_weight(self, tracker: WeightedTracker) -> str | None:
        levels = self.levels.distinct
        _, estimates, _, in_tail, effective, _ = tracker.reading(levels, 0.95, np.arange(self.cells))
        if np.isnan(estimates).all() and tracker.counts().any():
            return "Every weight so far is zero, so there is no estimate."
        return thin_tail(levels, self.runs, in_tail, effective, self.weighting == "importance")

    def fault(self) -> str | None:
        """Why any estimate would be wrong, if that is known."""
        if self.weighting != "importance" or not isinstance(self.tracker, WeightedTracker):
            return None
        counts, sums = self.tracker.counts(), self.tracker.ratio_sums()
        return misscaled_ratios(self.levels.distinct, self.normalisation, counts, sums)

    def require_no_fault(self) -> None:
        if fault := self.fault():
            raise ValueError(fault)

    def warn_on_reading(self) -> None:
        self.require_runs()
        self.require_no_fault()
        for concern in self.concerns():
            warn(*concern)

    def effective_runs(self, level: int | None, cells: Indices) -> Array:
        """Kish's number, less what their order costs: of all the runs, or of those beyond a level."""
        chosen = self.levels.distinct[[level or 0]]
        if isinstance(self.tracker, WeightedTracker):
            runs = np.nan_to_num(self.tracker.reading(chosen, 0.95, cells)[5 if level is None else 4, 0])
        else:
            runs = self.tracker.counts(cells) * (1.0 if level is None else min(chosen[0], 1 - chosen[0]))
        return runs / self.monitor.inflation(self.runs)

    def estimates(self) -> Array:
        self.warn_on_reading()
        return self.tracker.estimates(np.arange(self.cells))

    def interval(self, level: int, confidence: float, guaranteed: bool = False) -> Array:
        self.warn_on_reading()
        return self.bounds(self.levels.distinct[[level]], confidence, np.arange(self.cells), guaranteed)[:, 0]

    def bounds(self, levels: Array, confidence: float, cells: Indices, guaranteed: bool = False) -> Array:
        """The ends of the intervals by (side, level, cell), wide enough for failed runs and for the order."""
        if guaranteed:
            self.require_provable()
        return self.tracker.bounds(levels, confidence, cells, self.allowance(cells), guaranteed)

    def require_provable(self) -> None:
        if self.draws != INDEPENDENT:
            raise ValueError(DRAWS[self.draws])
        if self.weighting:
            raise ValueError(NO_PROOF)
        if isinstance(self.tracker, KnotTracker):
            self.tracker.require_proved_ranks()

    def tolerance_ends(self, coverage: float, confidence: float, guaranteed: bool) -> Array:
        """By side and cell. Weighted runs have no ranks, so each end is then a bound on a quantile."""
        self.warn_on_reading()
        cells, knots = np.arange(self.cells), self.knots("tolerance intervals")
        if guaranteed:
            self.require_provable()
        if self.weighting:
            return self.bounds(outer_levels(coverage), confidence, cells, guaranteed)[[0, 1], [0, 1]]
        return knots.tolerance_ends(coverage, confidence, cells, self.allowance(cells))

    def superquantile(self, level: float | None) -> Array:
        """By cell."""
        return self._read_tail(level)[2].values

    def superquantile_ends(self, level: float | None, confidence: float) -> Array:
        """By side and cell."""
        tails, index, reading = self._read_tail(level)
        return tails.ends(index, reading, confidence, self.allowance(np.arange(self.cells)))

    def _read_tail(self, level: float | None) -> tuple[TailSums, int, Reading]:
        self.knots("superquantiles")
        if self.tails is None:
            raise ValueError(NOT_KEPT)
        index = self.levels.index(level)
        self.warn_on_reading()
        reading = self.tails.read(index)
        if message := heavy_tail(self.levels.distinct[index], reading):
            warn(message)
        return self.tails, index, reading

    def summary(self, cells: Indices, confidence: float = 0.95) -> tuple[Array, Array]:
        """Some cells' estimates by (level, cell), and intervals by (side, level, cell): NaN if there are none."""
        values = self.tracker.estimates(cells)
        if self.tracker.has_intervals:
            return values, self.bounds(self.levels.distinct, confidence, cells)
        return values, np.full((2, *values.shape), np.nan)

    def __sizeof__(self) -> int:
        # Dask reads this, to keep a large state on the worker that has it.
        arrays = self.tracker.export() | (self.tails.export() if self.tails else {})
        return sum(array.nbytes for array in arrays.values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Stream":
        # The levels, the scheme and the labels never change, and restoring copies the tracker's arrays.
        duplicate = object.__new__(Stream)
        duplicate.__setstate__(self.__getstate__() | copy.deepcopy({"monitor": self.monitor, "lineage": self.lineage}))
        return duplicate

    def __getstate__(self) -> dict[str, Any]:
        # Plain arrays: a tracker's own are padded and aligned for one process.
        return {**vars(self), "tracker": self.tracker.export(), "tails": self.tails and self.tails.export()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.tracker = self._new_tracker()
        self.tracker.restore(state["tracker"])
        if state["tails"]:
            self.tails = self._new_tails()
            self.tails.restore(state["tails"])
