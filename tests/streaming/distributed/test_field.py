"""Pieces in transit, on a cluster of real processes."""

import os
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import LEVELS, ends, errors, fed, quantiles
from numpy.testing import assert_array_equal

import otrmquantile as otq

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
RUNS = np.random.default_rng(0).normal(size=(70, 3, 10))


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "memory_limit": "2GB",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def new_field(client, levels=LEVELS, **settings):
    return otq.dask.DistributedQuantile(
        client, levels, **({"shape": (3, 10), "chunks": (1, 4), "name": "heat"} | settings)
    )


def test_same_bits_as_one_estimator_and_each_run_once(client):
    with new_field(client) as field, Client(client.scheduler.address, set_as_default=False) as other:
        sender = otq.dask.DistributedQuantile.Connect(other, "heat")
        assert np.isnan(field.getQuantiles()).all().compute()
        for run, values in enumerate(RUNS):
            sender.increment(values[2, 4:], run=run, region=np.s_[-1, 4:])
            if run == 5:
                assert list(field.getIncompleteRuns([9])) == [5, 9]
                assert field.getIncompleteRuns()[5][-1] == np.s_[2:3, 0:4]
            field.increment(values, run=run)
        one = fed(RUNS.reshape(70, 30))
        assert_array_equal(field.getQuantiles().reshape(3, 30), quantiles(one))
        assert_array_equal(field.getQuantile(0.5).ravel(), one.getQuantile(0.5))
        assert_array_equal(field.getStandardDeviation(0.5).ravel(), errors(one)[1])
        assert_array_equal(field.getConfidenceInterval(0.5, 0.8).reshape(2, 30), ends(one, 0.5, 0.8))
        assert (field.getCounts() == 70).all().compute()
        assert (sender.getChunks(), field.getIncompleteRuns()) == (((1, 1, 1), (4, 4, 2)), {})
    with pytest.raises(ValueError, match="no DistributedQuantile named 'heat'"):
        field.increment(RUNS[0], run=70)


def test_a_folder_of_format_2_resumes(client, tmp_path):
    """The runs 0 to 4 gave their own number in each cell, but the last never sent its second chunk."""
    folder = shutil.copytree(Path(__file__).parents[2] / "format_2" / "in_transit", tmp_path / "field")
    with new_field(client, 0.5, shape=4, chunks=2, checkpoint=folder) as field:
        assert field.getIncompleteRuns() == {4: [(slice(2, 4),)]}
        assert_array_equal(field.getQuantile(), [2, 2, 1.5, 1.5])
        field.increment(np.full(4, 4.0), run=4)
        assert_array_equal(field.getCounts(), 5)


def test_pieces_are_aligned_whoever_sends_them_and_after_resuming(client, tmp_path):
    units, settings = pint.UnitRegistry(), {"shape": (2, 2), "chunks": 1, "checkpoint": tmp_path}
    run = xr.DataArray([[1.0, 300], [2, 400]] * units.m, {"t": [0.1, 0.2], "x": [0, 1]}, ["t", "x"])
    with new_field(client, 0.5, **settings) as field:
        field.increment(run[0], run=0, region=0)
        other = otq.dask.DistributedQuantile.Connect(client, "heat")
        other.increment(run[1, ::-1].copy(data=[400e3, 2e3] * units.mm), run=0, region=1)
        other.increment(run, run=1)
    with new_field(client, 0.5, **settings) as field:
        for number in 2, 3, 4:
            field.increment(run.T[::-1, ::-1].assign_coords(t=np.float32([0.2, 0.1])), run=number)
        for piece, cause in (
            (run.assign_coords(x=[0, 2]), "'x'"),
            (run.copy(data=np.ones((2, 2)) * units.s), "converted"),
        ):
            with pytest.raises(ValueError, match=cause):
                field.increment(piece, run=5)
        assert_array_equal(field.getConfidenceInterval(confidence=0.9), [run.data.magnitude] * 2)
        assert (field.getUnit(), field.getCounts().max().compute()) == ("meter", 5)


def test_bad_pieces_change_nothing(client):
    with new_field(client) as field:
        for values, region, cause in [
            (np.zeros(3), np.s_[0, :3], "whole chunks"),
            (np.zeros(10), 3, "index 3"),
            (RUNS[0].T, None, "shape of the region"),
            (np.where(np.arange(10) == 9, np.nan, RUNS[0]), None, "NaN"),
        ]:
            with pytest.raises(ValueError, match=cause):
                field.increment(values, run=0, region=region)
        assert (field.getCounts().max().compute(), field.getIncompleteRuns()) == (0, {})
        with pytest.raises(ValueError, match="in use"):
            new_field(client)
    with pytest.raises(MemoryError, match="more workers"):
        new_field(client, shape=(100, 6_000_000))


@pytest.mark.slow
def test_a_worker_dies(client, tmp_path):
    with new_field(client, checkpoint=tmp_path) as field, new_field(client, name="frail") as frail:
        frail.increment(RUNS[0], run=0)
        for run, values in enumerate(RUNS[:50]):
            field.increment(values, run=run)
            if run == 39:
                field.save()
        lazy = field.getCounts()
        os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)
        with pytest.warns(UserWarning, match="getIncompleteRuns"):
            field.increment(RUNS[0], run=0)
        with pytest.warns(UserWarning, match="getIncompleteRuns"):
            assert lazy.min().compute() == 40
        with pytest.raises(RuntimeError, match="lost with their worker"):
            frail.getQuantiles()
        missing = field.getIncompleteRuns()
        assert list(missing) == list(range(40, 50))
        for run, region in ((run, region) for run, regions in missing.items() for region in regions):
            field.increment(RUNS[run][region], run=run, region=region)
    with pytest.raises(ValueError, match="other levels"):
        new_field(client, 0.5, checkpoint=tmp_path)
    with new_field(client, checkpoint=tmp_path) as resumed:
        for run in resumed.getIncompleteRuns(range(70)):
            resumed.increment(RUNS[run], run=run)
        assert_array_equal(resumed.getQuantiles().reshape(3, 30), quantiles(fed(RUNS.reshape(70, 30))))


def test_exceedance_is_that_of_one_estimator(client):
    def labelled(values):
        return xr.DataArray(values, dims=("t", "x"), coords={"x": np.arange(10.0) / 2})

    with new_field(client) as field:
        assert np.isnan(field.getExceedanceProbability(0.0)).all().compute()
        for run, values in enumerate(RUNS):
            field.increment(labelled(values), run=run)
        one, limits = fed(RUNS.reshape(70, 30)), np.linspace(-1, 2, 30).reshape(3, 10)
        assert_array_equal(field.getExceedanceProbability(0.3).ravel(), one.getExceedanceProbability(0.3))
        for given in (limits, labelled(limits).T[::-1]):
            assert_array_equal(field.getExceedanceProbability(given).ravel(), one.getExceedanceProbability(limits))
        assert_array_equal(field.getExceedanceProbability(field.getQuantile(0.5)), np.full((3, 10), 0.5))
        upper = field.getExceedanceInterval(limits, 0.8)[1]
        assert_array_equal(upper.ravel(), one.getExceedanceInterval(limits, 0.8).getUpperBound())
        with pytest.raises(ValueError, match="shape of the field"):
            field.getExceedanceProbability([1.0, 2.0])
        with pytest.raises(ValueError, match="NaN"):
            field.getExceedanceProbability(np.where(limits > 1, np.nan, limits))


def test_a_small_state_in_transit(client, tmp_path):
    small = {"knotsNumber": 16, "dtype": "float32"}
    with new_field(client, checkpoint=tmp_path, **small) as field:
        for run, values in enumerate(RUNS):
            field.increment(values, run)
        with pytest.raises(ValueError, match="cell 29 of the data"):
            field.increment(np.append(np.zeros(29), 1e39).reshape(3, 10), 70)
        local = fed(RUNS.reshape(70, -1), **small)
        assert (field.getKnotsNumber(), field.getDtype(), field.getIncompleteRuns()) == (16, "float32", {})
        assert_array_equal(field.getQuantiles().reshape(3, -1), quantiles(local))
        found = field.getConfidenceInterval(0.5, guaranteed=True)
        assert_array_equal(found.reshape(2, -1), ends(local, 0.5, guaranteed=True))
    with pytest.raises(ValueError, match="other knotsNumber"):
        new_field(client, checkpoint=tmp_path)


def test_evenly_spaced_labels_are_aligned(client):
    with new_field(client, 0.5, shape=4, chunks=2) as field:
        run = pd.DataFrame({"node": [1, 2, 3, 4], "heat": [10.0, 20, 30, 40]}).set_index("node").heat
        for number, piece in enumerate([run, run[::-1], run[::-1]]):
            field.increment(piece, number)
        assert_array_equal(field.getQuantile(), [10, 20, 30, 40])


@pytest.mark.slow
def test_scaling_down_waits_for_a_slow_disk(client, tmp_path):
    def slow_down(dask_worker):
        sync = os.fsync
        if dask_worker.name == 1:  # the one that will leave, and only for longer than its nanny would wait
            os.fsync = lambda descriptor: (time.sleep(4.5), setattr(os, "fsync", sync))

    with new_field(client, checkpoint=tmp_path) as field:
        for run in range(3):
            field.increment(RUNS[run], run)
        client.run(slow_down)
        client.cluster.scale(1)
        while len(client.cluster.workers) > 1:
            time.sleep(0.05)
        assert_array_equal(field.getCounts(), 3)
