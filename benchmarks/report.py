"""Plain-text tables, and goals beside what was measured."""

import operator
import time

import numpy as np

from benchmarks.command import QUICK

COMPARISONS = {"<=": operator.le, ">=": operator.ge}


def table(title, header, rows):
    texts = [header, *([f"{x:.3g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    print(f"\n{title}")
    for name, *cells in texts:
        print(
            name.ljust(widths[0]),
            *(x.rjust(width) for x, width in zip(cells, widths[1:], strict=True)),
            sep="  ",
        )


def goal(name, value, comparison, target):
    verdict = "met" if COMPARISONS[comparison](value, target) else "MISSED"
    judgement = "" if QUICK else f" (goal {comparison} {target}: {verdict})"  # goals are set for the full sample
    print(f"{name}: {value:.4g}{judgement}", flush=True)


def seconds(task, *arguments, **keywords):
    start = time.perf_counter()
    task(*arguments, **keywords)
    return time.perf_counter() - start


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))
