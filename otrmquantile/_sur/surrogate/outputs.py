"""Which outputs get a surrogate of their own, and which share one. This is decided here and nowhere else."""

import numpy as np

from otrmquantile._core.arrays import Indices
from otrmquantile._sur.runs import Runs, are_too_many
from otrmquantile._sur.surrogate.warps import ALL_WARPS, SIMPLE_WARPS

MOST_APART = 6  # outputs with a surrogate each, or groups in a shared one: the time of a step grows with their number


class Outputs:
    """The cells of a study that one surrogate models, and the runs with only those cells.

    An output on its own is treated as if the model had no other: it has its regimes, every warp, and a population that
    follows it into a rare tail. Cells that share a surrogate have one regime, a few groups, and the warps of one part.
    ``cells`` has their numbers in the study. Within a surrogate they are numbered from 0.
    """

    def __init__(self, runs: Runs, cells: Indices, is_shared: bool) -> None:
        self.cells = cells
        self.is_shared = is_shared
        self.groups = list(range(MOST_APART)) if is_large(len(cells)) else [int(cells[0])]  # these name the chains
        self.warps = SIMPLE_WARPS if is_shared else ALL_WARPS
        self.runs = runs
        self.inputs = self.runs.inputs[self.runs.done]
        self.missing = runs.missing_counts()
        self.is_modelled = ~are_too_many(self.missing, int(runs.done.sum()))


def is_large(cells: int) -> bool:
    """Whether so many outputs share one surrogate."""
    return cells > MOST_APART


def divided(runs: Runs) -> list[Outputs]:
    """Each of a few outputs on its own, or all the cells of a large field together."""
    cells = np.arange(runs.cells)
    if is_large(runs.cells):
        return [Outputs(runs, cells, is_shared=True)]
    parts = []
    # A run that lacks one output has failed for that output. An output that too many runs lack is not modelled.
    is_lacking = are_too_many(runs.missing_counts(), int(runs.done.sum()))
    for cell in cells[~is_lacking]:
        parts.append(Outputs(runs.with_outputs(runs.values([cell])), cells[[cell]], is_shared=False))
    if is_lacking.any():
        parts.append(Outputs(runs.of_cells(cells[is_lacking]), cells[is_lacking], is_shared=True))
    return parts
