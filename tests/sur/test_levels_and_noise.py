"""Rare levels, several levels from one design, and noisy models."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from sur_helpers import algorithm, covers, design, finished, lognormal, lognormal_quantile, quantile

import otrmquantile as otq
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._sur.population.sampler import SLICE, Sampler, SobolSlices
from otrmquantile._sur.population.space import InputSpace


@pytest.mark.parametrize("dimension", [1, 20])
def test_weighted_population_resolves_both_tails_and_the_middle(rng, dimension):
    def outcomes(x, z):
        return 0.8 * x.sum(axis=1) / np.sqrt(dimension) + 0.6 * z

    levels = np.array([1e-9, 1e-4, 0.5, 0.99, 1 - 1e-7])
    slices = SobolSlices(InputSpace(InputLaw(ot.Normal(dimension))), 0)
    whole = Sampler(slices, levels, outcomes, rng).population(0, 24 * SLICE)
    found = [whole.quantiles(outcomes(whole.points, whole.scores)[None], level)[0] for level in levels]
    assert found == pytest.approx(stats.norm.ppf(levels), abs=0.08)


@pytest.mark.parametrize("level", [1e-9, 1 - 1e-6])
def test_rare_level(level):
    algo = finished(levels=level, calls=22, BlockSize=2)
    tail = stats.norm.sf(abs(2 * np.log(quantile(algo))))
    assert tail == pytest.approx(min(level, 1 - level), rel=0.3)
    assert covers(algo, lognormal_quantile(level))


def test_separate_tail_regions_are_all_found():
    algo = finished(lambda x: np.abs(x).max(axis=1), levels=1 - 1e-4, calls=40, InitialSize=14)
    assert 4 * stats.norm.sf(quantile(algo)) == pytest.approx(1e-4, rel=0.3)
    added = design(algo)[14:]
    assert (added.max(axis=0) > 3.5).all() and (added.min(axis=0) < -3.5).all()


@pytest.mark.slow
def test_a_mild_gain_on_a_plateau_does_not_flatten_the_wells(rng):
    rates = np.array([[10, 3, 17, 3.5], [0.05, 10, 17, 0.1], [3, 3.5, 1.7, 10], [17, 8, 0.05, 10]])
    centres = np.array([[13, 17, 56, 1], [23, 41, 83, 37], [23, 15, 35, 29], [40, 88, 87, 57]]) / 100

    def hartman(x):
        return -2.58 - np.exp(-(rates * (x[:, None] - centres) ** 2).sum(axis=2)) @ [1, 1.2, 3, 3.2]

    covariance = 0.05 * (1 + np.eye(4))
    law = ot.Normal([0.5] * 4, ot.CovarianceMatrix(covariance))
    truth = np.quantile(hartman(rng.multivariate_normal([0.5] * 4, covariance, 500_000)), 0.05)
    algo = finished(hartman, law, [0.05, 0.97], calls=90, InitialSize=30, BlockSize=4)
    assert covers(algo, truth, 0.05)


@pytest.mark.parametrize("criterion", ["variance", "probability", "hybrid", "simulation"])
def test_unweighted_criteria_refuse_a_rare_level(criterion):
    algo = algorithm(levels=[0.5, 1e-5])
    with pytest.raises(ValueError, match=r"1e-05.*'linearized'"):
        algo.setCriterion(criterion)
    assert algo.getCriterion() == "linearized"


@pytest.mark.parametrize("criterion", ["linearized", "variance"])
def test_several_levels_share_the_runs(criterion):
    levels = [0.975, 0.025]
    algo = finished(levels=levels, calls=22, InitialSize=8, Criterion=criterion)
    assert np.ravel(algo.getResult().getQuantiles()) == pytest.approx(lognormal_quantile(levels), rel=0.01)
    assert 3 <= np.count_nonzero(lognormal(design(algo)[8:]) < 1) <= 11


def test_close_levels_never_cross(rng):
    algo, inputs = algorithm(None, levels=0.9 + 1e-5 * np.arange(3), Estimator="simulation"), rng.normal(size=(8, 2))
    algo.tell(inputs, lognormal(inputs))
    values = [quantile(algo, level) for level in 0.9 + 1e-5 * np.array([0, 0.5, 1, 2, 2.5])]
    assert values == sorted(values)


def test_untargeted_level_has_a_wider_interval():
    algo, *_ = studies = [
        finished(lambda x: x[:, 0] + np.sin(x[:, 0] + 2 * x[:, 1]), calls=24, seed=seed, InitialSize=10, BlockSize=2)
        for seed in range(3)
    ]
    result, *_ = results = [each.getResult() for each in studies]
    assert np.median([each.getStandardDeviation(0.1)[0] / each.getStandardDeviation(0.9)[0] for each in results]) > 2
    assert covers(algo, -quantile(algo), 0.1)  # the output is symmetric
    with pytest.warns(otq.SurrogateWarning, match="beyond every run"):
        assert result.getQuantile(1 - 1e-8)[0] > quantile(algo)


@pytest.mark.parametrize("noise", [900.0, "estimate"])
def test_noise_is_not_counted_in_the_quantile(rng, noise):
    algo = finished(
        lambda x: 50 * x[:, 0] + 30 * rng.standard_normal(len(x)), ot.Normal(), 0.95, calls=50, Noise=noise, BlockSize=4
    )
    result, truth = algo.getResult(), 50 * stats.norm.ppf(0.95)
    assert covers(algo, truth)
    assert result.getStandardDeviation()[0] == pytest.approx(30 / np.sqrt(35), rel=0.5)
    assert result.getNoiseVariance() == pytest.approx(900, rel=0.5 if noise == "estimate" else 1e-9)


def test_noise_allows_repeats(rng):
    algo = finished(lambda x: x[:, 0] + 0.1 * rng.standard_normal(len(x)), ot.Binomial(2, 0.5), 0.9, 20, Noise=0.01)
    assert algo.getResult().getCallsNumber() == 20
    assert np.count_nonzero(design(algo) == 2) > 10
    assert quantile(algo) == pytest.approx(2, abs=0.08)
    algo.setNoise(0)
    with pytest.raises(ValueError, match="setNoise"):
        algo.getResult()
