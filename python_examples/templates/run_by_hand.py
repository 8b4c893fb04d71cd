"""A percentile of a solver that is run by hand or by a batch scheduler.

Usage: python run_by_hand.py [finished.csv [next.csv]]

Each call reads the finished runs, prints the estimate, and writes the next runs to make. Make them,
add their rows to finished.csv with the output filled in, and call again. For a run that failed, write
"failed". finished.csv is the whole study and is never written to, so a mistake there can be corrected.
"""

import codecs
import csv
import math
import re
import sys
from pathlib import Path

import openturns as ot

import otrmquantile as otq

# Edit from here...
INPUTS = {"flow": ot.LogNormal(7.0, 0.5), "friction": ot.Uniform(20, 40)}
OUTPUT = "height"
LEVEL, INITIAL_SIZE, BATCH, BUDGET = 0.95, 8, 4, 24
# ...to here.

COLUMNS = [*INPUTS, OUTPUT]
FAILED = ("failed", "nan")


def read_table(path):
    """The delimiter, and the cells of our columns by line number, however a spreadsheet saved them."""
    data = path.read_bytes()
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    lines = data.decode(encoding, errors="replace").splitlines(keepends=True)
    names = [name.casefold() for name in COLUMNS]
    for delimiter in ",;\t|":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = {line: [cell.strip().casefold() for cell in row] for line, row in enumerate(reader, 1)}
        start = next((line for line, row in rows.items() if all(row.count(name) == 1 for name in names)), None)
        if start is None:
            continue
        header, table = rows[start], {}
        for line, row in rows.items():
            if any(row[len(header) :]) and line > start:
                raise ValueError(f"line {line} has more cells than the header. With decimal commas, use semicolons.")
            if line > start and any(row) and row != header:
                table[line] = [(row + [""] * len(header))[header.index(name)] for name in names]
        return delimiter, table
    raise ValueError(f"no line names each of the columns {', '.join(COLUMNS)} once. Save it as CSV, with that header.")


def read_runs(path):
    """The inputs and outputs of the rows whose output is filled in."""
    delimiter, table = read_table(path)
    # Beside points, or between commas, a comma might separate thousands.
    decimal_comma = delimiter != "," and not any("." in cell for row in table.values() for cell in row)

    def number(text, line, column):
        plain = text.replace(",", ".") if decimal_comma else text
        if column == OUTPUT and text in FAILED:
            return math.nan
        if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", plain):
            raise ValueError(
                f"line {line}: {column} is {text!r}. Write plain numbers with one kind of decimal mark and no "
                "thousands separator; with decimal commas, separate the cells by semicolons."
            )
        if column in INPUTS and not INPUTS[column].getRange().contains([float(plain)]):
            raise ValueError(f"line {line}: {column} is {text}, outside its distribution's range.")
        return float(plain)

    runs = [
        [number(text, line, column) for text, column in zip(row, COLUMNS, strict=True)]
        for line, row in table.items()
        if row[-1]
    ]
    if len(runs) < len(table):
        print(f"Left out {len(table) - len(runs)} rows with no {OUTPUT} yet.")
    return [run[:-1] for run in runs], [run[-1] for run in runs]


def main(finished="finished.csv", upcoming="next.csv"):
    finished, upcoming = Path(finished), Path(upcoming)
    if finished.resolve() == upcoming.resolve():
        sys.exit("The next runs would overwrite the finished ones: give two different files.")
    ot.RandomGenerator.SetSeed(0)  # the same initial design at each call
    algo = otq.SURPercentileAlgorithm(None, ot.JointDistribution(list(INPUTS.values())), LEVEL)
    algo.setInitialSize(INITIAL_SIZE)
    algo.setMaximumCallsNumber(BUDGET)
    algo.ask(INITIAL_SIZE)
    try:
        inputs, outputs = read_runs(finished) if finished.exists() else ([], [])
        algo.tell(inputs, outputs)
    except (ValueError, csv.Error) as error:
        sys.exit(f"{finished}: {error}")

    print(f"{len(outputs)} finished runs in {finished}.")
    if sum(map(math.isfinite, outputs)) >= 3:
        result = algo.getResult()
        print(f"Quantile {LEVEL}: {result.getQuantile()[0]:.5g}, 95% interval {result.getConfidenceInterval()}")
    points = algo.getPendingInputSample() or algo.ask(BATCH)
    with upcoming.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([COLUMNS, *([*point, ""] for point in points)])
    print(f"Wrote {len(points)} runs to make in {upcoming}." if points else "The budget is spent.")


if __name__ == "__main__":
    main(*sys.argv[1:])
