"""Inputs that name a case, and runs that leave part of the law out."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats
from sur_helpers import covers, design, finished, given

import otrmquantile as otq
from benchmarks.sur.audit_cases import Case, audit

EFFECTS, SHARES = np.array([0, 0.3, 3, 0.5]), [0.35, 0.3, 0.08, 0.27]


def materials():
    law = ot.JointDistribution([ot.Normal(), ot.Normal(), ot.FiniteDiscreteDistribution([[0], [1], [2], [3]], SHARES)])
    law.setDescription(["load", "span", "material"])
    return law


def stress(x):
    return x[:, 0] + 0.5 * x[:, 1] + EFFECTS[x[:, 2].astype(int)]


def test_a_material_that_no_run_has_is_named():
    inputs = np.array(materials().getSample(60))
    inputs = inputs[inputs[:, 2] != 2][:40]
    with pytest.warns(otq.SurrogateWarning, match="No run has the input 'material' at 2"):
        given(inputs, stress(inputs), materials())


def test_materials_need_no_order():
    result = finished(stress, materials(), 0.95, calls=25).getResult()
    assert result.getQuantile()[0] == pytest.approx(2.937, abs=0.02)
    assert result.getImportanceFactors()[2] > 0.3


@pytest.mark.slow
def test_every_outage_is_run():
    shares = np.append(34 / 70, np.full(36, 1 / 70))
    effects = np.append(0, np.random.default_rng(0).uniform(0, 0.5, 36))
    effects[17] = 5
    law = ot.JointDistribution([ot.Normal(), ot.FiniteDiscreteDistribution(np.arange(37)[:, None], shares)])
    algo = finished(lambda x: x[:, 0] / 2 + effects[x[:, 1].astype(int)], law, 0.99, calls=60)
    assert len(np.unique(design(algo)[:, 1])) == 37
    assert covers(algo, 5 + stats.norm.ppf(0.3) / 2)


@pytest.mark.parametrize("seed", range(2))
def test_a_gap_along_no_axis_is_placed(seed):
    inputs = np.random.default_rng(seed).standard_normal((200, 3))
    inputs = inputs[inputs[:, 0] + inputs[:, 1] < 1][:60]
    with pytest.warns(otq.SurrogateWarning) as caught:
        given(inputs, inputs[:, 2] + 0.3 * inputs[:, 0])
    message = str(caught[0].message)
    assert "The runs leave out 2" in message and "'X2'" not in message
    assert "'X0' is high" in message and "'X1' is high" in message


def test_an_input_that_a_table_prints_coarsely_is_not_held(rng):
    inputs = np.column_stack([rng.standard_normal(60), rng.normal(5, 0.06, 60).round(1)])
    assert np.mean(inputs[:, 1] == 5) > 0.45
    law = ot.Normal([0, 5], [1, 0.06])
    assert given(inputs, inputs[:, 0] + inputs[:, 1], law).getWarnings() == []


def test_a_measurement_in_whole_numbers_is_no_category(rng):
    table = np.column_stack([rng.normal(10_450, 8, 400).round(), rng.standard_normal(400)])
    rows = table[table[:, 0] != 10_450][:60]
    assert np.mean(table[:, 0] == 10_450) > 0.025
    assert given(rows, rows.sum(axis=1), ot.FiniteDiscreteDistribution(table), 0.95).getWarnings() == []


@pytest.mark.slow
@pytest.mark.usefixtures("full_effort")
def test_a_slice_of_the_audit():
    """A few cases with one output, which are the quickest."""
    outcomes = [audit(number) for number in range(160, 168) if Case(number).traits["outputs"] == 1]
    assert {"chosen", "chosen, failing"} <= {outcome.traits["design"] for outcome in outcomes}
    assert np.max([outcome.gross for outcome in outcomes]) == 0  # whether or not it warns
    chosen = [outcome for outcome in outcomes if outcome.traits["design"] == "chosen"]
    assert max(outcome.open for outcome in chosen) == 0 and np.median([outcome.error for outcome in chosen]) < 0.3
