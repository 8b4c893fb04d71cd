"""RunFile."""

import math
import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arguments import choice
from otrmquantile._core.conversions import to_sample
from otrmquantile._core.warning import warn
from otrmquantile._intake.text_tables import NUMBER, TextTable, is_comment, is_number, is_spreadsheet_error, read_table
from otrmquantile._storage.archive import as_path

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # or a number with three decimals
_STATISTIC = re.compile(
    r"(mean|average|avg|median|(sub|grand )?totals?|sum|min(imum)?|max(imum)?|st\.? ?dev|std( dev)?|sd)\W*",
    re.IGNORECASE,
)
_FEWEST_SUMMED = 3  # rows: fewer may have their mean or their sum among the runs by design
_PRINTED = 1e-3  # the relative rounding of a mean or a sum that a spreadsheet shows


class RunFile:
    """Runs from a CSV file, read as spreadsheets and people save one.

    The delimiter, the decimal mark and the encoding are found from the file. Titles, units, empty rows and further
    columns are passed over. Whatever could be read in two ways is an error that names its line.

    Parameters
    ----------
    path : str or Path
        The file, with a header and a row per run.
    inputs, outputs : str or sequence of str
        The names of their columns. Case, spaces and a unit in brackets do not count. An output of ``failed`` marks
        a run that failed, and one of ``nan`` is missing.
    decimalMark : {".", ","}, optional
        Needed only if the numbers leave it in doubt, as ``1,008`` does.

    Warns
    -----
    UserWarning
        If a row that holds numbers is left out: a comment, a total, or a run that has no output yet.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import otrmquantile as otq
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "runs.csv")
    ...     _ = path.write_text("Load (kN);Sag (mm)\\n12,5;3,25\\n20;5,5")
    ...     runs = otq.RunFile(path, "load", "sag")
    >>> print(runs.getOutputSample().asPoint())
    [3.25,5.5]
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        inputs: str | Sequence[str],
        outputs: str | Sequence[str],
        decimalMark: str | None = None,
    ) -> None:
        self._inputs, self._outputs = _as_names(inputs, "inputs"), _as_names(outputs, "outputs")
        self._names = self._inputs + self._outputs
        if len(set(self._names)) < len(self._names):
            raise ValueError(f"inputs and outputs must be distinct names, got {self._names}.")
        mark = None if decimalMark is None else choice(decimalMark, "decimalMark, if not None,", (".", ","))
        try:
            table = read_table(as_path(path), self._names)
            self._read(table, mark)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        doubtful = [line for line in self._skipped if any(is_number(table.rows[line][place]) for place in table.places)]
        if doubtful:
            reasons = "; ".join(f"line {line}, as {self._skipped[line]}" for line in doubtful[:5])
            warn(f"{path}: {len(doubtful)} rows that hold numbers are left out: {reasons}.")

    def _read(self, table: TextTable, mark: str | None) -> None:
        reasons = {line: self._reason_to_skip(row, table.places) for line, row in table.rows.items()}
        self._skipped = {line: reason for line, reason in reasons.items() if reason}
        table = table._replace(rows={line: row for line, row in table.rows.items() if line not in self._skipped})
        if table.delimiter == ",":
            _refuse_split_numbers(table)
        mark = mark or _decimal_mark(table, self._names)
        self._lines = list(table.rows)
        runs = [self._run(line, [row[place] for place in table.places], mark) for line, row in table.rows.items()]
        self._runs = np.array(runs).reshape(-1, len(self._names))
        if statistic := _statistic_in_last_row(self._runs):
            self._skipped[self._lines.pop()] = f"it is the {statistic} of the rows above"
            self._runs = self._runs[:-1]

    def _reason_to_skip(self, row: list[str], places: list[int]) -> str | None:
        own = [row[place] for place in places]
        if is_comment(row[0]):
            return "it is commented out"
        if label := next(filter(_STATISTIC.fullmatch, row[: max(places) + 1]), None):
            return f"it is labelled {label!r}"
        if not any(is_spreadsheet_error(cell) or re.match(r"[+-]?[.,]?\d(?!/)", cell) for cell in own):
            return "it holds no number"
        return None if any(own[len(self._inputs) :]) else f"it has no {' or '.join(self._outputs)} yet"

    def _run(self, line: int, cells: list[str], mark: str) -> list[float]:
        has_failed = any(cell.casefold() == "failed" for cell in cells[len(self._inputs) :])
        run = []
        for name, text in zip(self._names, cells, strict=True):
            is_missing = name in self._outputs and (has_failed or text.casefold() == "nan")
            run.append(math.nan if is_missing else _number(text, mark, f"line {line}: {name}"))
        return run

    def getInputSample(self) -> ot.Sample:
        """Return the inputs, with a row per run and the columns in the order given."""
        return to_sample(self._runs[:, : len(self._inputs)], self._inputs)

    def getOutputSample(self) -> ot.Sample:
        """Return the outputs likewise, with NaN for a run that failed."""
        return to_sample(self._runs[:, len(self._inputs) :], self._outputs)

    def getLineNumbers(self) -> ot.Indices:
        """Return the line of the file that each run is on, from 1."""
        return ot.Indices(self._lines)

    def getSkippedLines(self) -> dict[int, str]:
        """Return the lines under the header that are no runs, each with the reason."""
        return dict(self._skipped)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(inputs={self._inputs}, outputs={self._outputs}, runs={len(self._runs)})"


def _as_names(names: Any, argument: str) -> list[str]:
    found = list(names) if hasattr(names, "__getitem__") and not isinstance(names, str) else [names]
    if not found or not all(isinstance(name, str) for name in found):
        raise TypeError(f"{argument} must be the name of a column, or a list of them; got {names!r}.")
    return found


def _number(text: str, mark: str, where: str) -> float:
    plain = text.replace(mark, ".")
    if not NUMBER.fullmatch(plain) or (mark == "," and "." in text):
        raise ValueError(
            f"{where} is {text!r}. Write plain numbers with one kind of decimal mark and no thousands separator; "
            "with decimal commas, separate the cells by semicolons. For a run that failed, write failed as its output."
        )
    return float(plain.lower().replace("d", "e"))


def _refuse_split_numbers(table: TextTable) -> None:
    """Between commas, 3,1469 pushes a number into a column of comments."""
    rows, places = table.rows, table.places
    for column in range(min(places), len(next(iter(rows.values()), []))):
        numeric = [line for line, row in rows.items() if NUMBER.fullmatch(row[column])]
        if column in places or len(numeric) >= max(len(rows), 2):
            continue
        for line in numeric:
            for joined in (f"{rows[line][place]},{rows[line][place + 1]}" for place in places if place < column):
                if re.fullmatch(r"[+-]?\d+,\d+", joined):
                    raise ValueError(f"line {line}: is {joined} one number? Write decimals with a point.")


def _decimal_mark(table: TextTable, names: list[str]) -> str:
    """1,008 and 1.008 are read only if the other numbers, such as 2,25 or 0.125, show what the mark means."""
    plain = [cell for row in table.rows.values() for cell in row if is_number(cell) and not _THOUSANDS.fullmatch(cell)]
    shown = {"."} if table.delimiter == "," else {mark for cell in plain for mark in ".," if mark in cell}
    own = [
        (line, name, row[at]) for line, row in table.rows.items() for name, at in zip(names, table.places, strict=True)
    ]
    # Commas first: in a file that has both 2.253 and 1,008, they are the likelier to be wrong.
    for line, name, text in sorted(own, key=lambda cell: "," not in cell[2]):
        if (match := _THOUSANDS.fullmatch(text)) and shown != {match[1]}:
            raise ValueError(
                f"line {line}: {name} is {text!r}, which is ambiguous, {_ambiguity(text, match[1], shown)}"
            )
    return "." if table.delimiter == "," or any("." in text for _, _, text in own) else ","


def _ambiguity(text: str, mark: str, shown: set[str]) -> str:
    decimal = text.replace(",", ".") if shown and mark == "," else f"{text}0"
    advice = f"Write {text.replace(mark, '')} if {mark!r} separates thousands, or {decimal} if it marks decimals."
    if shown:
        return f"as the file has decimal {'points' if mark == ',' else 'commas'}. {advice}"
    return (
        f"as no other number shows the decimal mark. {advice} If it always marks decimals, pass decimalMark={mark!r}."
    )


def _statistic_in_last_row(runs: np.ndarray) -> str | None:
    if len(runs) <= _FEWEST_SUMMED:
        return None
    sums, counts = np.nansum(runs[:-1], axis=0), np.count_nonzero(~np.isnan(runs[:-1]), axis=0)
    for name, values in (("mean", sums / np.maximum(counts, 1)), ("sum", sums)):
        # Inputs that vary little around a large value are all near their mean.
        tolerances = _PRINTED * np.minimum(np.abs(values), 10 * np.ptp(np.nan_to_num(runs[:-1]), axis=0))
        if (np.abs(runs[-1] - values) <= tolerances + 1e-12 * np.abs(values)).all():
            return name
    return None
