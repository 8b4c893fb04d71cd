"""What the runs of a study prove under one of its laws, or why they prove nothing."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._core.tolerance import outer_levels, tolerance_ranks
from otrmquantile._core.warning import warn
from otrmquantile._intake.limits import UNDECIDED, Limit, verdicts_of_ends
from otrmquantile._openturns.wilks import wilks_rank
from otrmquantile._sur.basics.isolation import isolated
from otrmquantile._sur.proof.input_draws import ANY_LAW
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.ordered_runs import OrderedRuns
from otrmquantile._sur.proof.ordering import Records, ordered_runs
from otrmquantile._sur.proof.prover import BOTH_SIDES, Prover
from otrmquantile._sur.proof.sample_check import FEWEST_TESTED, objection_to

NOISY = (
    "No bound is guaranteed for the noise-free response: a proof is about the outputs as they were observed. "
    "To count the noise in the output, call setStochastic, with no setNoise and no variances."
)
_KEPT_ANSWERS = 8
_TO_DRAW = "Give runs drawn with distribution.getSample, or call setThreshold(limit, guaranteed=True) and run on."


def fewest_runs(tail: float, risk: float) -> int:
    """With fewer, no bound on a quantile with that tail holds for every model (Wilks, 1941)."""
    return math.ceil(math.log(risk) / math.log1p(-tail))


class Guarantee:
    """``number`` is that of the prover's law, and ``others`` has the study's other laws, if it has scenarios."""

    def __init__(self, records: Records, prover: Prover, number: int, others: list[Law], has_error: bool) -> None:
        self._records = records
        self._prover = prover
        self._others = others
        self._has_error = has_error  # whether the outputs have noise that the quantile leaves out
        draws = records.draws
        self._given = draws.are_given & np.isin(draws.laws, [number, ANY_LAW])
        self._drawn = draws.drawn_from(number)

    @cached_property
    def _objection(self) -> str | None:
        """Why the given runs are not taken as draws from this law."""
        inputs, law = self._records.draws.inputs[self._given], self._prover.law
        if len(inputs) == 0:
            return None
        if objection := objection_to(law.unrounded(inputs), law):
            return f"the {len(inputs)} given runs are no random sample of the input law: {objection}"
        if any(objection_to(other.unrounded(inputs), other) is None for other in self._others):
            return "the given runs may as well come from the law of another scenario"
        if len(inputs) < FEWEST_TESTED and self._drawn.any():
            return "the given runs are too few to check"
        return None

    @cached_property
    def refusal(self) -> str | None:
        """Why there is no proof, if there is none."""
        if self._has_error:
            return NOISY
        if self._drawn.any() or (self._given.any() and not self._objection):
            return None
        if self._objection:
            cause = self._objection
        elif len(self._records.draws.rows):
            cause = "the runs were drawn from another law than this one"
        else:
            cause = "no run is known to be a random draw: they were chosen, or come from the file of an earlier release"
        return f"No bound is guaranteed, since {cause}. A proof needs independent draws from the law. {_TO_DRAW}"

    @cached_property
    def _ordered(self) -> OrderedRuns:
        if self.refusal:
            raise ValueError(self.refusal)
        return ordered_runs(self._records, self._prover.law, self._given & (not self._objection), self._drawn)

    @property
    def size(self) -> int:
        """The number of draws that count."""
        return len(self._ordered.draws)

    @property
    def is_open(self) -> bool:
        return self._ordered.is_open

    @cached_property
    def _has_values(self) -> Mask:
        runs = self._records.runs
        return runs.missing_counts() < max(runs.done.sum(), 1)

    def ends(self, level: float, risk: float, sides: tuple[int, ...] = BOTH_SIDES) -> Array:
        """By side and cell. Each is wrong with at most that probability; one that is not asked for is infinite."""
        return np.where(self._has_values, self._remembered_ends(level, _tidy(risk), sides), np.nan)

    @cached_property
    def _remembered_ends(self) -> Callable[[float, float, tuple[int, ...]], Array]:
        return lru_cache(_KEPT_ANSWERS)(isolated()(partial(self._prover.ends, self._ordered)))

    def verdicts(self, level: float, limit: Limit, warns: bool) -> Indices:
        """By cell, against a settled limit. A summary neither warns nor is refused."""
        risk, thresholds = 1 - limit.confidence, limit.threshold
        if self.refusal and not warns:
            return verdicts_of_ends(np.full((2, len(thresholds)), np.nan), thresholds)
        verdicts = verdicts_of_ends(self.ends(level, risk), thresholds)
        if warns and (verdicts == UNDECIDED).any():
            self.warn_if_too_few(level, risk, BOTH_SIDES)
        return verdicts

    def warn_if_too_few(self, level: float, risk: float, sides: tuple[int, ...]) -> None:
        needed = max(fewest_runs(1 - level if side > 0 else level, risk) for side in sides)
        if self.size < needed:
            warn(f"A finite guaranteed bound at the level {level:.12g} takes {needed} random runs{self._count()}")

    def _count(self) -> str:
        """The end of a message."""
        is_waiting = bool(self._records.runs.unfinished.any())
        return (
            f", and there are {self.size}." + " Those after a run that is still awaited do not count yet." * is_waiting
        )

    @isolated()
    def is_decided(self, levels: Array, limit: Limit) -> bool:
        """Whether every quantile is proved to be on one side of a settled limit. A cell with no value has no say."""
        if self.refusal or self.size == 0:
            return False
        risk = _tidy(1 - limit.confidence)
        for cells, ends in self._prover.ends_by_tile(self._ordered, levels.tolist(), risk, BOTH_SIDES):
            verdicts = verdicts_of_ends(ends.swapaxes(0, 1), limit.threshold[cells])
            if ((verdicts == UNDECIDED) & self._has_values[cells]).any():
                return False
        return True

    def tolerance_ends(self, coverage: float, confidence: float) -> Array:
        """By side and cell: two of the draws. They are only valid for a number of draws that was fixed beforehand."""
        if self.is_open:
            (low, high), risk = outer_levels(coverage), (1 - confidence) / 2
            self.warn_if_too_few(high, risk, (1,))
            return np.array([self.ends(low, risk, (-1,))[0], self.ends(high, risk, (1,))[1]])
        depth = int(tolerance_ranks(self.size, coverage, confidence))
        if depth == 0:
            sizes = np.arange(2 * fewest_runs((1 - coverage) / 2, (1 - confidence) / 2))
            needed = np.count_nonzero(tolerance_ranks(sizes, coverage, confidence) == 0)
            warn(f"A finite guaranteed tolerance interval takes {needed} random runs{self._count()}")
        return np.array([self._outermost(depth, side) for side in BOTH_SIDES])

    def wilks_bound(self, level: float, confidence: float, side: int) -> Array | None:
        """By cell; None if the draws are too few."""
        if self.size < fewest_runs(1 - level if side > 0 else level, 1 - confidence):
            return None
        rank = wilks_rank(self.size, level if side > 0 else 1 - level, confidence)
        return self._outermost(self.size - rank, side)

    def _outermost(self, depth: int, side: int) -> Array:
        """By cell, the draw that is so many from one end: infinity for 0. An unknown value lies beyond any other."""
        ordered, parts = self._ordered, []
        for cells in ordered.tiles if depth else ():
            signed = side * ordered.outputs(cells)[ordered.draws]
            parts.append(np.sort(np.where(np.isnan(signed), np.inf, signed), axis=0)[-depth])
        return np.where(self._has_values, side * (np.concatenate(parts) if depth else np.inf), np.nan)


def _tidy(risk: float) -> float:
    """The same whichever way it was worked out from a confidence, so that a bound and a verdict make the same bets."""
    return float(f"{risk:.8g}")
