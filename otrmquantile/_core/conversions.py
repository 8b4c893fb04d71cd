"""Conversions between arrays and OpenTURNS objects."""

from collections.abc import Sequence

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array


def to_point(values: Array) -> ot.Point:
    # Going through a Sample is a hundred times as fast as ot.Point(array).
    return to_sample(values[None, :])[0]


def to_sample(values: Array, description: Sequence[str] | None = None) -> ot.Sample:
    sample = ot.Sample(np.ascontiguousarray(values)) if len(values) else ot.Sample(0, values.shape[1])
    if description:
        sample.setDescription(list(description))
    return sample


def to_interval(lower: Array, upper: Array) -> ot.Interval:
    interval = ot.Interval(to_point(lower), to_point(upper))
    if np.isinf(lower).any() or np.isinf(upper).any():
        interval.setFiniteLowerBound((~np.isinf(lower)).tolist())
        interval.setFiniteUpperBound((~np.isinf(upper)).tolist())
    return interval


def field_rows(fields: ot.ProcessSample) -> Array:
    """A row per field: the components of vertex 0, then those of vertex 1, and so on."""
    rows = np.empty((fields.getSize(), fields.getMesh().getVerticesNumber() * fields.getDimension()))
    for index, row in enumerate(rows):
        row[:] = np.asarray(fields[index]).ravel()
    return rows
