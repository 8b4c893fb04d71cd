"""The runs as a check on the surrogate."""

from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.bands import Bands
from otrmquantile._sur.inference.coverage import uncovered_input
from otrmquantile._sur.inference.runs_alone import bands_of_runs, nearest_masses
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.runs import Runs, are_too_many
from otrmquantile._sur.surrogate.cuts import TIED, have_wild_runs, is_staircase, wild_runs
from otrmquantile._sur.surrogate.member import POOR_SCORE, Member
from otrmquantile._sur.surrogate.regimes import Regime, Regimes

_FEWEST_IN_REGIME = 5  # runs, before a process is trusted there
_DISAGREEING = 0.8  # members that spread wider than all the runs at this confidence disagree, not just in their tails
_EXTRAPOLATING_SCORE = 0.99  # a surrogate is trusted beyond the runs if it predicts them to a tenth of their spread
_ROUNDING = 1e-6  # of the range of the runs: an estimate this near to the outermost is not beyond it

_WIDENED = "The interval is widened to what the runs alone support."
_POOR = (
    "the surrogate adds nothing to the runs: it predicts its own runs badly, or its members disagree by more than the "
    "runs do. The answer is what the runs alone support; but where they are too few to bound it, the interval ends "
    "where the surrogate's does, which is no safe bound. Raise the budget, or call setNoise if the model is noisy."
)
_POOR_CELLS = (
    "the surrogate predicts its own runs badly, or values are wild or missing. Their estimates and intervals are those "
    "of the runs alone: see getLeaveOneOutScore()."
)
_UNTESTED = (
    "the estimate at the level {level:.12g} lies beyond every run, and no run was sent to test it. It is an "
    "extrapolation, so the interval is open on that side. Let the algorithm choose some runs for this level."
)
_UNREACHED = (
    "the estimate at the level {level:.12g} lies beyond every run, even those that were sent to reach it. The tail may "
    "go further than the surrogate supposes, and the interval stop short on that side. Raise the budget."
)
_SPARSE = "the quantile lies in a regime of the model that only {runs} runs have reached. " + _WIDENED
_CONSTANT = "all the runs gave the same output. The estimate assumes that every other input does too."


class Check:
    """Holds estimates to what the runs support, and says why."""

    def __init__(self, space: InputSpace, runs: Runs) -> None:
        self._space, self._runs, self._is_field = space, runs, runs.cells > 1
        self._uncovered = uncovered_input(space, runs.inputs[~runs.unfinished])
        self._has_guided_runs = bool((runs.guided & runs.done).any())
        # Runs that were chosen for one output lie where it is hardest to predict, so its score is pessimistic.
        self._least_score = 0.0 if self._has_guided_runs and not self._is_field else POOR_SCORE

    def of(
        self, bands: Bands, outputs: Array, members: list[Member], regime: Regime, level: float, is_targeted: bool
    ) -> tuple[Bands, dict[str, Mask]]:
        """The bands of one level, given the outputs (runs, cells); and for each warning, the cells that it concerns."""
        least, greatest = np.fmin.reduce(outputs), np.fmax.reduce(outputs)
        is_unmodelled = are_too_many(np.isnan(outputs).sum(axis=0), len(outputs))
        is_unmodelled |= self._is_field and have_wild_runs(np.nan_to_num(outputs))
        margin, (values,) = _ROUNDING * (greatest - least), bands.values
        are_beyond = np.array([values < least - margin, values > greatest + margin]) & ~is_unmodelled  # by side, cell
        are_open = are_beyond & (not (is_targeted and self._has_guided_runs))
        own = outputs[regime.rows]
        is_sparse = len(own) < min(_FEWEST_IN_REGIME, len(outputs)) and (len(own) < TIED or np.ptp(own) > 0)
        scores = np.median([member.leave_one_out_scores(is_trimmed=self._is_field) for member in members], axis=0)
        is_poor = self._adds_nothing(bands, scores, greatest - least) & ~are_open.any(axis=0) & (not is_sparse)
        # The runs of a field serve all its cells, so none was sent to the quantile of any one.
        is_unreached = (are_beyond & ~are_open).any(axis=0) & (scores < _EXTRAPOLATING_SCORE) & (not self._is_field)
        warnings = {
            _POOR_CELLS if self._is_field else _POOR: (is_poor | is_unmodelled) & ~np.isnan(outputs).all(axis=0),
            _UNTESTED.format(level=level): are_open.any(axis=0),
            _UNREACHED.format(level=level): is_unreached & ~is_poor,
            _SPARSE.format(runs=len(own)): np.full(len(least), is_sparse),
            _CONSTANT: least == greatest,
        }
        is_widened = are_open.any(axis=0) | is_poor | is_sparse | bool(self._uncovered)
        if not (self._is_field or is_widened.any()):
            return bands, warnings
        masses = nearest_masses(self._space, self._runs.inputs[self._runs.done], members[0].process)
        alone = bands_of_runs(outputs, masses, level)
        if self._is_field:
            bands = _blended(bands, Bands(alone.values, alone.table.clip(least, greatest)))
        # A side that the runs cannot bound keeps the members' end, unless nothing supports that either.
        supported = np.where(are_open, [[-np.inf], [np.inf]], alone.table[:, :, 0].clip(least, greatest))
        table = np.where(is_widened, bands.widened(supported[:, :, None]).table, bands.table)
        table = np.where(is_unmodelled | (is_poor & np.isfinite(alone.table)), alone.table, table)
        return Bands(np.where(is_unmodelled | is_poor, alone.values, bands.values), table), warnings

    def _adds_nothing(self, bands: Bands, scores: Array, ranges: Array) -> Mask:
        """By cell, whether the members predict the runs badly, or spread wider than the ``ranges`` of the runs."""
        lower, upper = bands.ends(_DISAGREEING)[:, 0]
        return np.asarray((scores < self._least_score) | (upper - lower > ranges))

    def fallbacks(self, cells_by_warning: dict[str, set[int]]) -> tuple[Mask, Mask]:
        """By cell: whether its answer is that of the runs alone, and whether its interval was widened to theirs."""
        cells = np.arange(self._runs.cells)
        alone = cells_by_warning.get(_POOR, set()) | cells_by_warning.get(_POOR_CELLS, set())
        widened = set().union(*(own for message, own in cells_by_warning.items() if message != _CONSTANT))
        return np.isin(cells, list(alone)), np.isin(cells, list(widened)) | bool(self._uncovered)

    def messages(self, cells_by_warning: dict[str, set[int]]) -> list[str]:
        """From the cells of each warning. A field may well have constant cells."""
        cells, messages = self._runs.cells, [f"{self._uncovered} {_WIDENED}"] * bool(self._uncovered)
        for message, own in cells_by_warning.items():
            if len(own) == cells and (cells == 1 or message == _CONSTANT):
                messages.append(message[0].upper() + message[1:])
            elif own and message != _CONSTANT:
                messages.append(f"In {len(own)} of {cells} cells ({len(own) / cells:.1%}), {message}")
        return messages


def _blended(modelled: Bands, alone: Bands) -> Bands:
    """Each estimate weighs the inverse of its variance, and the interval grows towards the other's by as much.

    This is for cells, which have no regimes. The process overshoots a jump, whereas the runs beside it agree.
    """
    ours, theirs = (np.diff(bands.ends(0.95), axis=0)[0] for bands in (modelled, alone))
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num((ours / np.hypot(ours, theirs)) ** 2)
        table = modelled.table + np.nan_to_num(shares * (modelled.widened(alone.table).table - modelled.table))
    return Bands(modelled.values, table).moved_to(
        modelled.values + np.nan_to_num(shares * (alone.values - modelled.values))
    )


def cell_scores(members: list[Member], outputs: Array, is_field: bool) -> Array:
    """The most probable member's Q2. A cell of a field that has a sentinel scores 0."""
    scores = members[0].leave_one_out_scores(is_trimmed=is_field)
    return np.where(have_wild_runs(np.nan_to_num(outputs)) & ~np.isnan(scores), 0.0, scores) if is_field else scores


def wild_outputs(regimes: Regimes, numbers: Indices) -> list[str]:
    """``numbers`` are those of the successful runs among all."""
    wild = wild_runs(regimes.outputs, regimes.of_runs, regimes.masses)
    if len(wild) == 0:
        return []
    shown = ", ".join(f"run {numbers[row]} gave {regimes.outputs[row]:.3g}" for row in wild[:8])
    return [
        f"{len(wild)} runs gave wild outputs: {shown}{', ...' * (len(wild) > 8)}. Only their side of the quantile "
        "counts. If they stand for failures, return NaN instead."
    ]


def held_to_the_runs(bands: Bands, outputs: Array) -> Bands:
    """A value that comes again and again is returned exactly, and the sign of all the runs holds short of evidence.

    The bands have one level, and the outputs the shape (runs, cells).
    """
    values, table, ordered = bands.values.copy(), bands.table.copy(), np.sort(outputs, axis=0)
    is_inner_tie = (np.diff(ordered, axis=0) == 0) & (ordered[0] < ordered[1:]) & (ordered[1:] < ordered[-1])
    for cell in np.flatnonzero(is_inner_tie.sum(axis=0) >= TIED - 1):
        values[:, [cell]], table[..., [cell]] = _at_ties(bands.of_cells([cell]), outputs[:, cell])
    nearest = np.minimum(ordered[0], Bands(values, table).ends(0.999)[1])
    return Bands(values, table).moved_to(np.where((values < 0) & (nearest >= 0), nearest, values))


def _at_ties(bands: Bands, outputs: Array) -> Bands:
    """For one cell whose runs share inner values: the estimate moves to such a value, if it is in reach."""
    (value,), (lower, upper) = bands.values.ravel(), bands.ends(0.999).ravel()

    def nearest(values: Any) -> Array:
        return outputs[np.abs(np.subtract.outer(values, outputs)).argmin(axis=-1)]

    if is_staircase(outputs) and outputs.min() <= value <= outputs.max():
        is_inside = (outputs.min() <= bands.table) & (bands.table <= outputs.max())
        return bands.widened(np.where(is_inside, nearest(bands.table), bands.table)).moved_to(nearest(bands.values))
    # A tied extreme is a regime. At any other tie the process overshoots, but the runs that seek the contour pile up.
    tie = nearest(value)
    runs = np.count_nonzero(outputs == tie) if outputs.min() < tie < outputs.max() else 0
    if runs >= TIED and (lower <= tie <= upper or runs >= len(outputs) / 4):
        return bands.moved_to(nearest(bands.values))
    return bands
