"""The record of the runs: planned, handed out, done or failed."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array, Mask
from otrmquantile._sur.space import InputSpace

PLANNED, PENDING, DONE, FAILED = range(4)
MOST_RUNS = 2000  # a fit costs the cube of their number


@dataclass(frozen=True, eq=False)
class Runs:
    """Rows stay in the order in which they were planned, so the order of their results changes nothing."""

    inputs: Array
    outputs: Array
    status: NDArray[np.int8]

    @staticmethod
    def none(dimension: int) -> "Runs":
        return Runs(np.empty((0, dimension)), np.empty(0), np.empty(0, np.int8))

    def __len__(self) -> int:
        return len(self.status)

    @property
    def done(self) -> Mask:
        return self.status == DONE

    @property
    def failed(self) -> Mask:
        return self.status == FAILED

    @property
    def unfinished(self) -> Mask:
        return self.status < DONE

    @property
    def calls(self) -> int:
        return int(np.count_nonzero(~self.unfinished))

    def planning(self, inputs: Array) -> "Runs":
        if len(self) + len(inputs) > MOST_RUNS:
            raise ValueError(f"A study holds at most {MOST_RUNS} runs, got {len(self) + len(inputs)}.")
        return Runs(
            np.vstack([self.inputs, inputs]),
            np.append(self.outputs, np.full(len(inputs), np.nan)),
            np.append(self.status, np.full(len(inputs), PLANNED, np.int8)),
        )

    def marking(self, rows: NDArray, status: int) -> "Runs":
        marked = self.status.copy()
        marked[rows] = status
        return replace(self, status=marked)

    def finishing(self, row: int, point: Array, output: float) -> "Runs":
        inputs, outputs = self.inputs.copy(), self.outputs.copy()
        inputs[row], outputs[row] = point, output if np.isfinite(output) else np.nan
        return Runs(inputs, outputs, self.status).marking(np.array([row]), DONE if np.isfinite(output) else FAILED)

    def telling(self, space: InputSpace, inputs: Array, outputs: Array, noisy: bool) -> "Runs":
        """With results that come from outside: asked for or not, rounded or not, perhaps told before."""
        runs = self
        for point, output in zip(inputs, outputs, strict=True):
            runs = runs._telling_one(space, point, float(output), noisy)
        return runs

    def _telling_one(self, space: InputSpace, point: Array, output: float, noisy: bool) -> "Runs":
        same, near = (self.inputs == point).all(axis=1), self.rounding_to(space, point)
        agrees = np.isclose(self.outputs, output, rtol=1e-12, atol=0) if np.isfinite(output) else ~self.unfinished
        if (same & agrees).any() and not (same & self.unfinished).any():
            return self
        if not noisy and (same & self.done).any():
            raise ValueError(
                f"The input {point.tolist()} has two outputs, {self.outputs[same & self.done][0]} and {output}. "
                "If the model is noisy, call setNoise first."
            )
        for open_rows in (same & self.unfinished, same & self.failed, near & self.unfinished):
            if open_rows.any():
                distances = np.where(open_rows, space.distances(point[None], self.inputs)[0], np.inf)
                return self.finishing(int(distances.argmin()), point, output)
        if (near & agrees & (self.done == np.isfinite(output))).any():
            return self
        return self.planning(point[None]).finishing(len(self), point, output)

    def holds(self, space: InputSpace, others: "Runs") -> bool:
        """Whether each of the other runs is here, with its output if it has one."""
        return all(
            (self.rounding_to(space, point) & (np.isnan(output) | (self.outputs == output))).any()
            for point, output in zip(others.inputs, others.outputs, strict=True)
        )

    def rounding_to(self, space: InputSpace, point: Array) -> Mask:
        """The rows that a text file could have turned into this point, keeping three digits or more."""
        tolerance = np.minimum(0.01 * space.widths + 0.005 * np.abs(point), 0.25 * space.widths)
        return np.asarray((np.abs(self.inputs - point) <= tolerance).all(axis=1))


def distinct_rows(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
