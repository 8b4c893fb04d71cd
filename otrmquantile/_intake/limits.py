"""A limit on the quantiles, and the verdicts on it."""

import copy
from typing import Any, NamedTuple

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import confidence_level, flag
from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._intake.containers import unpacked
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.thresholds import read_thresholds

BELOW, UNDECIDED, ABOVE = -1, 0, 1  # where a quantile is. One that equals its limit is below it
WORDS = {BELOW: "below", ABOVE: "above", UNDECIDED: "undecided"}
USUAL_CONFIDENCE = 0.95
_NAMED_CELLS = 6  # a summary gives the verdict of each of so many, and counts those of more


class Limit(NamedTuple):
    """A threshold as the user gave it, since the cells may not be known yet; and the confidence of a verdict."""

    threshold: Any
    confidence: float
    guaranteed: bool = False  # whether a verdict must hold for any model

    @staticmethod
    def checked(threshold: Any, confidence: Any, labels: Labels | None, guaranteed: Any = False) -> "Limit":
        limit = Limit(copy.deepcopy(threshold), verdict_confidence(confidence), flag(guaranteed, "guaranteed"))
        limit.thresholds(labels)
        return limit

    def thresholds(self, labels: Labels | None) -> Array:
        """One for each cell; or as they were given, while the cells are not known."""
        if labels is None:
            labels = Labels(max(unpacked(self.threshold, None, False, name="threshold").values.size, 1))
        return read_thresholds(self.threshold, labels)

    def settled(self, labels: Labels) -> "Limit":
        """With a plain threshold for each cell."""
        return self._replace(threshold=self.thresholds(labels))

    def asked_for(self, threshold: Any, confidence: Any, labels: Labels, guaranteed: Any = None) -> "Limit":
        """The limit of a question, which takes from this one whatever it leaves out."""
        if threshold is None and self.threshold is None:
            raise ValueError("No threshold was set. Pass one, as in getVerdict(355.0).")
        return Limit(
            read_thresholds(self.threshold if threshold is None else threshold, labels),
            self.confidence if confidence is None else verdict_confidence(confidence),
            self.guaranteed if guaranteed is None else flag(guaranteed, "guaranteed"),
        )


NO_LIMIT = Limit(None, USUAL_CONFIDENCE)


def verdict_confidence(confidence: Any) -> float:
    checked = confidence_level(confidence)
    if checked <= 0.5:
        raise ValueError(f"confidence must be above 0.5, or both verdicts could hold; got {checked}. Try 0.95.")
    return checked


def verdicts_from(is_below: Mask, is_above: Mask, thresholds: Array) -> Indices:
    """By cell, from what the runs show. An infinite threshold is no limit, and needs no run."""
    return np.select([thresholds == np.inf, thresholds == -np.inf, is_below, is_above], [BELOW, ABOVE] * 2, UNDECIDED)


def verdicts_of_ends(ends: Array, thresholds: Array, is_trusted: Mask | bool = True) -> Indices:
    """From a lower and an upper bound on each quantile, whose last axis is the cell."""
    return verdicts_from(is_trusted & (ends[1] <= thresholds), is_trusted & (ends[0] > thresholds), thresholds)


class Verdicts(ot.Description):
    """A plain description differs from any word, so ``verdicts != "above"`` would pass a design that fails."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, str):
            return bool(super().__eq__(other))
        if len(self) != 1:
            raise TypeError(
                f"There are {len(self)} verdicts. Take one by its index, or write set(verdicts) == {{{other!r}}}."
            )
        return bool(self[0] == other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle names no private class."""
        return ot.Description, (list(self),)


def to_description(verdicts: Indices) -> ot.Description:
    return Verdicts([WORDS[verdict] for verdict in verdicts.tolist()])


def limit_in_words(limit: Limit) -> str:
    """How a sentence on a settled limit begins."""
    return f"Against {_named(limit.threshold)}, with {_confidence_in_words(limit)}"


def verdict_sentence(limit: Limit, level: float, verdicts: Indices, labels: Labels) -> str:
    subject = f"the quantile at the level {level:.12g}"
    if len(verdicts) == 1 and verdicts[0] != UNDECIDED:
        return f"With {_confidence_in_words(limit)}, {subject} is {WORDS[verdicts[0]]} {_named(limit.threshold)}."
    return f"{limit_in_words(limit)}, {subject} is {_verdicts_in_words(verdicts, labels)}."


def _named(thresholds: Array) -> str:
    if thresholds.min() == thresholds.max():
        return f"the limit {thresholds[0]:.12g}"
    if len(thresholds) <= _NAMED_CELLS:
        return f"the limits {', '.join(f'{threshold:.12g}' for threshold in thresholds)}"
    return "each cell's limit"


def _confidence_in_words(limit: Limit) -> str:
    return f"{100 * limit.confidence:.12g}% confidence{' for any model' * limit.guaranteed}"


def _verdicts_in_words(verdicts: Indices, labels: Labels) -> str:
    if len(verdicts) == 1:
        return WORDS[verdicts[0]]
    if len(verdicts) <= _NAMED_CELLS:
        return ", ".join(f"{WORDS[verdict]} for {labels.cell_name(cell)}" for cell, verdict in enumerate(verdicts))
    return ", ".join(f"{word} in {np.count_nonzero(verdicts == verdict)} cells" for verdict, word in WORDS.items())
