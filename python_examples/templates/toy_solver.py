"""Stands in for a real solver: reads input.txt in the current folder, and writes output.txt."""

import sys
from pathlib import Path

values = dict(line.split(" = ") for line in Path("input.txt").read_text().splitlines())
flow, friction = float(values["flow"]), float(values["friction"])
if flow < 450:
    sys.exit("The river bed is dry: no convergence.")
Path("output.txt").write_text(f"{(flow / (friction * 300 * 0.001**0.5)) ** 0.6}\n")
