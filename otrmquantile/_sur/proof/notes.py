"""What a summary says of a proof."""

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._core.report import rounded, shown_levels
from otrmquantile._intake.labels import Labels
from otrmquantile._sur.population.levels import side_of, tail_of
from otrmquantile._sur.proof.guarantee import Guarantee, fewest_runs

_CONFIDENCE = 0.95
_NAMED_CELLS = 6


def wilks_notes(guarantee: Guarantee, levels: Array, labels: Labels, errors: Array) -> list[str]:
    """Wilks' bound at each level, for a sample of a size fixed beforehand. ``errors`` (levels, cells) sets digits."""
    if guarantee.refusal or guarantee.is_open:
        return []
    notes, has_bound, runs = [], False, f"{guarantee.size} random runs"
    for row in shown_levels(len(levels)):
        level, side = float(levels[row]), side_of(levels[row])
        bounds = guarantee.wilks_bound(level, _CONFIDENCE, side)
        if bounds is None:
            needed = fewest_runs(tail_of(level), 1 - _CONFIDENCE)
            notes.append(
                f"At the level {level:.12g}, a bound for any model takes {needed} random runs, not {guarantee.size}."
            )
        elif not np.isnan(bounds).all():
            values, has_bound = _in_words(bounds, errors[row], side, labels), True
            notes.append(f"At the level {level:.12g}, Wilks' one-sided 95% bound from the {runs} is {values}.")
    if has_bound:
        notes.append(
            "Wilks' bound holds for any model. So does one with guaranteed=True, which the surrogate may tighten."
        )
    return notes


def proof_notes(guarantee: Guarantee, levels: Array, labels: Labels, errors: Array, confidence: float) -> list[str]:
    """The bounds behind a guaranteed verdict, or why there are none."""
    if guarantee.refusal:
        return [guarantee.refusal]
    notes = []
    for row in shown_levels(len(levels)):
        level, side = float(levels[row]), side_of(levels[row])
        bounds = guarantee.ends(level, 1 - confidence)[int(side > 0)]
        if not np.isnan(bounds).all():
            notes.append(
                f"At the level {level:.12g}, the guaranteed one-sided {100 * confidence:.12g}% bound from the "
                f"{guarantee.size} random runs is {_in_words(bounds, errors[row], side, labels)}."
            )
    return notes


def _in_words(bounds: Array, errors: Array, side: int, labels: Labels) -> str:
    def of(cell: int) -> str:
        words = f"{'<=' if side > 0 else '>='} {rounded(bounds[cell], errors[cell], side)}"
        return words if len(bounds) == 1 else f"{words} for {labels.cell_name(cell)}"

    if len(bounds) <= _NAMED_CELLS:
        return ", ".join(map(of, range(len(bounds))))
    return f"{of(int(np.nanargmax(side * bounds)))}, where it is farthest out"
