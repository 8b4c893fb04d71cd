"""The words for the doubts."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.doubts import OF_THE_DESIGN, REPLACING, Doubt, Kind
from otrmquantile._sur.surrogate.outputs import is_large

_NAMED_CELLS, _NAMED_INPUTS, _NAMED_VALUES = 6, 3, 8  # a message lists up to so many

_WIDENED = "The interval is widened to what the runs alone support."
_EXTRAPOLATED = f"The estimate and its interval are extrapolations. Raise the budget, or add runs there. {_WIDENED}"
_WORDS = {
    Kind.TOO_FEW_RUNS: (
        "{runs} runs are too few for {inputs} inputs: they cannot even show a slope along each. "
        "Raise the budget to two runs an input or more. " + _WIDENED
    ),
    Kind.NARROW_INPUT: (
        "the runs cover only {share:.0%} of the law of the input {name!r}. They go from {least:.4g} to {greatest:.4g}: "
        "check that it is the right column, in the right unit. " + _EXTRAPOLATED
    ),
    Kind.HELD_INPUT: "the input {name!r} has the same value in {count} of the {runs} runs. " + _EXTRAPOLATED,
    Kind.NEVER_RUN: (
        "no run has {values}. If the input names a case, such as a material, nothing is known of that case. "
        "Add a run for each such value, or raise the budget. " + _WIDENED
    ),
    Kind.GAP: "the runs leave out {share:.0%} of the input law: there is none where {place}. " + _EXTRAPOLATED,
    Kind.POOR: (
        "the surrogate adds nothing to the runs: it predicts its own runs badly, or its members disagree by more than "
        "the runs do. The answer is what the runs alone support; but where they are too few to bound it, the interval "
        "ends where the surrogate's does, which is no safe bound. Raise the budget. If the model is random by nature, "
        "call setStochastic; if its output has numerical noise, setNoise."
    ),
    Kind.UNTESTED: (
        "the estimate at the level {level:.12g} lies beyond every run, and no run was sent to test it. It is an "
        "extrapolation, so the interval is open on that side. Let the algorithm choose some runs for this level."
    ),
    Kind.UNREACHED: (
        "the estimate at the level {level:.12g} lies beyond every run, even those that were sent to reach it. The tail "
        "may go further than the surrogate supposes, and the interval stop short on that side. Raise the budget."
    ),
    Kind.SPARSE: "the quantile lies in a regime of the model that only {runs} runs have reached. " + _WIDENED,
    Kind.RANDOM_JUMP: (
        "the output jumps at random, or its randomness has a longer tail than the surrogate describes. Make the cause "
        "an input, or use QuantileSimulationAlgorithm. " + _WIDENED
    ),
    Kind.SPARSE_TAIL: (
        "the tail beyond the level {level:.12g} runs into a regime of the model that only {runs} runs have reached. "
        "They do not bound its outputs, so the superquantile's interval is open on that side. Raise the budget."
    ),
    Kind.SUSPECT: (
        "the answer takes run {suspects} to be wrong, since the other runs predict something else there: see "
        "getSuspectRuns(). If such a run is right, the model has a narrow feature that the interval leaves out. "
        "Check it, and remove it or make more runs near it."
    ),
    Kind.CONSTANT: "all the runs gave the same output. The estimate assumes that every other input does too.",
    Kind.WILD: (
        "{count} runs gave wild outputs: {runs}. Only their side of the quantile counts. If they stand for failures, "
        "return NaN instead."
    ),
    Kind.HEAVY: (
        "the tail beyond the level {level:.12g} is too heavy for its mean to settle. The superquantile may be far off: "
        "report quantiles instead."
    ),
}
_REPLACED_CELLS = (
    "the surrogate predicts its own runs badly, or values are wild or missing. Their estimates and intervals are those "
    "of the runs alone: see getLeaveOneOutScore()."
)


class SurrogateWarning(UserWarning):
    """The surrogate adds nothing to the runs, or goes beyond them; or they are wild, or miss part of the input law."""


def messages(doubts: list[Doubt], cells: int, name_of: Callable[[int], str]) -> list[str]:
    """A message for each thing that is wrong, with the cells that it concerns among so many."""
    by_words: dict[str, list[Doubt]] = defaultdict(list)
    suspects = sorted({doubt.facts["run"] for doubt in doubts if doubt.kind is Kind.SUSPECT})
    for doubt in doubts:
        if not _is_worded(doubt, cells):
            continue
        words = _REPLACED_CELLS if doubt.kind in REPLACING and cells > 1 else _WORDS[doubt.kind]
        by_words[
            words.format(level=doubt.level, suspects=" and run ".join(map(str, suspects)), **_phrased(doubt.facts))
        ].append(doubt)
    found = []
    for words, own in by_words.items():
        kind = own[0].kind
        concerned = np.unique(np.concatenate([doubt.cells for doubt in own]))
        if cells == 1 or kind in OF_THE_DESIGN or (kind is Kind.CONSTANT and len(concerned) == cells):
            found.append(words[0].upper() + words[1:])
        else:
            share = f"In {len(concerned)} of {cells} cells ({len(concerned) / cells:.1%})"
            found.append(f"{share}, {words}{_named(concerned, name_of)}")
    return found


def are_warned_of(doubts: list[Doubt], cells: int) -> Mask:
    """Whether some message concerns each of so many cells."""
    is_concerned = np.full(cells, False)
    for doubt in doubts:
        is_concerned[doubt.cells] |= _is_worded(doubt, cells)
    return is_concerned


def _is_worded(doubt: Doubt, cells: int) -> bool:
    if doubt.kind is Kind.CONSTANT:  # a large field may well have constant cells
        return not is_large(cells) or len(doubt.cells) == cells
    return doubt.kind not in (Kind.EMPTY, Kind.DRY, Kind.STEEP)  # the answer itself shows those


def _phrased(facts: dict[str, Any]) -> dict[str, Any]:
    """The facts, with a phrase for those that are lists."""
    phrases = dict(facts)
    if "values" in facts:
        phrases["values"] = ", or ".join(
            f"the input {name!r} at {_listed(own)}" for name, own in facts["values"].items()
        )
    if "place" in facts:
        phrases["place"] = " while ".join(
            f"the input {name!r} is {'high' if is_high else 'low'} (around {typical:.4g})"
            for name, is_high, typical in facts["place"][:_NAMED_INPUTS]
        )
    return phrases


def _listed(values: Array) -> str:
    shown = " or ".join(f"{value:.6g}" for value in values[:_NAMED_VALUES])
    return shown if len(values) <= _NAMED_VALUES else f"{shown} or {len(values) - _NAMED_VALUES} other values"


def _named(cells: Indices, name_of: Callable[[int], str]) -> str:
    if len(cells) > _NAMED_CELLS:
        return ""
    return f" This concerns {', '.join(repr(name_of(cell)) for cell in cells)}."
