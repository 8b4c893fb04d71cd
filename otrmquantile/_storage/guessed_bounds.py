"""Bounds for the knots of format 3, which had none, as format 4 holds them. They are no proof, and are marked so.

Near a level, that format's interpolated ranks were measured to be sound: they are taken to lie between those of their
neighbours. Elsewhere they could be far off, so only the nearest sound knots bound them.
"""

import numpy as np

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._storage.contents import Arrays, Contents

_CELLS_AT_A_TIME = 4096  # so that a large field migrates in little more memory than its state takes
_NEAR = 4.0  # standard errors from a level: as far as any usual interval reads


def guessed_bounds(contents: Contents) -> Arrays:
    """The arrays that a stream's state gains."""
    settled = contents.array("state/settled", np.uint32, contents.header["dimension"])
    tiles = (slice(first, first + _CELLS_AT_A_TIME) for first in range(0, len(settled), _CELLS_AT_A_TIME))
    parts = [_of_cells(contents, cells) for cells in tiles]
    arrays = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return arrays | {"state/is_guessed": np.array([settled.any()]), "state/has_rounded": np.array([False])}


def _of_cells(contents: Contents, cells: slice) -> Arrays:
    """Every array here is by cell and knot, or a column by cell."""
    counts = contents.arrays["state/settled"][cells, None].astype(float)
    ticks = 2.0 ** np.clip(31 - np.frexp(counts)[1], 0, 8)
    runs = np.hstack([counts > 0, contents.arrays["state/gaps"][cells] / ticks])
    ranks, is_weighted = runs.cumsum(axis=1), contents.header["weighting"] is not None
    masses = contents.arrays["state/masses"][cells] if is_weighted else runs

    is_whole = ranks % 1 == 0
    is_near = _are_near_a_level(contents, cells, ranks, masses)
    is_counted = (is_whole & is_near) | is_whole.all(axis=1, keepdims=True) | (ranks == 1) | (ranks == counts)
    down, up = _slacks(np.maximum(runs - 1, 0.0), is_counted, is_near)
    arrays = {"state/slacks": _as_bytes(np.hstack([down - ranks % 1, up + ranks % 1]), counts)}
    if is_weighted:
        own = masses / np.maximum(runs, 1)
        down, up = _slacks(masses - own, is_counted, is_near)
        arrays["state/load_slacks"] = _as_shorts(np.hstack([down, up - own]))
    return arrays


def _are_near_a_level(contents: Contents, cells: slice, ranks: Array, masses: Array) -> Mask:
    counts, totals = ranks[:, -1:], masses.sum(axis=1, keepdims=True)
    if contents.header["weighting"] == "importance":
        exponents = np.broadcast_to(contents.arrays["state/exponent"], contents.header["dimension"])[cells, None]
        totals = np.ldexp(counts, -exponents.clip(-900, 900).astype(np.int32))
    from_below, from_above = masses.cumsum(axis=1), masses[:, ::-1].cumsum(axis=1)[:, ::-1]
    is_near = np.zeros(ranks.shape, bool)
    for level in set(contents.header["levels"]):
        is_under = from_above > (1 - level) * totals if level > 0.5 else from_below < level * totals
        knot = np.count_nonzero(is_under, axis=1, keepdims=True).clip(max=ranks.shape[1] - 1)
        centres = np.take_along_axis(ranks, knot, axis=1)
        errors = np.sqrt(centres * (1 - centres / np.maximum(counts, 1))) + 0.5
        is_near |= np.abs(ranks - centres) <= _NEAR * errors
    return is_near


def _slacks(hidden: Array, is_counted: Mask, is_near: Mask) -> tuple[Array, Array]:
    """Down and up, from what is hidden in the bin below each knot."""
    down, up = np.zeros_like(hidden), np.zeros_like(hidden)
    for knot in range(1, hidden.shape[1]):
        inherited = np.where(is_near[:, knot], 0.0, down[:, knot - 1])
        down[:, knot] = np.where(is_counted[:, knot], 0.0, inherited + hidden[:, knot])
    for knot in reversed(range(hidden.shape[1] - 1)):
        inherited = np.where(is_near[:, knot], 0.0, up[:, knot + 1])
        up[:, knot] = np.where(is_counted[:, knot], 0.0, inherited + hidden[:, knot + 1])
    return down, up


def _as_bytes(slacks: Array, counts: Array) -> np.ndarray:
    mantissa = np.select([counts < 2**12, counts < 2**19], [5, 4], 3)
    fractions, exponents = np.frexp(np.ceil(slacks).clip(0, counts) + 2.0**mantissa)
    return ((exponents - 1 - mantissa) * 2**mantissa + np.ceil((2 * fractions - 1) * 2**mantissa)).astype(np.uint8)


def _as_shorts(slacks: Array) -> np.ndarray:
    patterns = slacks.view(np.uint64)
    return (np.where(slacks > 0, patterns + np.uint64(2**48 - 1), patterns) >> np.uint64(48)).astype(np.uint16)
