"""Thresholds, in the order and the unit of the cells."""

from typing import Any

import numpy as np

from otrmquantile._core.arrays import Array
from otrmquantile._intake.containers import unpacked
from otrmquantile._intake.labels import Labels
from otrmquantile._intake.reading import read_unpacked


def read_thresholds(threshold: Any, labels: Labels) -> Array:
    """One for each cell, from one number or from something like a run."""
    found = unpacked(threshold, labels.unit, reads_description=labels.has_keys, name="threshold")
    if found.values.size not in (1, labels.cells):
        raise ValueError(
            f"threshold must be one number, or one for each of the {labels.cells} cells; got {found.values.size}. "
            "For several thresholds, call once for each."
        )
    if found.values.size == 1:
        labels.with_unit(found.unit)
        thresholds = np.full(labels.cells, found.values.item())
    else:
        thresholds = read_unpacked(found, labels, omits=False).runs[0].copy()
    if np.isnan(thresholds).any():
        raise ValueError(
            f"threshold is NaN or masked in cell {np.isnan(thresholds).argmax()}. For no limit, pass infinity."
        )
    return thresholds
