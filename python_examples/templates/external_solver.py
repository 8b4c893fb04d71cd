"""A percentile of an external solver that reads and writes files, in parallel batches.

Usage: python external_solver.py [folder]

If it is killed, run it again: it resumes, and repeats no run that had finished.
"""

import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openturns as ot

import otrmquantile as otq

# Edit from here...
COMMAND = [sys.executable, str(Path(__file__).resolve().with_name("toy_solver.py"))]
INPUTS = {"flow": ot.LogNormal(7.0, 0.5), "friction": ot.Uniform(20, 40)}
LEVEL, BUDGET, WORKERS = 0.95, 24, 4
TIMEOUT = 3600  # seconds, for one run


def write_input(folder, point):
    (folder / "input.txt").write_text(
        "".join(f"{name} = {value!r}\n" for name, value in zip(INPUTS, point, strict=True))
    )


def read_output(folder):
    return float((folder / "output.txt").read_text())


# ...to here.

STUDY = Path(sys.argv[1] if len(sys.argv) > 1 else "study").resolve()


def solve(point):
    """Any exception, a timeout included, makes this a failed run. Its folder stays, with the solver's log."""
    folder = Path(tempfile.mkdtemp(prefix="run-", dir=STUDY))
    write_input(folder, point)
    with open(folder / "solver.log", "w") as log:
        solver = subprocess.run(COMMAND, cwd=folder, stdout=log, stderr=subprocess.STDOUT, timeout=TIMEOUT, check=False)
    if solver.returncode:
        raise RuntimeError(f"the solver ended with the status {solver.returncode}: see {log.name}")
    return [read_output(folder)]


def main():
    STUDY.mkdir(parents=True, exist_ok=True)
    ot.RandomGenerator.SetSeed(0)
    distribution = ot.JointDistribution(list(INPUTS.values()))
    distribution.setDescription(list(INPUTS))

    algo = otq.SURPercentileAlgorithm(ot.PythonFunction(len(INPUTS), 1, solve), distribution, LEVEL)
    algo.setMaximumCallsNumber(BUDGET)
    algo.setBlockSize(WORKERS)
    algo.setCheckpoint(STUDY / "checkpoint.otq")
    # Threads are enough, as each only waits for its own process.
    with ThreadPoolExecutor(WORKERS) as pool:
        algo.setExecutor(pool)
        algo.run()

    result = algo.getResult()
    print(f"Quantile {LEVEL}: {result.getQuantile()[0]:.5g}, 95% interval {result.getConfidenceInterval()}")
    print(f"{result.getCallsNumber()} runs, of which {result.getFailedInputSample().getSize()} failed")


if __name__ == "__main__":
    main()
