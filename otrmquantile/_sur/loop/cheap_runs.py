"""Making the runs of a cheap model."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from otrmquantile._campaign.evaluation import Call, Outcome, evaluate
from otrmquantile._campaign.model import Model
from otrmquantile._campaign.workers import Workers
from otrmquantile._sur.basics.runs import MOST_RUNS, Output
from otrmquantile._sur.study.study import Study


def make_cheap_runs(study: Study, model: Model, workers: Workers | None, record: Callable[[Study, str], None]) -> None:
    """Make those that are planned. As soon as each is known, ``record`` gets the study with it, and any error."""
    planned, seed = study.cheap_runs, study.seed or 0
    # Their numbers come after those of any costly run, so that their random numbers are others.
    calls = [Call(planned.inputs[[row]], seed, MOST_RUNS + int(row)) for row in np.flatnonzero(planned.unfinished)]

    def take(numbers: list[int], outcome: Outcome) -> None:
        nonlocal study
        row = numbers[0] - MOST_RUNS
        runs = study.cheap_runs.finishing(row, planned.inputs[row], Output.of(outcome.outputs[0]))
        study = replace(study, cheap_runs=runs)
        record(study, outcome.errors[0])

    if workers is None or not calls:
        for call in calls:
            take([call.first], evaluate(model, call))
        return
    workers = copy.copy(workers)  # the others go on serving the costly model
    with workers.serving(model):
        list(workers.as_finished(calls, take))
