"""The record of the runs: planned, handed out, done or failed."""

import hashlib
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._sur.basics.domain import Domain

PLANNED, PENDING, DONE, FAILED = range(4)
# A run is chosen for an input law, whose number is 1 or more; or it has one of these.
UNGUIDED, ELSEWHERE = 0, -1  # no criterion chose it; or one did, for another question
MOST_RUNS = 2000  # a fit costs the cube of their number


class Output(NamedTuple):
    """The outputs of a successful run, which every later record shares."""

    values: Array  # by cell; NaN where it is missing
    digest: str
    variances: Array | None = None  # of its noise, if they are known: one for each cell, or one for all

    @staticmethod
    def of(values: Array, variances: Array | None = None) -> "Output | None":
        """The output of some values. None for a failure, which has no value at all."""
        if np.isnan(values).all():
            return None
        own = np.array(values, np.float64)
        return Output(own, hashlib.sha256(own.tobytes()).hexdigest()[:24], variances)

    def of_cell(self, cell: int) -> "Output | None":
        variances = self.variances
        if variances is not None and len(variances) > 1:
            variances = variances[[cell]]
        return Output.of(self.values[[cell]], variances)

    def agrees_with(self, other: "Output | None") -> bool:
        return (
            other is not None
            and self.values.shape == other.values.shape
            and np.allclose(self.values, other.values, 1e-12, 0, equal_nan=True)
        )


@dataclass(frozen=True, eq=False)
class Runs:
    """The runs of a study.

    Rows stay in the order in which they were planned, so the order of their results changes nothing.
    """

    inputs: Array
    results: tuple[Output | None, ...]
    status: NDArray[np.int8]
    chosen_for: Indices
    withdrawn: Array  # the inputs of the runs that were cancelled, which a script that is run again still names

    @staticmethod
    def none(dimension: int) -> "Runs":
        inputs = np.empty((0, dimension))
        return Runs(inputs, (), np.empty(0, np.int8), np.empty(0, np.int64), inputs)

    def __len__(self) -> int:
        return len(self.status)

    @property
    def cells(self) -> int:
        """The number of outputs of a run; 1 until one has succeeded."""
        return next((len(result.values) for result in self.results if result), 1)

    @property
    def outputs(self) -> Array:
        """The first output of each run, which may be its only one. NaN unless the run is done."""
        return np.array([np.nan if result is None else result.values[0] for result in self.results])

    def values(self, cells: Any = slice(None)) -> Array:
        """A row for each successful run."""
        return np.array([result.values[cells] for result in self.results if result is not None])

    def variances(self) -> Array:
        """The known variances of each run's noise, with a column for each cell or one for all. NaN where none is."""
        given = [None if result is None else result.variances for result in self.results]
        table = np.full((len(self), max((len(own) for own in given if own is not None), default=1)), np.nan)
        for row, own in enumerate(given):
            if own is not None:
                table[row] = own
        return table

    @property
    def have_noise(self) -> bool:
        """Whether some run is known to have noise."""
        return bool((self.variances() > 0).any())

    def extremes(self, rows: Mask | None = None) -> tuple[Array, Array]:
        """The least and the greatest value of each cell, over the successful runs or some rows of them."""
        least = greatest = np.full(self.cells, np.nan)
        results = filter(None, self.results)
        # One run at a time, since a field's runs may fill the memory.
        for result in results if rows is None else compress(results, rows):
            least, greatest = np.fmin(least, result.values), np.fmax(greatest, result.values)
        return least, greatest

    def missing_counts(self) -> Indices:
        """By cell, the successful runs that have no value there."""
        return sum((np.isnan(result.values) for result in self.results if result), np.zeros(self.cells, np.int64))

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
    def guided(self) -> Mask:
        """Whether a criterion chose each."""
        return self.chosen_for != UNGUIDED

    @property
    def calls(self) -> int:
        return int(np.count_nonzero(~self.unfinished))

    def planning(self, inputs: Array, chosen_for: int = UNGUIDED) -> "Runs":
        """With more runs, whose inputs have the shape (runs, inputs)."""
        if len(self) + len(inputs) > MOST_RUNS:
            raise ValueError(f"A study holds at most {MOST_RUNS} runs, got {len(self) + len(inputs)}.")
        return Runs(
            np.vstack([self.inputs, inputs]),
            self.results + (None,) * len(inputs),
            np.append(self.status, np.full(len(inputs), PLANNED, np.int8)),
            np.append(self.chosen_for, np.full(len(inputs), chosen_for)),
            self.withdrawn,
        )

    def marking(self, rows: NDArray, status: int) -> "Runs":
        marked = self.status.copy()
        marked[rows] = status
        return replace(self, status=marked)

    def finishing(self, row: int, point: Array, output: Output | None) -> "Runs":
        inputs = self.inputs.copy()
        inputs[row] = point
        results = (*self.results[:row], output, *self.results[row + 1 :])
        status = FAILED if output is None else DONE
        return replace(self, inputs=inputs, results=results).marking(np.array([row]), status)

    def with_outputs(self, outputs: Array) -> "Runs":
        """With other outputs (successful runs, cells). A run for which they hold no value has failed."""
        results = list(self.results)
        for row, values in zip(np.flatnonzero(self.done), outputs, strict=True):
            results[row] = Output.of(values)
        return self._with_results(results)

    def with_values(self, values: Array) -> "Runs":
        """With other values (successful runs, cells) of the same outputs, which keep their variances."""
        rows = iter(values)
        return replace(self, results=tuple(result and result._replace(values=next(rows)) for result in self.results))

    def of_cell(self, cell: int) -> "Runs":
        """With only one cell. A run that has no value there has failed."""
        return self._with_results([result and result.of_cell(cell) for result in self.results])

    def _with_results(self, results: list[Output | None]) -> "Runs":
        has_none = np.array([result is None for result in results], bool)
        return replace(self, results=tuple(results)).marking(self.done & has_none, FAILED)

    def of_cells(self, cells: Indices) -> "Runs":
        """With only some cells. A run stays successful even if it has no value in them."""
        results = tuple(result and Output(result.values[cells], "") for result in self.results)
        return replace(self, results=results)

    def for_another_question(self) -> "Runs":
        """The same runs, of which none was sent to test the answer."""
        return replace(self, chosen_for=np.where(self.guided, ELSEWHERE, UNGUIDED))

    def telling(self, domain: Domain, inputs: Array, outputs: list[Output | None], noisy: bool) -> "Runs":
        """With results that come from outside: asked for or not, rounded or not, perhaps told before."""
        return self.placing(domain, inputs, outputs, noisy)[0]

    def placing(
        self, domain: Domain, inputs: Array, outputs: list[Output | None], noisy: bool
    ) -> tuple["Runs", Indices]:
        """The same, and the row that each result went to."""
        runs = self
        domain = domain.including(np.vstack([self.inputs, inputs]))
        taken: list[int] = []  # replicates may be equal, so among those told together each is a run of its own
        for row, (point, output) in enumerate(zip(inputs, outputs, strict=True)):
            runs, place = runs._telling_one(domain, row, point, output, noisy, taken if noisy else [])
            taken.append(place)
        return runs, np.array(taken, np.int64)

    def _telling_one(
        self, domain: Domain, row: int, point: Array, output: Output | None, noisy: bool, taken: list[int]
    ) -> tuple["Runs", int]:
        """The runs with one more result, and its place among them.

        It goes to the run that awaits it, or that failed there. A repeat is dropped; any other is new.
        """
        same, near = (self.inputs == point).all(axis=1), self.rounding_to(domain, point)
        same[taken] = near[taken] = False
        agrees = ~self.unfinished if output is None else self._giving(output, same | near)
        if (same & agrees).any() and not (same & self.unfinished).any():
            return self, int((same & agrees).argmax())
        if not noisy and (same & self.done).any():
            raise ValueError(
                f"Row {row} of the inputs, {point.tolist()}, was told before: it has two outputs, "
                f"{self._difference(int((same & self.done).argmax()), output)}. If the model is random by nature, call "
                "setStochastic first; if its output has numerical noise, setNoise. Otherwise remove that row, or give "
                "the inputs more digits if rounding has made two runs alike."
            )
        for open_rows in (same & self.unfinished, same & self.failed, near & self.unfinished):
            if open_rows.any():
                place = int(np.where(open_rows, domain.distances(point[None], self.inputs)[0], np.inf).argmin())
                return self.finishing(place, point, output), place
        repeats = near & agrees & (self.done == (output is not None))
        if repeats.any():
            return self, int(repeats.argmax())
        return self.planning(point[None]).finishing(len(self), point, output), len(self)

    def _difference(self, row: int, output: Output | None) -> str:
        ours = self.results[row].values  # type: ignore[union-attr]
        if output is None:
            return f"{ours[0]} and a failure"
        cell = int(np.isclose(ours, output.values, 1e-12, 0, equal_nan=True).argmin())
        place = f" in cell {cell}" if len(ours) > 1 else ""
        return f"{ours[cell]} and {output.values[cell]}{place}"

    def awaited(self, domain: Domain, inputs: Array) -> Mask:
        """The unfinished runs that these inputs stand for, one each, however they were rounded. Some may be gone."""
        found = np.full(len(self), False)
        domain = domain.including(np.vstack([self.inputs, inputs]))
        for row, point in enumerate(inputs):
            candidates = self.rounding_to(domain, point) & self.unfinished & ~found
            if not candidates.any() and self._has_withdrawn(domain, point):
                continue
            if not candidates.any():
                raise ValueError(
                    f"Row {row} of the inputs, {point.tolist()}, is no run that was asked for and still has no result. "
                    "getPendingInputSample() lists those."
                )
            found[np.where(candidates, domain.distances(point[None], self.inputs)[0], np.inf).argmin()] = True
        return found

    def withdrawing(self, rows: Mask) -> "Runs":
        kept, withdrawn = ~rows, np.vstack([self.withdrawn, self.inputs[rows]])
        return Runs(
            self.inputs[kept], tuple(compress(self.results, kept)), self.status[kept], self.chosen_for[kept], withdrawn
        )

    def _has_withdrawn(self, domain: Domain, point: Array) -> bool:
        return bool(_round_to(self.withdrawn, domain, point).any())

    def _giving(self, output: Output, among: Mask) -> Mask:
        return np.array(
            [is_among and output.agrees_with(own) for is_among, own in zip(among, self.results, strict=True)], bool
        )

    def holds(self, domain: Domain, others: "Runs") -> bool:
        """Whether each of the other runs is here with its output; or, if it has none, was here once."""
        domain = domain.including(np.vstack([self.inputs, others.inputs]))
        for point, output in zip(others.inputs, others.results, strict=True):
            rows = self.rounding_to(domain, point)
            if output is not None:
                rows = self._giving(output, rows)
            if not rows.any() and not (output is None and self._has_withdrawn(domain, point)):
                return False
        return True

    def rounding_to(self, domain: Domain, point: Array) -> Mask:
        return _round_to(self.inputs, domain, point)


def _round_to(inputs: Array, domain: Domain, point: Array) -> Mask:
    """The rows that a text file could have turned into this point, keeping three digits or more."""
    tolerance = np.minimum(0.01 * domain.widths + 0.005 * np.abs(point), 0.25 * domain.widths)
    return np.asarray((np.abs(inputs - point) <= tolerance).all(axis=1))


def are_too_many(missing: Indices, runs: int) -> Mask:
    """Whether a cell lacks over a tenth of the runs, and more than one: the output then has a region with no value."""
    return np.asarray(missing > max(runs // 10, 1))


def distinct_rows(points: Array) -> Array:
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
