"""A study as the contents of a file."""

from dataclasses import asdict, replace

import numpy as np

from otrmquantile._core.arguments import integer
from otrmquantile._storage.archive import Contents
from otrmquantile._sur.runs import DONE, FAILED, PENDING, PLANNED, Runs
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.selection import FitMemory


def study_contents(study: Study) -> Contents:
    header = {"seed": study.seed, "initialSize": study.initial_size, "fits": asdict(study.memory)}
    return Contents(header, {f"runs/{name}": array for name, array in asdict(study.runs).items()})


def resumed(study: Study, contents: Contents) -> Study:
    """The study's own settings, with the runs of the file."""
    header, inputs = contents.header, contents.array("runs/inputs", np.float64, None, study.space.law.dimension)
    status = contents.array("runs/status", np.int8, len(inputs))
    runs = Runs(inputs, contents.array("runs/outputs", np.float64, len(inputs)), status)
    is_known = np.isin(status, [PLANNED, PENDING, DONE, FAILED]).all()
    if not (is_known and np.isfinite(inputs).all() and np.array_equal(np.isfinite(runs.outputs), runs.done)):
        raise ValueError("the runs contradict their status")
    return replace(
        study,
        # Whoever had the pending runs is gone, so they are handed out again.
        runs=runs.marking(runs.unfinished, PLANNED),
        memory=FitMemory(**header["fits"]),
        seed=integer(header["seed"], "seed", minimum=0),
        initial_size=header["initialSize"] and integer(header["initialSize"], "initialSize"),
    )
