"""How a field is cut into chunks."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

Region = tuple[slice, ...]


class Grid:
    """``chunks`` has the sizes along each axis. The chunks are numbered in C order."""

    def __init__(self, chunks: Any) -> None:
        self.chunks = tuple(map(tuple, chunks))
        self.shape, self._blocks = tuple(map(sum, self.chunks)), tuple(map(len, self.chunks))
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in self.chunks]
        self._places = [{edge: place for place, edge in enumerate(edges)} for edges in self._edges]

    def number(self, block: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(block, self._blocks))

    def whole(self) -> Region:
        return tuple(slice(0, size) for size in self.shape)

    def region(self, index: Any) -> tuple[Region, tuple[int, ...]]:
        """As slices, and the shape that NumPy gives it."""
        parts = list(index) if isinstance(index, tuple) else [... if index is None else index]
        at = next((place for place, part in enumerate(parts) if part is ...), len(parts))
        parts[at : at + 1] = [slice(None)] * (len(self.shape) - len(parts) + (at < len(parts)))
        if len(parts) != len(self.shape):
            raise ValueError(f"region has {len(parts)} indices, but the field has the shape {self.shape}.")
        region = tuple(self._span(part, axis) for axis, part in enumerate(parts))
        return region, tuple(
            span.stop - span.start for span, part in zip(region, parts, strict=True) if isinstance(part, slice)
        )

    def _span(self, part: Any, axis: int) -> slice:
        size = self.shape[axis]
        if isinstance(part, int | np.integer) and not isinstance(part, bool):
            if not -size <= part < size:
                raise ValueError(f"region has the index {part} along axis {axis}, whose size is {size}.")
            part = slice(part % size, part % size + 1)
        if not isinstance(part, slice) or part.step not in (None, 1):
            raise TypeError(f"region must be made of integers and slices without a step, got {part!r}.")
        start, stop, _ = part.indices(size)
        if not (start < stop and start in self._places[axis] and stop in self._places[axis]):
            raise ValueError(
                f"region must be whole chunks, but along axis {axis} it is {start}:{stop}, "
                f"and they end at {self._edges[axis][1:9]}..."
            )
        return slice(start, stop)

    def spans(self, axis: int, span: slice) -> list[tuple[int, slice]]:
        """For each chunk along one axis of a region: where it starts in the field, and where it lies in the region."""
        edges = self._edges[axis][self._places[axis][span.start] : self._places[axis][span.stop] + 1]
        return [(start, slice(start - span.start, stop - span.start)) for start, stop in pairwise(edges)]

    def chunks_in(self, region: Region) -> Iterator[tuple[int, Region]]:
        """The number of each, and where it lies within the region."""
        ranges = (
            range(places[span.start], places[span.stop]) for places, span in zip(self._places, region, strict=True)
        )
        for block in product(*ranges):
            yield (
                self.number(block),
                tuple(
                    slice(edges[place] - span.start, edges[place + 1] - span.start)
                    for edges, place, span in zip(self._edges, block, region, strict=True)
                ),
            )


def cells_in(region: Region) -> int:
    return math.prod(span.stop - span.start for span in region)
