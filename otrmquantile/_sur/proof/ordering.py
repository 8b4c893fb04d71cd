"""The order of the bets, and what each may learn from."""

import hashlib
from typing import NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.domain import are_same_points
from otrmquantile._sur.basics.runs import Runs
from otrmquantile._sur.proof.input_draws import CANCELLED, InputDraws
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.ordered_runs import OrderedRuns, ValuesOf

_FEWEST_CHEAP = 5  # runs, from which a cheap model is worth a predictor


class Records(NamedTuple):
    """What a study knows, whatever the law."""

    runs: Runs
    cheap_runs: Runs
    draws: InputDraws
    cells: int
    seed: int
    random_failures: bool


def ordered_runs(records: Records, law: Law, given: Mask, drawn: Mask) -> OrderedRuns:
    """First the given draws, shuffled. Then the study's own as it drew them, each after the runs planned before it.

    A run that was chosen in view of a draw therefore comes after it. The order ends at the first run that is still
    awaited, so it never depends on which ended first.
    """
    runs, draws = records.runs, records.draws
    shuffled, seed = _shuffled(records, np.flatnonzero(given))
    entries, rows, planned = shuffled.tolist(), draws.rows[shuffled].tolist(), 0
    is_learnt_from = ~np.isin(np.arange(len(runs)), draws.rows[given])
    for entry in np.flatnonzero(drawn):
        row = draws.rows[entry]
        earlier = planned + np.flatnonzero(is_learnt_from[planned : draws.earlier[entry]])
        entries += [*[-1] * len(earlier), entry]
        rows += [*earlier, row]
        planned = max(draws.earlier[entry], row + 1)
    own, places, is_cut = _finished(records, np.array(entries, np.int64), np.array(rows, np.int64), len(shuffled))
    inputs = np.where(own[:, None] >= 0, draws.inputs[own], runs.inputs[places]) if len(own) else runs.inputs[:0]
    bets = own[own >= 0]
    limits = tuple(
        (int(np.count_nonzero(bets < first)), np.broadcast_to(thresholds, records.cells))
        for first, thresholds in draws.limits
        if len(thresholds) in (1, records.cells)
    )
    return OrderedRuns(
        law.unrounded(inputs),
        _outputs_of(runs, places, records.cells),
        records.cells,
        np.flatnonzero(own >= 0),
        seed,
        draws.is_open or is_cut,
        limits,
        _cheap_runs(records, draws.inputs[given]),
    )


def _shuffled(records: Records, entries: Indices) -> tuple[Indices, int]:
    """In a random order, with a seed for the rest of the proof.

    Files are often sorted, and most scripts keep OpenTURNS' first seed: so the seed is a digest of the runs. Their
    order then changes nothing, and whoever has the same runs finds the same bound.
    """
    if len(entries) == 0:
        return entries, records.seed
    draws = records.draws
    keys = [point.tobytes() for point in draws.inputs[entries]]
    if len(set(keys)) < len(keys):
        results = [None if row == CANCELLED else records.runs.results[row] for row in draws.rows[entries]]
        keys = [key + (result.digest.encode() if result else b"") for key, result in zip(keys, results, strict=True)]
    seed = int.from_bytes(hashlib.sha256(b"".join(sorted(keys))).digest()[:16], "little")
    canonical = entries[sorted(range(len(keys)), key=keys.__getitem__)]
    return np.random.default_rng(seed).permutation(canonical), seed


def _finished(records: Records, entries: Indices, rows: Indices, given: int) -> tuple[Indices, Indices, bool]:
    """The start of an order that has its results, less chance failures; and whether more is awaited.

    An entry is -1 for a run that is only learnt from. Of those, one that failed teaches nothing.
    """
    runs = records.runs
    is_awaited, is_done = (np.append(mask, False)[rows] for mask in (runs.unfinished, runs.done))
    end = int(is_awaited.argmax()) if is_awaited.any() else len(rows)
    is_kept = (np.arange(len(rows)) < (end if end >= given else 0)) & (
        is_done | ((entries >= 0) & (not records.random_failures))
    )
    return entries[is_kept], rows[is_kept], bool(is_awaited.any())


def _outputs_of(runs: Runs, rows: Indices, cells: int) -> ValuesOf:
    results = [None if row == CANCELLED else runs.results[row] for row in rows]
    unknown = np.full(cells, np.nan)
    return lambda chosen: np.array([(result.values if result else unknown)[chosen] for result in results])


def _cheap_runs(records: Records, given: Array) -> tuple[Array, ValuesOf] | None:
    """Those that cannot depend on a draw: made before the study drew, and not chosen from a given draw nor at one."""
    cheap, draws = records.cheap_runs, records.draws
    is_safe = cheap.done & (np.arange(len(cheap)) < (draws.cheap_runs if draws.has_drawn else len(cheap)))
    if len(given) and is_safe.any():
        is_safe &= ~cheap.guided
        for point in given:
            is_safe &= ~are_same_points(cheap.inputs, point)
    rows = np.flatnonzero(is_safe)
    return (cheap.inputs[rows], _outputs_of(cheap, rows, records.cells)) if len(rows) >= _FEWEST_CHEAP else None
