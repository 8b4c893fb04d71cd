"""Merging the counts of two streams' atoms."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array
from otrmquantile._streaming.newton.distance_code import INFINITE, decode_all
from otrmquantile._streaming.newton.markers import Layout
from otrmquantile._streaming.newton.state import Part, State


class Ties(NamedTuple):
    """By watch and cell, as in the state."""

    anchor: Array
    below: NDArray[Any]
    equal: NDArray[Any]
    gap_below: NDArray[Any]
    gap_above: NDArray[Any]
    excess: Array  # the runs by which the atom misses the level; not positive if it is the quantile


def merge_ties(layout: Layout, first: Part, second: Part, sparsity: Array) -> Ties:
    """Of the two streams' atoms, the one that comes nearer to holding the level."""
    ours, theirs = _pooled(layout, first, second, sparsity), _pooled(layout, second, first, sparsity)
    return Ties(*(np.where(ours.excess <= theirs.excess, x, y) for x, y in zip(ours, theirs, strict=True)))


def _pooled(layout: Layout, owner: Part, part: Part, sparsity: Array) -> Ties:
    """One stream's atom, counted over both streams."""
    own, other, levels = owner.state, part.state, layout.target[layout.watched, None]
    shared = (other.equal > 0) & (other.anchor == own.anchor)
    theirs = np.where(shared, [other.below, other.equal], _inferred_counts(layout, own, other, sparsity))
    below, equal = _recounted(owner, own.anchor, own.below, own.equal) + _recounted(part, own.anchor, *theirs)
    equal *= own.equal > 0
    wanted = levels * (own.counts + other.counts)
    return Ties(
        anchor=own.anchor,
        below=below,
        equal=equal,
        gap_below=np.where(shared, np.minimum(own.gap_below, other.gap_below), own.gap_below),
        gap_above=np.where(shared, np.minimum(own.gap_above, other.gap_above), own.gap_above),
        excess=np.where(equal > 0, np.maximum(below - wanted, wanted - below - equal), np.inf),
    )


def _recounted(part: Part, atoms: Array, below: NDArray[Any], equal: NDArray[Any]) -> Array:
    """The counts, made exact wherever a stored tail reaches the atom."""
    counts = np.array([below, equal], np.float64)
    for (under, on), atom in zip(counts.swapaxes(0, 1), atoms, strict=True):
        for tail, value, is_upper in ((part.tails[0], atom, False), (part.tails[1], -atom, True)):
            reached = np.isfinite(tail[-1]) & (value <= tail[-1])
            beyond, stored = (tail < value).sum(axis=0), (tail == value).sum(axis=0)
            on[reached] = np.where(value < tail[-1], stored, np.clip(on, stored, part.state.counts - beyond))[reached]
            under[reached] = (part.state.counts - beyond - on if is_upper else beyond)[reached]
    return counts


def _inferred_counts(layout: Layout, own: State, other: State, sparsity: Array) -> Array:
    """The other stream's runs below and on our atom: from the count that it knows, cross what lies in between."""
    tied = other.equal > 0
    position = np.where(tied, other.anchor, other.markers[layout.watched])
    is_above = position > own.anchor
    known = np.where(tied, other.below + ~is_above * other.equal, layout.target[layout.watched, None] * other.counts)

    def share_of(width: Array) -> Array:
        return np.divide(np.minimum(width, sparsity), sparsity, out=(width > 0) * 1.0, where=sparsity > 0)

    # A short stream has missed some of the neighbouring atoms, which the other's gaps make up for.
    spacing = np.where(tied, np.minimum(other.gap_below, other.gap_above), INFINITE)
    gap_below, gap_above = (decode_all(np.minimum(gap, spacing), True) for gap in (own.gap_below, own.gap_above))
    between = share_of(np.maximum(np.abs(position - own.anchor) - np.where(is_above, gap_above, gap_below), 0))
    # A marker sticks to the atoms that chance made heavy, so on a lattice the density is the better guide.
    mass = np.minimum(own.equal / np.maximum(own.counts, 1), share_of(np.maximum(gap_below, gap_above)))
    offset = np.where(position == own.anchor, -mass / 2, np.where(is_above, -between - mass, between))
    start, end = (np.clip(np.round(known + other.counts * x), 0, other.counts) for x in (offset, offset + mass))
    return np.array([start, end - start])
