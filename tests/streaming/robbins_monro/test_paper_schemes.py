"""Steps worked by hand from equations 4 to 9 of Iooss (2020)."""

import numpy as np
import pytest
from helpers import fed, quantiles

from otrmquantile import RobbinsMonroScheme

RUNS = [0.0, 4.0, 3.0, -4.0, 2.0]


def trajectory(scheme, level=0.5, runs=RUNS):
    return [fed(runs[:size], level, scheme=scheme).getQuantile()[0] for size in range(1, len(runs) + 1)]


def test_fixed_constant():
    # Steps of 2 / n, times +0.75 or -0.25.
    expected = np.cumsum([0, 1.5, 0.75, -0.5 / 3, -0.5 / 4])
    assert trajectory(RobbinsMonroScheme(constant=2), 0.75) == pytest.approx(expected)


def test_a_run_equal_to_the_estimate_counts_as_below():
    assert trajectory(RobbinsMonroScheme(constant=2), runs=[0.0, 4.0, 1.0]) == [0, 1, 0.5]


def test_linear_exponent():
    # The exponents are 0.5, 0.75 and 1, and stay at 1 past the planned size.
    expected = np.cumsum([0, 1, 2**-0.75, -1 / 3, 1 / 4])
    assert trajectory(RobbinsMonroScheme("linear", 2, plannedSize=3)) == pytest.approx(expected)


def test_averaging_is_not_fed_back():
    iterates = np.cumsum([0, 1, 1 / 2, -1 / 3, 1 / 4])
    expected = np.cumsum(iterates) / [1, 2, 3, 4, 5]
    assert trajectory(RobbinsMonroScheme(constant=2, averaging=True)) == pytest.approx(expected)


def test_kesten_slows_down_on_a_reversal_only():
    # k = 1, 2, then 2 after two rises, then 3 after a fall.
    expected = np.cumsum([0, 1, 1 / 2, -1 / 2, 1 / 3])
    assert trajectory(RobbinsMonroScheme(constant=2, kesten=True)) == pytest.approx(expected)


def test_adaptive_constant():
    # C(1) = 4 takes the 0.05 and 0.95 estimates to 0.2 and 3.8; C = 3.6 then to 0.29 and 3.71.
    assert trajectory("RM", runs=RUNS[:4]) == pytest.approx([0, 2, 2 + 3.6 / 4, 2.9 - 3.42 / 6])


def test_karm():
    # The iterates are those above, but for the last step, where k is still 2.
    iterates = [0, 2, 2.9, 2.9 - 3.42 / 4]
    assert trajectory("KARM", runs=RUNS[:4]) == pytest.approx(np.cumsum(iterates) / [1, 2, 3, 4])


@pytest.mark.parametrize(
    ("name", "scheme"),
    [("ARM", RobbinsMonroScheme(0.6, averaging=True)), ("KRM", RobbinsMonroScheme(1.0, kesten=True))],
)
def test_names_of_the_tunings(name, scheme):
    assert trajectory(name) == trajectory(scheme)


def test_equal_first_runs_do_not_freeze_the_estimate(rng):
    runs = np.concatenate([[0, 0, 0], 1 + rng.normal(size=3000)])
    assert quantiles(fed(runs, 0.5, scheme="ARM")) == pytest.approx(1, abs=0.1)


def test_no_standard_error():
    estimator = fed(RUNS, 0.5, scheme="KARM")
    for method in estimator.getStandardDeviation, estimator.getConfidenceInterval:
        with pytest.raises(NotImplementedError, match="no valid standard error"):
            method()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exponent": 0}, "exponent must lie"),
        ({"exponent": "linear"}, "plannedSize"),
        ({"exponent": "cubic"}, "'linear'"),
        ({"constant": -1}, "positive"),
        ({"plannedSize": 1}, "at least 2"),
    ],
)
def test_bad_tuning(options, message):
    with pytest.raises(ValueError, match=message):
        RobbinsMonroScheme(**options)


def cell_by_cell(values, targets, scheme):
    """The recursion for one cell, in plain Python: its iterates, their means and Kesten's counts."""
    first, *others = values[~np.isnan(values)].tolist()
    q, means, k, signs = [first] * len(targets), [first] * len(targets), [1] * len(targets), [0] * len(targets)
    for n, y in enumerate(others, 1):
        gamma = scheme.getExponent()
        gamma = min(0.5 + 0.5 * (n - 1) / (scheme.getPlannedSize() - 1), 1) if gamma == "linear" else gamma
        constant = scheme.getConstant() or abs(q[-1] - q[-2]) or abs(y - q[-2])
        for index, level in enumerate(targets):
            step = constant / (k[index] if scheme.getKesten() else n) ** gamma * (level - (y <= q[index]))
            q[index] += step
            means[index] += (q[index] - means[index]) / (n + 1)
            k[index] += bool(n == 1 or np.sign(step) * signs[index] < 0)
            signs[index] = np.sign(step)
    return q, means, k


@pytest.mark.parametrize("cells", [3, 530])
@pytest.mark.parametrize("kesten", [False, True])
@pytest.mark.parametrize("constant", [None, 1.5])
@pytest.mark.parametrize("exponent", [1.0, 0.6, "linear"])
def test_a_tile_has_the_bits_of_each_cell_alone(rng, exponent, constant, kesten, cells):
    scheme, runs = RobbinsMonroScheme(exponent, constant, True, kesten, 25), rng.normal(size=(40, cells)).round(1)
    runs[:30][rng.random((30, cells)) < np.linspace(0, 0.9, cells) * (np.arange(cells) < 512)] = np.nan
    state = fed(runs, [0.3, 0.9], scheme=scheme, nanPolicy="omit")._stream.tracker.state
    assert state.counts.tolist() == np.sum(~np.isnan(runs), axis=0).tolist()
    assert state.extremes.tolist() == [np.nanmin(runs, axis=0).tolist(), np.nanmax(runs, axis=0).tolist()]
    for cell in range(cells - 1, -1, -1 - cells // 40):
        q, means, k = cell_by_cell(runs[:, cell], [0.3, 0.9] + [0.05, 0.95] * (constant is None), scheme)
        assert (state.iterates[:, cell].tolist(), state.means[:, cell].tolist()) == (q, means[:2])
        assert state.reversals[:, cell].tolist() == k * kesten
