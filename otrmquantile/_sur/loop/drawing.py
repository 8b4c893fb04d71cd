"""Runs that a study draws at random, and what they prove."""

from dataclasses import replace

import numpy as np

from otrmquantile._core.arrays import Array, Indices, Mask
from otrmquantile._intake.limits import Limit
from otrmquantile._sur.basics.domain import are_same_points
from otrmquantile._sur.basics.runs import MOST_RUNS, PLANNED, Runs, distinct_rows
from otrmquantile._sur.population.levels import tail_of
from otrmquantile._sur.population.scenarios import Scenarios
from otrmquantile._sur.proof.guarantee import fewest_runs
from otrmquantile._sur.proof.input_draws import ANY_LAW, InputDraws
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.prover import Prover
from otrmquantile._sur.study.study import Study

_DRAWS = 1000  # their stream of random numbers, far from the study's others


class Proofs:
    """A prover for each of a study's laws. It outlives a study, so that the next need not learn everything again."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.scenarios = scenarios
        self._provers = [Prover(Law(space)) for space in scenarios.spaces]
        self._undecided = list(range(len(scenarios)))

    @property
    def may_repeat(self) -> bool:
        """Whether two draws may be equal."""
        return any(prover.law.repeat_probability for prover in self._provers)

    def are_decided(self, study: Study, limit: Limit) -> bool:
        """Whether every scenario has its proof, against a settled limit. The next draws go to those that have none."""
        guarantees = study.guarantees_by(self._provers)
        self._undecided = [one for one, own in enumerate(guarantees) if not own.is_decided(study.levels, limit)]
        return not self._undecided

    def with_draws(self, study: Study, count: int, is_open: bool) -> Study:
        """With so many more planned runs, each from the undecided law that has had the fewest; or fewer, if all repeat.

        No draw is turned down. One that repeats a run of a deterministic model counts, and costs nothing.
        It ``is_open`` if the study may stop because of what they give.
        """
        runs, draws, last, has_noise = study.runs, study.input_draws, len(study.runs) + count, study.has_noise
        while len(runs) < last:
            position, scenario = min(
                (int(draws.drawn_from(study.law_numbers[one]).sum()), one)
                for one in self._undecided or range(len(self.scenarios))
            )
            if position >= MOST_RUNS:
                break
            number = study.law_numbers[scenario]
            point = self._provers[scenario].law.sample(1, int(study.rng(_DRAWS, number, position).integers(2**32)))[0]
            repeats = np.flatnonzero((runs.inputs == point).all(axis=1) & (not has_noise))
            draws = draws.drawing(point, [*repeats, len(runs)][0], number, len(runs), len(study.cheap_runs))
            runs = runs if len(repeats) else runs.planning(point[None])
        return replace(study, runs=runs, input_draws=replace(draws, is_open=draws.is_open or is_open))


def runs_for_a_proof(levels: Array, limit: Limit) -> int:
    """The fewest that can show each quantile to be on the safe side of a limit; 0 if no proof is asked for."""
    if not limit.guaranteed:
        return 0
    rarest = min(levels, key=tail_of)
    runs = fewest_runs(tail_of(rarest), 1 - limit.confidence)
    if runs > MOST_RUNS:
        raise ValueError(
            f"A proof at the level {rarest:.12g} takes at least {runs} random runs, and a study holds {MOST_RUNS}. "
            "Leave out guaranteed=True, or use QuantileSimulationAlgorithm."
        )
    return runs


def with_design(study: Study, inputs: Array) -> Study:
    """With the user's own inputs planned, in place of any runs."""
    points = inputs if study.has_noise else distinct_rows(inputs)
    rows = np.arange(len(inputs))
    if len(points) < len(inputs):
        rows = np.array([(points == point).all(axis=1).argmax() for point in inputs])
    runs, draws = Runs.none(inputs.shape[1]).planning(points), InputDraws.none(inputs.shape[1])
    return with_given(replace(study, runs=runs, input_draws=draws), inputs, rows, 0)


def with_given(study: Study, inputs: Array, rows: Indices, first_new_row: int) -> Study:
    """With some of its runs noted as the user's own, unless it asked for them or had them before."""
    law = study.law_numbers[0] if len(set(study.law_numbers)) == 1 else ANY_LAW
    is_own = np.array([not are_same_points(study.runs.withdrawn, point).any() for point in inputs], bool)
    return replace(study, input_draws=study.input_draws.giving(inputs[is_own], rows[is_own], first_new_row, law))


def without_runs(study: Study, gone: Mask) -> Study:
    """With some unfinished runs withdrawn. A draw is planned again: to skip the slow ones would bias the others."""
    is_drawn = np.isin(np.arange(len(gone)), study.input_draws.rows[~study.input_draws.are_given])
    withdrawn = np.vstack([study.runs.withdrawn, study.runs.inputs[gone & is_drawn]])
    runs, gone = replace(study.runs.marking(gone & is_drawn, PLANNED), withdrawn=withdrawn), gone & ~is_drawn
    initial_size = int(np.count_nonzero(~gone[: study.initial_size or 0])) or None
    return replace(
        study, runs=runs.withdrawing(gone), input_draws=study.input_draws.without_rows(gone), initial_size=initial_size
    )
