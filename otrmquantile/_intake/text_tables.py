"""The cells of a table in a text file, as spreadsheets and people save one."""

import codecs
import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from otrmquantile._intake.names import plainest

NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([edED][+-]?[0-9]+)?")
_DELIMITERS = ",;\t| "  # in the order tried. A space stands for any run of blanks.
_BRACKETS_APART = re.compile(r"\s+(?=[(\[])")


class TextTable(NamedTuple):
    """The rows under a header, each as long as the header."""

    delimiter: str
    places: list[int]  # of the columns that were asked for
    rows: dict[int, list[str]]  # by line number


def read_table(path: Path, names: Sequence[str]) -> TextTable:
    """The header is the first line that names each column once, under any delimiter."""
    lines, plain = _lines_of(path), plainest(names, drops_units=True)
    wanted = list(map(plain, names))
    nearest: tuple[int, int, list[str], list[str]] = (0, 0, [], [])
    for delimiter in _DELIMITERS:
        rows = {number: _cells_of(line, delimiter) for number, line in enumerate(lines, 1)}
        headers = {}
        for number, row in rows.items():
            found = [plain(cell.removeprefix("#")) for cell in row]
            if all(found.count(name) == 1 for name in wanted):
                headers[number] = [found.index(name) for name in wanted]
            if (matches := len(set(found) & set(wanted))) > nearest[0]:
                nearest = matches, number, row, found
        if headers:
            return TextTable(delimiter, next(iter(headers.values())), _body(rows, list(headers), len(names)))
    _, number, row, found = nearest
    message = f"no line names each of the columns {', '.join(names)} once."
    for name, key in zip(names, wanted, strict=True):
        if row and found.count(key) != 1:
            fault = "repeats" if key in found else "lacks"
            raise ValueError(f"{message} Line {number} {fault} {name!r}: it has {', '.join(map(repr, row))}.")
    raise ValueError(f"{message} Save it as CSV, with that header.")


def _body(rows: dict[int, list[str]], headers: list[int], columns: int) -> dict[int, list[str]]:
    start, body = headers[0], {}
    width = len(rows[start])
    for number, row in rows.items():
        if number in headers and row != rows[start]:
            raise ValueError(f"line {number} is another header than line {start}.")
        if number < start and sum(is_number(cell) for cell in row) >= columns and not row[0].startswith("#"):
            raise ValueError(f"line {number} looks like a run, but comes before the header.")
        if number > start and any(row) and number not in headers:
            if any(row[width:]) and not is_comment(row[0]):
                raise ValueError(f"line {number} has more cells than the header. With decimal commas, use semicolons.")
            body[number] = (row + [""] * width)[:width]
    return body


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return NUMBER.fullmatch(cell.replace(",", ".")) is not None


def is_comment(cell: str) -> bool:
    return cell.startswith("#") and not is_spreadsheet_error(cell)


def is_spreadsheet_error(cell: str) -> bool:
    """Such as #N/A or #DIV/0!, in any language; or the signs that fill a column which is too narrow."""
    return re.fullmatch(r"#[A-Z\u00c0-\u00dd\u00a1\u00bf][A-Z\u00c0-\u00dd/.0]+[!?]?|#{3,}", cell) is not None


def _lines_of(path: Path) -> list[str]:
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook, and not a text file. Save it as CSV.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return re.split(r"\r\n|\r|\n", text.replace("\N{MINUS SIGN}", "-").rstrip("\x1a"))  # DOS ends a file with that


def _cells_of(line: str, delimiter: str) -> list[str]:
    """A line at a time, so that a stray quote cannot swallow the rows after it."""
    if delimiter == " ":
        line = re.sub(r"^#\s+", "#", _BRACKETS_APART.sub("", " ".join(line.split())))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
    return [cell.strip() for cell in cells]
