"""A study as the contents of a file."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from otrmquantile._core.arguments import integer
from otrmquantile._core.levels import Levels
from otrmquantile._intake.labels import labels_contents, labels_from
from otrmquantile._storage.contents import APART, Arrays, Contents
from otrmquantile._sur.population.levels import law_for
from otrmquantile._sur.runs import DONE, FAILED, PENDING, PLANNED, Output, Runs
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.chain import ChainState
from otrmquantile._sur.surrogate.kernels import GivenKernel
from otrmquantile._sur.surrogate.method import Method
from otrmquantile._sur.surrogate.trend import Trend


def study_contents(study: Study) -> Contents:
    runs = study.runs
    header: dict[str, Any] = {
        "seed": study.seed,
        "initialSize": study.initial_size,
        "chains": {group: {name: asdict(state) for name, state in own.items()} for group, own in study.chains.items()},
        "dimension": study.labels and study.labels.cells,
    }
    arrays: Arrays = {
        "runs/inputs": runs.inputs,
        "runs/status": runs.status,
        "runs/outputs": runs.outputs,
        "runs/guided": runs.guided,
    }
    if study.is_field:
        header["digests"] = [result and result.digest for result in runs.results]
        arrays |= {f"{APART}{result.digest}": result.values for result in runs.results if result}
    return Contents(header, arrays) | (labels_contents(study.labels) if study.labels else Contents({}, {}))


def resumed(study: Study, contents: Contents) -> Study:
    """The study's own settings, with the runs of the file."""
    header, inputs = contents.header, contents.array("runs/inputs", np.float64, None, study.space.law.dimension)
    status = contents.array("runs/status", np.int8, len(inputs))
    cells, outputs = header["dimension"], contents.array("runs/outputs", np.float64, len(inputs))[:, None]
    if "digests" in header:
        outputs = [
            contents.array(APART + key, np.float64, cells) if key else np.array([np.nan]) for key in header["digests"]
        ]  # type: ignore[assignment]
    runs = Runs(inputs, tuple(map(Output.of, outputs)), status, contents.array("runs/guided", np.bool_, len(inputs)))
    is_known = np.isin(status, [PLANNED, PENDING, DONE, FAILED]).all()
    if not (
        is_known and np.isfinite(inputs).all() and [result is not None for result in runs.results] == runs.done.tolist()
    ):
        raise ValueError("the runs contradict their status")
    return replace(
        study,
        runs=runs,
        labels=cells and labels_from(contents, integer(cells, "dimension")),
        chains={group: {name: ChainState(**x) for name, x in own.items()} for group, own in header["chains"].items()},
        seed=header["seed"] and integer(header["seed"], "seed", minimum=0),
        initial_size=header["initialSize"] and integer(header["initialSize"], "initialSize"),
    )


def whole_study_contents(study: Study) -> Contents:
    """With the settings, which a checkpoint leaves to the script."""
    method = study.method
    header = {
        "distribution": study.space.law.distribution,
        "covarianceModel": method.given_kernel and method.given_kernel.given,
        "basis": method.trend.given,
        "hasOwnBasis": method.has_own_basis,
        "noise": method.noise,
        "estimator": method.estimator,
    }
    return study_contents(study) | Contents(header, {})


def whole_study_from(contents: Contents) -> Study:
    header = contents.header
    levels = Levels(header["levels"]).distinct
    blank = Study.without_runs(law_for(header["distribution"], levels), levels)
    model, space = header["covarianceModel"], blank.space.domain
    kernel = None if model is None else GivenKernel(model, space)
    method = Method(
        space, Trend(header["basis"], space), kernel, header["noise"], header["estimator"], header["hasOwnBasis"]
    )
    return resumed(replace(blank, method=method), contents)
