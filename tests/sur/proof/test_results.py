"""Guaranteed answers from runs that the user gives."""

import pickle
from functools import cache

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtri

import otrmquantile as otq

LAW, LEVEL = ot.Normal(2), 0.8
QUANTILE = ndtri(LEVEL)


def plane(inputs):
    return np.asarray(inputs) @ [0.6, 0.8]


def given(inputs, outputs, law=LAW, level=LEVEL):
    algo = otq.SURPercentileAlgorithm(None, law, level)
    algo.setInitialDesign(inputs, outputs)
    return algo


def guarantee_of(algo):
    """It spares the fit of SUR's own surrogate."""
    study = algo._loop.study
    return study.guarantees[0]


@cache
def sample():
    inputs = np.random.default_rng(1).normal(size=(60, 2))
    return inputs, plane(inputs), given(inputs, plane(inputs)).getResult()


def test_the_bounds_the_interval_and_the_verdict_agree():
    result = sample()[2]
    lower, upper = result.getLowerBound(guaranteed=True)[0], result.getUpperBound(guaranteed=True)[0]
    assert lower < QUANTILE < upper < ndtri(0.92)
    assert result.getConfidenceInterval(confidence=0.9, guaranteed=True) == ot.Interval(lower, upper)
    limits = [lower - 1e-9, lower, upper - 1e-9, upper]
    words = [result.getVerdict(limit, guaranteed=True)[0] for limit in limits]
    assert words == ["above", "undecided", "undecided", "below"]
    assert pickle.loads(pickle.dumps(result)).getUpperBound(guaranteed=True)[0] == upper


def test_the_order_of_the_runs_and_the_seed_change_nothing():
    inputs, outputs, result = sample()
    ot.RandomGenerator.SetSeed(7)
    algo = otq.SURPercentileAlgorithm(None, LAW, LEVEL)
    for rows in np.array_split(np.argsort(outputs), 3):
        algo.tell(inputs[rows], outputs[rows])
    algo.tell(inputs[:5].astype(np.float32), outputs[:5])  # told again, and rounded
    assert guarantee_of(algo).ends(LEVEL, 0.05)[1, 0] == result.getUpperBound(guaranteed=True)[0]


def test_the_summary_has_wilks_bound():
    _, outputs, result = sample()
    line = next(line for line in str(result).splitlines() if "Wilks' one-sided" in line)
    assert 0 <= float(line.split("<= ")[1].rstrip(".")) - np.sort(outputs)[53] < 0.01


def test_too_few_runs_give_an_infinite_bound_and_say_how_many_it_takes():
    result = sample()[2]
    with pytest.warns(UserWarning, match="takes 299 random runs, and there are 60"):
        assert result.getUpperBound(level=0.99, guaranteed=True)[0] == np.inf
    assert result.getLowerBound(level=0.99, guaranteed=True)[0] < ndtri(0.99)
    with pytest.warns(UserWarning, match="takes 93 random runs"):
        assert result.getToleranceInterval(guaranteed=True).getUpperBound()[0] == np.inf


def test_tolerance_intervals():
    _, outputs, result = sample()
    assert result.getToleranceInterval(0.9, guaranteed=True) == ot.Interval(outputs.min(), outputs.max())
    interval = result.getToleranceInterval(0.8)
    assert 0 < interval.getUpperBound()[0] - ndtri(0.9) < 0.05
    assert 0 < ndtri(0.1) - interval.getLowerBound()[0] < 0.05


def test_another_law_is_refused_and_another_output_is_not():
    result = sample()[2]
    with pytest.raises(ValueError, match="drawn from another law"):
        result.withDistribution(ot.Normal([0, 0.01], [1, 1])).getUpperBound(guaranteed=True)
    doubled = result.withOutput(lambda values: 2 * values).getUpperBound(guaranteed=True)
    assert doubled[0] == pytest.approx(2 * result.getUpperBound(guaranteed=True)[0], rel=0.02)


@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")
def test_runs_that_are_no_sample_are_refused_and_get_no_wilks_bound():
    inputs = ot.LHSExperiment(LAW, 20).generate()
    chosen = otq.SURPercentileAlgorithm(None, LAW, LEVEL)
    chosen.setInitialSize(20)
    asked = chosen.ask(20)
    chosen.tell(asked, plane(asked))
    for algo, words in (given(inputs, plane(inputs)), "too evenly"), (chosen, "they were chosen"):
        result = algo.getResult()
        with pytest.raises(ValueError, match=words):
            result.getVerdict(3.0, guaranteed=True)
        assert "Wilks" not in str(result)


def test_the_noise_free_response_is_refused_and_a_stochastic_model_is_not():
    algo = given(*sample()[:2])
    algo.setNoise("estimate")
    assert "noise-free" in guarantee_of(algo).refusal
    algo.setNoise(0)
    algo.setStochastic()
    assert guarantee_of(algo).refusal is None


def test_failed_runs_count_against_both_bounds_unless_they_are_chance():
    inputs, outputs, _ = sample()
    algo = given(inputs, np.where(np.arange(60) % 3 == 0, np.nan, outputs))
    lower, upper = guarantee_of(algo).ends(LEVEL, 0.05)[:, 0]
    assert upper == np.inf
    algo.setRandomFailures()
    of_the_rest = guarantee_of(algo).ends(LEVEL, 0.05)[:, 0]
    assert lower < of_the_rest[0] < QUANTILE < of_the_rest[1] < np.inf


def test_repeats_and_near_repeats_all_count(rng):
    law = ot.JointDistribution([ot.Binomial(5, 0.3)] * 2)
    inputs = np.array(law.getSample(80))
    assert guarantee_of(given(inputs, plane(inputs), law)).size == 80
    inputs, algo = rng.normal(size=(80, 1)), otq.SURPercentileAlgorithm(None, ot.Normal(), LEVEL)
    for point in inputs:
        algo.tell([point], [max(point[0] - 1, 0)])
    assert guarantee_of(algo).size == 80 > algo.getCallsNumber()


def test_a_field_has_a_bound_in_each_cell_and_a_wider_one_for_all(rng):
    inputs, angles = rng.normal(size=(60, 2)), np.linspace(0, 3, 8)
    result = given(inputs, inputs @ [np.cos(angles), np.sin(angles)]).getResult()
    alone, together = (result.getUpperBound(guaranteed=True, simultaneous=flag) for flag in (False, True))
    assert QUANTILE < np.mean(alone) < np.mean(together) < 2
    assert list(result.getVerdict(together, guaranteed=True, simultaneous=True)) == ["below"] * 8


def test_cheap_runs_tighten_the_bounds_but_never_those_at_the_costly_inputs(rng):
    def model(inputs):
        return np.sin(3 * inputs).sum(axis=1)

    widths = []
    for _ in range(4):
        inputs, cheap = rng.normal(size=(60, 2)), rng.normal(size=(120, 2))
        algo = given(inputs, model(inputs))
        algo.tellCheap(inputs, model(inputs))
        assert guarantee_of(algo)._ordered.cheap is None
        alone = guarantee_of(algo).ends(LEVEL, 0.05)
        algo.tellCheap(cheap, 3 * model(cheap))
        widths.append([np.ptp(alone), np.ptp(guarantee_of(algo).ends(LEVEL, 0.05))])
    alone, helped = np.mean(widths, axis=0)
    assert helped < alone
