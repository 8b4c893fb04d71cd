"""Why an answer may be wrong, and what that does to its interval. The words come last, in ``wording.py``."""

from collections.abc import Collection, Iterable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.inference.bands import Bands


class Kind(Enum):
    """The cause of a doubt."""

    TOO_FEW_RUNS = auto()  # for the number of inputs
    NARROW_INPUT = auto()  # the runs span little of an input's law
    HELD_INPUT = auto()  # many runs share an improbable value of an input
    NEVER_RUN = auto()  # no run has some value of a label
    GAP = auto()  # a large part of the law holds no run
    UNMODELLED = auto()  # the cell has wild values, or lacks too many
    EMPTY = auto()  # no run has a value in the cell
    POOR = auto()  # the surrogate adds nothing to the runs
    UNTESTED = auto()  # the estimate lies beyond the runs, and none was sent there
    UNREACHED = auto()  # it lies beyond even those that were
    SPARSE = auto()  # it lies in a regime that few runs have reached
    RANDOM_JUMP = auto()  # a stochastic model has outliers, or jumps that its inputs do not foretell
    SPARSE_TAIL = auto()  # the tail runs into such a regime
    SUSPECT = auto()  # the answer depends on a run that the members hold to be wrong
    DRY = auto()  # nearly every run is on a floor or a ceiling
    STEEP = auto()  # the runs jump, in a cell that has no regimes
    CONSTANT = auto()  # every run gave the same output
    WILD = auto()  # some runs lie far from the others, in a regime of their own
    HEAVY = auto()  # the tail is too heavy for its mean


OF_THE_DESIGN = {Kind.TOO_FEW_RUNS, Kind.NARROW_INPUT, Kind.HELD_INPUT, Kind.NEVER_RUN, Kind.GAP}  # in every cell
_WITHOUT_SURROGATE = {Kind.UNMODELLED, Kind.EMPTY}
REPLACING = _WITHOUT_SURROGATE | {Kind.POOR}  # the answer becomes that of the runs alone
# The interval holds that of the runs alone too.
WIDENING = OF_THE_DESIGN | REPLACING | {Kind.UNTESTED, Kind.UNREACHED, Kind.DRY, Kind.STEEP}
WIDENING |= {Kind.SPARSE, Kind.SPARSE_TAIL, Kind.RANDOM_JUMP}


class Doubt(NamedTuple):
    """What a check has found."""

    kind: Kind
    cells: Indices  # by their numbers in the study
    facts: dict[str, Any]  # that its words quote
    level: float | None = None  # if it concerns only one


class Answer(NamedTuple):
    """Bands, and the doubts about them."""

    bands: Bands
    doubts: list[Doubt]


def concerned(cells: Indices, doubts: Iterable[Doubt], kinds: Collection[Kind]) -> Mask:
    """Whether each cell has a doubt of one of the kinds."""
    theirs = [doubt.cells for doubt in doubts if doubt.kind in kinds]
    return np.isin(cells, np.concatenate(theirs)) if theirs else np.full(len(cells), False)


def merged(doubts: list[Doubt], kind: Kind) -> list[Doubt]:
    """With one doubt for all those of a kind that has no facts, so that it shows whether every cell has it."""
    cells = [doubt.cells for doubt in doubts if doubt.kind is kind]
    others = [doubt for doubt in doubts if doubt.kind is not kind]
    return [*others, Doubt(kind, np.unique(np.concatenate(cells)), {})] if cells else others


def fall_back(cells: Indices, doubts: list[Doubt], modelled: Bands, alone: Bands, supported: Array) -> Bands:
    """The members' bands for some cells, held to those of the runs ``alone`` where there is a doubt.

    An interval in doubt is widened to the ``supported`` table. Where the surrogate adds nothing it is replaced, but
    for a side that the runs cannot bound.
    """
    is_replaced = concerned(cells, doubts, REPLACING)
    is_unmodelled = concerned(cells, doubts, _WITHOUT_SURROGATE)
    table = np.where(concerned(cells, doubts, WIDENING), modelled.widened(supported).table, modelled.table)
    table = np.where(is_unmodelled | (is_replaced & ~np.isinf(alone.table)), alone.table, table)
    return Bands(np.where(is_replaced, alone.values, modelled.values), table)
