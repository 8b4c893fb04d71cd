"""A study as the contents of a file."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from otrmquantile._core.arguments import integer
from otrmquantile._core.levels import Levels
from otrmquantile._intake.labels import labels_contents, labels_from
from otrmquantile._storage.contents import APART, Arrays, Contents
from otrmquantile._sur.basics.runs import DONE, FAILED, PENDING, PLANNED, Output, Runs
from otrmquantile._sur.inference.answers import Answers
from otrmquantile._sur.inference.intervals import Intervals
from otrmquantile._sur.proof.input_draws import InputDraws
from otrmquantile._sur.study.arguments import keyed_laws, one_law
from otrmquantile._sur.study.study import Study
from otrmquantile._sur.surrogate.chain import ChainState
from otrmquantile._sur.surrogate.method import Settings

# The folder of the arrays of each kind of run, and the entry of the header that has their digests.
_COSTLY, _CHEAP = ("runs", "digests"), ("cheap", "cheapDigests")


def study_contents(study: Study) -> Contents:
    """The runs and the chains: what a checkpoint keeps."""
    header: dict[str, Any] = {
        "seed": study.seed,
        "initialSize": study.initial_size,
        "chains": {group: {name: asdict(state) for name, state in own.items()} for group, own in study.chains.items()},
        "dimension": study.labels and study.labels.cells,
    }
    arrays: Arrays = {}
    if study.laws:
        arrays["laws"] = np.array(study.laws)
    if study.scenarios.keys is not None:
        header["scenarios"] = list(study.law_numbers)
    contents = Contents(header, arrays) | _runs_contents(study.runs, *_COSTLY) | study.input_draws.saved()
    if len(study.cheap_runs):
        contents |= _runs_contents(study.cheap_runs, *_CHEAP)
    return contents | labels_contents(study.labels) if study.labels else contents


def _runs_contents(runs: Runs, folder: str, digests: str) -> Contents:
    arrays: Arrays = {
        f"{folder}/inputs": runs.inputs,
        f"{folder}/status": runs.status,
        f"{folder}/outputs": runs.outputs,
        f"{folder}/aims": runs.chosen_for,
    }
    if not np.isnan(variances := runs.variances()).all():
        arrays[f"{folder}/variances"] = variances
    if len(runs.withdrawn):
        arrays[f"{folder}/withdrawn"] = runs.withdrawn
    if runs.cells == 1:
        return Contents({}, arrays)
    arrays |= {f"{APART}{result.digest}": result.values for result in runs.results if result}
    return Contents({digests: [result and result.digest for result in runs.results]}, arrays)


def resumed(study: Study, contents: Contents) -> Study:
    """The study's own laws and settings, with the runs of the file."""
    header = contents.header
    cells, inputs = header["dimension"], study.scenarios.inputs
    if "laws" in contents.arrays:
        study = study.having_had(tuple(contents.array("laws", np.float64, None, 3, None, inputs)))
    else:
        study = replace(study, laws=(), law_numbers=(1,))
    runs = _runs_from(contents, inputs, *_COSTLY)
    return replace(
        study,
        runs=runs,
        input_draws=InputDraws.from_saved(contents, len(runs), inputs),
        cheap_runs=_runs_from(contents, inputs, *_CHEAP) if "cheap/inputs" in contents.arrays else Runs.none(inputs),
        labels=cells and labels_from(contents, integer(cells, "dimension")),
        chains={group: {name: ChainState(**x) for name, x in own.items()} for group, own in header["chains"].items()},
        seed=header["seed"] and integer(header["seed"], "seed", minimum=0),
        initial_size=header["initialSize"] and integer(header["initialSize"], "initialSize"),
    )


def _runs_from(contents: Contents, dimension: int, folder: str, digests: str) -> Runs:
    inputs = contents.array(f"{folder}/inputs", np.float64, None, dimension)
    status = contents.array(f"{folder}/status", np.int8, len(inputs))
    if digests in contents.header:
        cells = contents.header["dimension"]
        results = [
            Output.of(contents.array(APART + key, np.float64, cells)) if key else None
            for key in contents.header[digests]
        ]
    else:
        results = list(map(Output.of, contents.array(f"{folder}/outputs", np.float64, len(inputs))[:, None]))
    if f"{folder}/variances" in contents.arrays:
        for row, own in enumerate(contents.array(f"{folder}/variances", np.float64, len(inputs), None)):
            if (result := results[row]) and not np.isnan(own).all():
                results[row] = result._replace(variances=own)
    withdrawn = inputs[:0]
    if f"{folder}/withdrawn" in contents.arrays:
        withdrawn = contents.array(f"{folder}/withdrawn", np.float64, None, dimension)
    runs = Runs(inputs, tuple(results), status, contents.array(f"{folder}/aims", np.int64, len(inputs)), withdrawn)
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
        "randomFailures": study.random_failures,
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
    return resumed(replace(blank, settings=settings, random_failures=header["randomFailures"]), contents)


def estimates_as_arrays(answers: Answers) -> Arrays:
    """What a result keeps beside its study, since a later release might work it out a little differently."""
    return {"values": answers.intervals.values, "table": answers.intervals.table, "trusted": answers.has_verdict}


def restore_estimates(answers: Answers, arrays: Arrays, *scenario: int) -> None:
    """If the arrays have those of every scenario, one is given."""
    answers.intervals = Intervals(arrays["values"][scenario], arrays["table"][scenario])
    answers.has_verdict = arrays["trusted"][scenario]
