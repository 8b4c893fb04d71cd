"""What holds of the knots themselves, whatever the runs and however they were merged."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from otrmquantile._intake.values import as_runs
from otrmquantile._streaming.knots.layout import Layout
from otrmquantile._streaming.knots.tracker import KnotTracker
from otrmquantile._streaming.knots.weighted_tracker import WeightedTracker

level_lists = st.lists(st.floats(0.001, 0.999), min_size=1, max_size=12).map(np.unique)
cut_lists = st.lists(st.integers(0, 900), max_size=6).map(sorted)
knot_numbers = st.sampled_from([None, 8, 11, 16, 21])


@st.composite
def streams(draw, distinct=3000):
    """Ties, sentinels and decades, in random order, sorted, or from both ends inwards."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    odd = draw(st.lists(st.floats(allow_nan=distinct > 100, width=64), max_size=4))
    pool = np.append(odd, rng.standard_cauchy(draw(st.integers(1, distinct - len(odd)))))
    runs = rng.choice(pool, draw(st.integers(1, 900)), p=rng.dirichlet(np.full(len(pool), 0.3)))
    ordered = np.sort(runs)
    inwards = np.column_stack([ordered, ordered[::-1]]).ravel()[: len(runs)]
    return draw(st.sampled_from([runs, ordered, ordered[::-1], inwards]))


def tracked(runs, levels, cuts, knots=None, weights=None):
    """Each part is fed in two blocks, and merged."""

    def new():
        layout = Layout.of(len(levels), knots)
        return KnotTracker(levels, 1, layout) if weights is None else WeightedTracker(levels, 1, layout, False)

    whole = new()
    for part in np.split(np.arange(len(runs)), cuts):
        job = new()
        for block in np.array_split(part, 2):
            job.update(as_runs(runs[block, None]), None if weights is None else weights[block])
        whole.merge(job)
    return whole


def assert_bounds_hold(tracker, runs, weights):
    table = tracker.table(np.arange(1))
    is_knot = ~np.isnan(table.values[0])
    values, masses = table.values[0, is_knot, None], table.masses[0].cumsum()[is_knot]
    weights = np.ldexp(weights, -tracker.weight_exponents()[0])
    rounding = 1e-9 * weights.sum()
    assert ((runs <= values) @ weights >= masses - table.downs[0, is_knot] - rounding).all()
    assert ((runs < values) @ weights <= masses + table.ups[0, is_knot] + rounding).all()


@settings(max_examples=300)
@given(streams(), level_lists, cut_lists, knot_numbers)
def test_every_true_rank_lies_within_its_bounds(runs, levels, cuts, knots):
    assert_bounds_hold(tracked(runs, levels, cuts, knots), runs, np.ones(len(runs)))


@settings(max_examples=100)
@given(streams(), level_lists, cut_lists, knot_numbers, st.sampled_from([0.1, 3.0, 100.0]))
def test_every_true_load_lies_within_its_bounds(runs, levels, cuts, knots, spread):
    weights = np.exp(spread * np.sin(np.arange(len(runs)) ** 2.0)) * (np.arange(len(runs)) % 7 > 0)
    assert_bounds_hold(tracked(runs, levels, cuts, knots, weights), runs, weights)


@pytest.mark.parametrize("drift", [0, 3])
def test_bounds_hold_as_their_bytes_and_the_ranks_grow_coarser(rng, drift):
    runs = rng.normal(size=2**23 + 1000) + np.linspace(0, drift, 2**23 + 1000)
    tracker = tracked(runs, np.array([0.05, 0.5]), [2**19 + 5, 2**22], knots=8)
    assert_bounds_hold(tracker, runs, np.ones(len(runs)))


@given(streams(), level_lists, cut_lists)
def test_knots_are_runs_whose_ranks_increase_to_the_count(runs, levels, cuts):
    tracker = tracked(runs, levels, cuts)
    state, seen = tracker.state, runs[~np.isnan(runs)]
    values = state.values[0][~np.isnan(state.values[0])]
    gaps = state.gaps[0, : max(len(values) - 1, 0)].astype(int)
    assert np.isin(values, seen).all()
    assert (values[1:] >= values[:-1]).all()
    assert (gaps > 0).all()
    assert bool(len(values)) + gaps.sum() / 256 + state.waiting[0] == len(seen)
    assert tracker.is_sound()


@given(streams(distinct=16), level_lists, cut_lists)
def test_exact_with_room_for_every_distinct_value(runs, levels, cuts):
    runs = runs.clip(-1e300, 1e300)
    expected = np.quantile(runs, levels, method="hazen")
    assert_allclose(tracked(runs, levels, cuts).estimates(np.arange(1))[:, 0], expected, rtol=1e-9, atol=1e-300)
