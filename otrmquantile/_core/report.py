"""A summary to paste into a report, as text or as a table for notebooks."""

import html
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from otrmquantile._core.arrays import Array, Indices
from otrmquantile._core.estimates import standard_error

_SHOWN_LEVELS, _SHOWN_CELLS = 12, 6  # at most, so that a summary fits on a page
_LOPSIDED = 10  # an end this many times as far as the other would cost the estimate a digit that it has


class Numbers(NamedTuple):
    """By level and cell, after the side. A scheme without intervals has NaN."""

    values: Array
    interval: Array  # at 95%
    bounds: Array  # one-sided, at 95%


class Report(NamedTuple):
    """A title, a table and notes below it."""

    title: str
    table: list[list[str]]  # the header first
    notes: list[str]

    def text(self, offset: str = "") -> str:
        widths = [max(map(len, column)) for column in zip(*self.table, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in self.table]
        return "\n".join(offset + line for line in (self.title, *rows, *self.notes))

    def html(self) -> str:
        tags = ["th", *["td"] * len(self.table)]
        rows = (
            "".join(f"<{tag}>{html.escape(x)}</{tag}>" for x in row) for tag, row in zip(tags, self.table, strict=False)
        )
        table = "".join(f"<tr>{row}</tr>\n" for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><caption>{html.escape(self.title)}</caption>\n{table}</table>{notes}"


def rounded(value: float, error: float, side: int = 0) -> str:
    """To the second digit of the error: up if the side is 1, and down if it is -1. With no bound, to three digits."""
    if not math.isfinite(value):
        return str(value)
    if error == math.inf and side == 0:
        return f"{float(f'{value:.3g}'):g}"
    if error == math.inf:
        error = abs(value) / 10
    if value == 0 or not 0 < error < math.inf:
        return f"{value:.6g}"
    last = math.floor(math.log10(error)) - 1
    value += side * 0.4999 * 10.0**last
    first = max(math.floor(math.log10(abs(value) or error)), last + 1)
    if -5 < first < 7 and last > -12:
        return f"{round(float(value), -last) + 0.0:.{max(-last, 0)}f}"
    return f"{value:.{min(first - last, 16)}e}"


def digit_errors(values: Array, interval: Array) -> Array:
    """The errors that set the digits of estimates. Where one end is far out or infinite, the nearer one does."""
    errors = standard_error(interval)
    with np.errstate(invalid="ignore"):
        distances = np.abs(interval - values) / ndtri(0.975)
    nearer = np.where(distances > 0, distances, np.inf).min(axis=0)
    return np.where(errors > _LOPSIDED * nearer, nearer, errors)


def interval_texts(value: float, ends: Array, bound: float, side: int, error: float) -> list[str]:
    """An interval and a one-sided bound, rounded outwards, so that what is printed holds whatever was computed."""

    def outwards(end: float, direction: int) -> str:
        is_far = math.isfinite(end) and abs(end - value) > _LOPSIDED * _LOPSIDED * error > 0
        return rounded(end, abs(end - value) if is_far else error, direction)

    return [
        f"[{outwards(ends[0], -1)}, {outwards(ends[1], 1)}]",
        f"{'<=' if side > 0 else '>='} {outwards(bound, side)}",
    ]


def shown_levels(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _SHOWN_LEVELS).round().astype(int)).tolist()


def table_of(levels: Array, numbers: Numbers, name_of: Callable[[int], str]) -> list[list[str]]:
    """A row for each level and cell. Of a field, the range and the least precise cell."""
    is_field, has_intervals = numbers.values.shape[1] > _SHOWN_CELLS, not np.isnan(numbers.interval).all()
    header = ["level"]
    if is_field:
        header.append("range over the cells")
    header += ["least precise cell" if is_field and has_intervals else "cell", "estimate"]
    if has_intervals:
        header += ["95% interval", "one-sided 95% bound"]
    rows = [header]
    for index in shown_levels(len(levels)):
        values, ends, side = numbers.values[index], numbers.interval[:, index], 1 if levels[index] >= 0.5 else -1
        errors, start = digit_errors(values, ends), [f"{levels[index]:.12g}"]
        cells: Iterable[int] = range(len(values))
        if is_field:
            cells = [int(np.nan_to_num(standard_error(ends), nan=-1).argmax())]
            extremes = np.nan_to_num(values, nan=np.inf).argmin(), np.nan_to_num(values, nan=-np.inf).argmax()
            start.append(" to ".join(rounded(values[cell], errors[cell]) for cell in extremes))
        for cell in cells:
            row = [*start, name_of(cell), rounded(values[cell], errors[cell])]
            if has_intervals:
                bound = numbers.bounds[int(side > 0), index, cell]
                row += interval_texts(values[cell], ends[:, cell], bound, side, errors[cell])
            rows.append(row)
    return rows


def greatest_values(levels: Array, numbers: Numbers, place_of: Callable[[int], str]) -> list[str]:
    """Where a field's estimate at the highest level is greatest. The table shows a few cells whole."""
    values, errors = numbers.values[-1], digit_errors(numbers.values, numbers.interval)[-1]
    if len(values) <= _SHOWN_CELLS or np.isnan(values).all():
        return []
    cell = int(np.nanargmax(values))
    value = rounded(values[cell], errors[cell])
    return [f"At the level {levels[-1]:.12g}, the greatest estimate is {value}, in {place_of(cell)}."]


def previewed_cells(cells: int) -> Indices:
    """Enough for ``preview`` to show what it would of all the cells, which may be millions."""
    half = _SHOWN_LEVELS // 2 + 1
    return np.arange(cells) if cells <= 2 * half else np.r_[:half, cells - half : cells]


def preview(values: Array) -> str:
    """For a ``repr``: the estimates by cell, or by level and cell, with the middle of a long row or column left out."""
    if values.shape[1:] == (1,):
        values = values[:, 0]
    text = np.array2string(
        values, separator=", ", threshold=_SHOWN_LEVELS, edgeitems=2, formatter={"all": "{:.6g}".format}
    )
    return " ".join(text.split())


def runs_for_bounds(levels: Array, counts: Array) -> list[str]:
    """Wilks' numbers, for the levels that some cell cannot bound yet."""
    notes, fewest = [], counts.min(initial=np.inf, where=counts > 0)
    for level in levels[shown_levels(len(levels))]:
        one_sided, two_sided = (
            math.ceil(math.log(risk) / math.log1p(-min(level, 1 - level))) for risk in (0.05, 0.025)
        )
        if fewest < two_sided:
            notes.append(
                f"At the level {level:.12g}, a finite one-sided bound takes {one_sided} runs, "
                f"and a finite interval {two_sided}."
            )
    return notes
