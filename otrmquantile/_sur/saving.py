"""A study as the contents of a file."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from otrmquantile._core.arguments import integer
from otrmquantile._core.levels import Levels
from otrmquantile._intake.labels import labels_contents, labels_from
from otrmquantile._storage.contents import APART, Arrays, Contents
from otrmquantile._sur.arguments import keyed_laws, one_law
from otrmquantile._sur.runs import DONE, FAILED, PENDING, PLANNED, Output, Runs
from otrmquantile._sur.study import Study
from otrmquantile._sur.surrogate.chain import ChainState
from otrmquantile._sur.surrogate.method import Settings


def study_contents(study: Study) -> Contents:
    """The runs and the chains: what a checkpoint keeps."""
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
        "runs/aims": runs.aims,
    }
    if not np.isnan(variances := runs.variances()).all():
        arrays["runs/variances"] = variances
    if len(runs.withdrawn):
        arrays["runs/withdrawn"] = runs.withdrawn
    if study.laws:
        arrays["laws"] = np.array(study.laws)
    if study.scenarios.keys is not None:
        header["scenarios"] = list(study.law_numbers)
    if study.has_several_outputs:
        header["digests"] = [result and result.digest for result in runs.results]
        arrays |= {f"{APART}{result.digest}": result.values for result in runs.results if result}
    return Contents(header, arrays) | (labels_contents(study.labels) if study.labels else Contents({}, {}))


def resumed(study: Study, contents: Contents) -> Study:
    """The study's own laws and settings, with the runs of the file."""
    header = contents.header
    cells = header["dimension"]
    if "laws" in contents.arrays:
        study = study.having_had(tuple(contents.array("laws", np.float64, None, 3, None, study.scenarios.inputs)))
    else:
        study = replace(study, laws=(), law_numbers=(1,))
    return replace(
        study,
        runs=_runs_from(contents, study.scenarios.inputs),
        labels=cells and labels_from(contents, integer(cells, "dimension")),
        chains={group: {name: _chain_from(x) for name, x in own.items()} for group, own in header["chains"].items()},
        seed=header["seed"] and integer(header["seed"], "seed", minimum=0),
        initial_size=header["initialSize"] and integer(header["initialSize"], "initialSize"),
    )


def _chain_from(fields: dict[str, Any]) -> ChainState:
    state = ChainState(**fields)
    return replace(state, suspects=[(row, variance) for row, variance in state.suspects])


def _runs_from(contents: Contents, dimension: int) -> Runs:
    inputs = contents.array("runs/inputs", np.float64, None, dimension)
    status = contents.array("runs/status", np.int8, len(inputs))
    if "digests" in contents.header:
        cells = contents.header["dimension"]
        results = [
            Output.of(contents.array(APART + key, np.float64, cells)) if key else None
            for key in contents.header["digests"]
        ]
    else:
        results = list(map(Output.of, contents.array("runs/outputs", np.float64, len(inputs))[:, None]))
    if "runs/variances" in contents.arrays:
        for row, own in enumerate(contents.array("runs/variances", np.float64, len(inputs), None)):
            if (result := results[row]) and not np.isnan(own).all():
                results[row] = result._replace(variances=own)
    withdrawn = inputs[:0]
    if "runs/withdrawn" in contents.arrays:
        withdrawn = contents.array("runs/withdrawn", np.float64, None, dimension)
    runs = Runs(inputs, tuple(results), status, contents.array("runs/aims", np.int64, len(inputs)), withdrawn)
    is_known = np.isin(status, [PLANNED, PENDING, DONE, FAILED]).all() and np.isfinite(inputs).all()
    if not is_known or [result is not None for result in results] != runs.done.tolist():
        raise ValueError("the runs contradict their status")
    return runs


def whole_study_contents(study: Study) -> Contents:
    """The study with its laws and its settings, which a checkpoint leaves to the script."""
    settings = study.settings
    header = {
        "distribution": study.scenarios.source,
        "covarianceModel": settings.covariance_model,
        "basis": settings.basis,
        "noise": settings.noise,
        "stochastic": settings.is_stochastic,
        "estimator": settings.estimator,
    }
    return study_contents(study) | Contents(header, {})


def whole_study_from(contents: Contents) -> Study:
    header = contents.header
    levels = Levels(header["levels"]).distinct
    scenarios_of = keyed_laws if isinstance(header["distribution"], dict) else one_law
    blank = Study.without_runs(scenarios_of(header["distribution"], levels), levels)
    settings = Settings(
        header["basis"], header["covarianceModel"], header["noise"], header["stochastic"], header["estimator"]
    )
    return resumed(replace(blank, settings=settings), contents)
