"""Bounds from arrays of runs, with a real predictor and with one that is wrong on purpose."""

from functools import cache

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtri

from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.population.space import InputSpace
from otrmquantile._sur.proof import lessons, ordered_runs
from otrmquantile._sur.proof.law import Law
from otrmquantile._sur.proof.ordered_runs import OrderedRuns
from otrmquantile._sur.proof.prover import Prover
from otrmquantile._sur.proof.sample_check import objection_to
from otrmquantile._sur.proof.warps import Warp


def law_of(distribution):
    return Law(InputSpace(InputLaw(distribution)))


@cache
def normal(dimension):
    return law_of(ot.Normal(dimension))


def in_order(inputs, outputs, seed=0, **others):
    outputs = outputs.reshape(len(inputs), -1)
    return OrderedRuns(
        inputs, lambda cells: outputs[:, cells], outputs.shape[1], np.arange(len(inputs)), seed, **others
    )


class Cocksure:
    """A predictor that is certain that each output is the first input."""

    def __init__(self, points, outputs, kernels):
        cells = outputs.shape[1]
        self.kernels, self.warp = kernels, Warp(np.zeros(cells), np.ones(cells))
        self.amplitudes, self.roundings = np.full(cells, 1e-6), np.zeros(cells)

    def predict(self, points):
        return np.arcsinh(points[:, 0]) + self.roundings[:, None]

    def deviations(self, points):
        return np.ones(len(points))


@pytest.mark.parametrize("is_open", [False, True])
@pytest.mark.parametrize("needles", [0.0, 0.17])
def test_the_bound_holds_whether_a_sure_predictor_is_right_or_wrong(needles, is_open, monkeypatch, rng):
    """If it is right, much of the risk is spent. If not, it misses needles that hold the quantile, and no more."""
    monkeypatch.setattr(lessons, "Predictor", Cocksure)
    monkeypatch.setattr(ordered_runs, "APART", ordered_runs.BetEffort(1, 16, 256, 1.5, 1, 1024))
    level, risk, studies, lows = 0.8, 0.2, 250, 0
    quantile = ndtri(level + needles - 1e-6)
    for seed in range(studies):
        inputs = rng.normal(size=(60, 1))
        is_needle = (inputs[:, 0] < quantile) & (rng.uniform(size=60) < needles / (level + needles))
        own = in_order(inputs, np.where(is_needle, quantile, inputs[:, 0]), seed, is_open=is_open)
        lows += Prover(normal(1)).ends(own, level, risk, (1,))[1, 0] < quantile
    assert lows / studies < risk + 2 * np.sqrt(risk * (1 - risk) / studies)
    assert lows / studies > risk / 4 or needles or is_open


def test_a_smooth_model_has_both_bounds_tighter_than_wilks(rng):
    ours, wilks = [], []
    for seed in range(3):
        inputs = rng.normal(size=(300, 2))
        outputs = np.exp(inputs @ [0.6, 0.8])
        ours.append(Prover(normal(2)).ends(in_order(inputs, outputs, seed), 0.95, 0.05)[:, 0])
        wilks.append(np.sort(outputs)[[278, 291]])
    distances = np.abs(np.log([ours, wilks]) - ndtri(0.95)).mean(axis=1)
    assert (distances[0] < 0.7 * distances[1]).all()


def test_no_bet_sees_its_own_round_or_a_later_one(monkeypatch, rng):
    seen = []

    class Spy(Cocksure):
        def __init__(self, points, outputs, kernels):
            super().__init__(points, outputs, kernels)
            seen.append(outputs[:, 0].tolist())

    monkeypatch.setattr(lessons, "Predictor", Spy)
    own = in_order(rng.normal(size=(40, 1)), np.arange(40.0))._replace(draws=np.arange(12, 40))
    Prover(normal(1)).ends(own, 0.8, 0.05)
    assert seen == [list(range(12 + start)) for start in own.starts[:-1]]


def test_what_a_prover_keeps_changes_no_bound(rng):
    inputs = rng.normal(size=(50, 2))
    outputs, prover = inputs[:, 0] + np.sin(inputs[:, 1]), Prover(normal(2))
    prover.ends(in_order(inputs[:30], -outputs[:30], is_open=True), 0.8, 0.05)
    prover.ends(in_order(inputs[:30], outputs[:30], is_open=True), 0.8, 0.05)
    whole = in_order(inputs, outputs, is_open=True)
    assert np.array_equal(prover.ends(whole, 0.8, 0.05), Prover(normal(2)).ends(whole, 0.8, 0.05))


def test_awkward_cells_of_a_field(rng):
    inputs = rng.normal(size=(80, 2))
    plain, is_odd = inputs[:, 0], np.arange(80) % 2 == 0
    cells = [np.full(80, 3.0), np.full(80, np.nan), np.where(is_odd, np.nan, plain), np.where(is_odd, np.inf, plain)]
    cells += [np.where(is_odd, -np.inf, plain), 1e307 * plain, 1e-300 * plain, np.maximum(plain - 9, 0), plain]
    lower, upper = Prover(normal(2)).ends(in_order(inputs, np.transpose(cells)), 0.9, 0.01)
    assert (lower[0], upper[0], lower[7], upper[7]) == (3, 3, 0, 0)
    assert lower[1] == -np.inf and upper[1:4].tolist() == [np.inf] * 3 and lower[3] == np.inf
    assert lower[4] < ndtri(0.8) < upper[4] < np.inf
    for cell, scale in (5, 1e307), (6, 1e-300), (8, 1):
        assert 0 < lower[cell] / scale < ndtri(0.9) < upper[cell] / scale <= plain.max()


MIXED = ot.JointDistribution(
    [ot.LogNormal(), ot.Uniform(), ot.Poisson(2), ot.Dirac(9.80665)],
    ot.BlockIndependentCopula([ot.ClaytonCopula(3), ot.IndependentCopula(2)]),
)


def test_random_samples_raise_no_objection_even_if_rounded():
    law = law_of(MIXED)
    for size in (5, 12, 59, 300, 2000) * 3:
        inputs = np.vectorize(lambda value: float(f"{value:.3g}"))(MIXED.getSample(size))
        assert objection_to(law.unrounded(inputs), law) is None


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (lambda: ot.LHSExperiment(ot.Normal(3), 59).generate(), "too evenly"),
        (lambda: ot.LowDiscrepancyExperiment(ot.SobolSequence(), ot.Normal(3), 100).generate(), "too evenly"),
        (lambda: ot.Box([3, 3, 3], ot.Interval([-1.3] * 3, [1.3] * 3)).generate(), "on a grid"),
        (lambda: ot.Normal([0, 0.8, 0], [1] * 3).getSample(100), "values of X1"),
        (lambda: ot.Normal([0] * 3, [1, 1, 0.6]).getSample(124), "values of X2"),
        (lambda: ot.Normal([0] * 3, ot.CovarianceMatrix([[1, 0, 0.7], [0, 1, 0], [0.7, 0, 1]])).getSample(150), "vary"),
    ],
)
def test_what_is_plainly_no_sample_is_named(design, words):
    assert words in objection_to(np.array(design()), normal(3))


def test_merged_repeats_and_impossible_values_are_named():
    dice = ot.JointDistribution([ot.Binomial(20, 0.5)] * 2)
    inputs, law = np.array(dice.getSample(150)), law_of(dice)
    assert objection_to(inputs, law) is None
    assert "repeated" in objection_to(inputs[np.sort(np.unique(inputs, axis=0, return_index=True)[1])], law)
    assert "does not allow" in objection_to(np.array([[1.0, 22.0]]), law)
