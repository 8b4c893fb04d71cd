"""What holds of the knots themselves, whatever the runs and however they were merged."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from otrmquantile._intake.values import as_runs
from otrmquantile._streaming.knots.tracker import KnotTracker

level_lists = st.lists(st.floats(0.001, 0.999), min_size=1, max_size=12).map(np.unique)
cut_lists = st.lists(st.integers(0, 900), max_size=6).map(sorted)


@st.composite
def streams(draw, distinct=3000):
    """Ties, sentinels and decades, in random or in sorted order."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    odd = draw(st.lists(st.floats(allow_nan=distinct > 100, width=64), max_size=4))
    pool = np.append(odd, rng.standard_cauchy(draw(st.integers(1, distinct - len(odd)))))
    runs = rng.choice(pool, draw(st.integers(1, 900)), p=rng.dirichlet(np.full(len(pool), 0.3)))
    return np.sort(runs) if draw(st.booleans()) else runs


def tracked(runs, levels, cuts):
    whole = KnotTracker(levels, 1)
    for part in np.split(runs, cuts):
        job = KnotTracker(levels, 1)
        job.update(as_runs(part[:, None]))
        whole.merge(job)
    return whole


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
