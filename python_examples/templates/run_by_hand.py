"""Percentiles of a solver that is run by hand or by a batch scheduler.

Each call reads the finished runs, prints the estimate, and writes the next runs to make. Make them,
add their rows to finished.csv with the outputs filled in, and call again. For a run that failed, write
"failed". finished.csv is the whole study and is never written to, so a mistake there can be corrected.
"""

import argparse
import codecs
import csv
import math
import re
import sys
from pathlib import Path

import numpy as np
import openturns as ot
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import otrmquantile as otq

# Edit from here...
INPUTS = {"flow": ot.LogNormal(7.0, 0.5), "friction": ot.Uniform(20, 40)}
OUTPUT = "height"  # or a list of several
LEVEL, INITIAL_SIZE, BATCH, BUDGET = 0.95, 8, 4, 24
DECIMAL_MARK = None  # "." or ",", if the numbers of a file with semicolons or tabs leave it in doubt
# ...to here.

OUTPUTS = [OUTPUT] if isinstance(OUTPUT, str) else list(OUTPUT)
COLUMNS = [*INPUTS, *OUTPUTS]
FAILED = ("failed", "nan")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?")
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")  # or a number with three decimals
STATISTIC = re.compile(r"(mean|average|avg|median|total|sum|min(imum)?|max(imum)?|st\.? ?dev|std( dev)?|sd)\W*")
UNIT = re.compile(r"^#\s*|\s*[(\[].*[)\]]$")


def lines_of(path):
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return re.split(r"\r\n|\r|\n", text.replace("\N{MINUS SIGN}", "-"))


def cells_of(line, delimiter):
    """A line at a time, so that a stray quote cannot swallow the rows after it."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
    return [cell.strip().casefold() for cell in cells]


def read_table(path):
    """The delimiter, the places of our columns, and the rows under the header by line number."""
    lines, names = lines_of(path), [name.casefold() for name in COLUMNS]
    for delimiter in ",;\t|":
        rows = {number: cells_of(line, delimiter) for number, line in enumerate(lines, 1)}
        headers = {
            number: plain
            for number, row in rows.items()
            if (plain := [cell if cell in names else UNIT.sub("", cell) for cell in row])
            and all(plain.count(name) == 1 for name in names)
        }
        if not headers:
            continue
        (start, header), table = next(iter(headers.items())), {}
        for number, row in rows.items():
            if number in headers and row != rows[start]:
                raise ValueError(f"line {number} is another header than line {start}.")
            if number < start and sum(bool(NUMBER.fullmatch(cell)) for cell in row) >= len(COLUMNS):
                raise ValueError(f"line {number} looks like a run, but comes before the header.")
            if number > start and any(row) and number not in headers:
                if any(row[len(header) :]) and not row[0].startswith("#"):
                    raise ValueError(
                        f"line {number} has more cells than the header. With decimal commas, use semicolons."
                    )
                table[number] = (row + [""] * len(header))[: len(header)]
        return delimiter, [header.index(name) for name in names], table
    raise ValueError(f"no line names each of the columns {', '.join(COLUMNS)} once. Save it as CSV, with that header.")


def reason_to_skip(row, places):
    own = [row[place] for place in places]
    if row[0].startswith("#") and not row[0].endswith(("!", "?", "n/a")):  # but for a spreadsheet's errors
        return "it is commented out"
    if label := next(filter(STATISTIC.fullmatch, row[: max(places) + 1]), None):
        return f"it is labelled {label!r}"
    if not any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in own):
        return "it holds no number"
    return None if any(own[len(INPUTS) :]) else f"it has no {' or '.join(OUTPUTS)} yet"


def refuse_split_numbers(rows, places):
    """Between commas, 3,1469 pushes a number into a column of comments."""
    for column in range(min(places), len(next(iter(rows.values()), []))):
        numeric = [line for line, row in rows.items() if NUMBER.fullmatch(row[column])]
        for line in numeric if column not in places and len(numeric) < max(len(rows), 2) else []:
            row = rows[line]
            for left, right in ((row[place], row[place + 1]) for place in places if place < column):
                if re.fullmatch(r"[+-]?\d+,\d+", f"{left},{right}"):
                    raise ValueError(f"line {line}: is {left},{right} one number? Write decimals with a point.")


def decimal_mark(rows, places, delimiter):
    """1,008 and 1.008 are read only if the other numbers, such as 2,25 or 0.125, show what the mark means."""
    if DECIMAL_MARK and delimiter != ",":
        return DECIMAL_MARK
    plain = [cell for row in rows.values() for cell in row if not THOUSANDS.fullmatch(cell)]
    shown = {mark for cell in plain if NUMBER.fullmatch(cell.replace(",", ".")) for mark in ".," if mark in cell}
    if delimiter == ",":
        shown = {"."}
    own = [(line, name, row[place]) for line, row in rows.items() for name, place in zip(COLUMNS, places, strict=True)]
    # Commas first: in a file that has both 2.253 and 1,008, they are the likelier to be wrong.
    for line, name, text in sorted(own, key=lambda cell: "," not in cell[2]):
        if (match := THOUSANDS.fullmatch(text)) and shown != {mark := match[1]}:
            other = "points" if mark == "," else "commas"
            reason = f"the file has decimal {other}" if shown else "no other number shows the decimal mark"
            whole, decimal = text.replace(mark, ""), text + "0"
            if other == "points" and shown:
                decimal = text.replace(",", ".")
            raise ValueError(
                f"line {line}: {name} is {text!r}, which is ambiguous, as {reason}. Write {whole} if {mark!r} "
                f"separates thousands, or {decimal} if it marks decimals."
                + ("" if shown else f" If it always marks decimals, set DECIMAL_MARK = {mark!r} in this script.")
            )
    return "." if delimiter == "," or any("." in text for _, _, text in own) else ","


def read_runs(path, report=print):
    """The inputs and outputs of the finished runs. Each row that is left out is reported."""
    delimiter, places, table = read_table(path)
    rows = {}
    for line, row in table.items():
        if reason := reason_to_skip(row, places):
            report(f"Left out line {line}: {reason}.")
        else:
            rows[line] = row
    if delimiter == ",":
        refuse_split_numbers(rows, places)
    mark = decimal_mark(rows, places, delimiter)

    def number(text, line, column):
        plain = text.replace(mark, ".")
        if not NUMBER.fullmatch(plain) or (mark == "," and "." in text):
            raise ValueError(
                f"line {line}: {column} is {text!r}. Write plain numbers with one kind of decimal mark and no "
                "thousands separator; with decimal commas, separate the cells by semicolons."
            )
        value = float(plain.replace("d", "e"))
        if column in INPUTS and not INPUTS[column].getRange().contains([value]):
            raise ValueError(f"line {line}: {column} is {text}, outside its distribution's range.")
        return value

    def run(line, row):
        has_failed = any(row[place] in FAILED for place in places[len(INPUTS) :])
        return [
            math.nan if has_failed and name in OUTPUTS else number(row[place], line, name)
            for place, name in zip(places, COLUMNS, strict=True)
        ]

    runs = [run(line, row) for line, row in rows.items()]
    if len(runs) > 3 and np.allclose(runs[-1], np.nanmean(runs[:-1], axis=0), rtol=1e-3, atol=0):
        report(f"Left out line {max(rows)}: it is the mean of the rows above.")
        runs.pop()
    outputs = [run[len(INPUTS) :] if len(OUTPUTS) > 1 else run[-1] for run in runs]
    return [run[: len(INPUTS)] for run in runs], outputs


def new_study():
    ot.RandomGenerator.SetSeed(0)  # the same initial design at each call
    distribution = ot.JointDistribution(list(INPUTS.values()))
    distribution.setDescription(list(INPUTS))
    algo = otq.SURPercentileAlgorithm(None, distribution, LEVEL)
    algo.setInitialSize(INITIAL_SIZE)
    algo.setMaximumCallsNumber(BUDGET)
    return algo


def rest_of_the_initial_design(inputs):
    """Each finished run stands for the point nearest to it, however it was rounded, and even if it is your own."""
    design = np.array(new_study().ask(INITIAL_SIZE))
    distances = cdist(np.reshape(inputs, (-1, len(INPUTS))), design, "seuclidean", V=design.var(axis=0) + 1e-300)
    return np.delete(design, linear_sum_assignment(distances)[1], axis=0).tolist()


def require_nothing_lost(upcoming, outputs):
    """Before it is written again."""
    try:
        typed = read_runs(upcoming, report=lambda text: None)[1] if upcoming.exists() else []
    except ValueError as error:
        sys.exit(f"{upcoming} would be overwritten, but is not as this script wrote it: {error}")
    if any(np.isfinite(x).all() and not any(np.allclose(x, y, rtol=1e-2) for y in outputs) for x in typed):
        sys.exit(f"{upcoming} holds results that are not among the finished runs. Copy them there, or remove it.")


def print_estimates(result):
    interval, scores = result.getConfidenceInterval(), np.ravel(result.getLeaveOneOutScore())
    side, bounds = ("below", result.getUpperBound()) if LEVEL >= 0.5 else ("above", result.getLowerBound())
    for index, name in enumerate(OUTPUTS):
        lower, upper = interval.getLowerBound()[index], interval.getUpperBound()[index]
        estimate, bound, score = result.getQuantile()[index], bounds[index], scores[index]
        print(f"Quantile {LEVEL}: {estimate:.5g}, 95% interval [{lower:.5g}, {upper:.5g}], for {name}")
        print(f"  It is {side} {bound:.8g} with 95% confidence. The leave-one-out score is {score:.3f}.")


def main(finished="finished.csv", upcoming="next.csv"):
    finished, upcoming = Path(finished), Path(upcoming)
    if finished.resolve() == upcoming.resolve():
        sys.exit("The next runs would overwrite the finished ones: give two different files.")
    if upcoming.exists() and not finished.exists():
        sys.exit(f"There is no file {finished}. To start afresh, remove {upcoming}.")
    algo = new_study()
    try:
        inputs, outputs = read_runs(finished) if finished.exists() else ([], [])
        algo.tell(inputs, outputs)
    except (ValueError, OSError) as error:
        sys.exit(f"{finished}: {error}")
    require_nothing_lost(upcoming, outputs)

    calls = algo.getCallsNumber()
    print(
        f"{calls} finished runs in {finished}."
        + (f" {len(inputs) - calls} more rows repeat them." if calls < len(inputs) else "")
    )
    if sum(np.isfinite(output).all() for output in outputs) >= 3:
        print_estimates(algo.getResult())
    if calls < INITIAL_SIZE:
        points = rest_of_the_initial_design(np.unique(inputs, axis=0))
    else:
        points = algo.ask(BATCH) if calls < BUDGET else []
    with upcoming.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([COLUMNS, *([*point, *[""] * len(OUTPUTS)] for point in points)])
    print(f"Wrote {len(points)} runs to make in {upcoming}." if points else "The budget is spent. Raise it to go on.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("finished", nargs="?", default="finished.csv")
    parser.add_argument("upcoming", nargs="?", default="next.csv")
    main(**vars(parser.parse_args()))
