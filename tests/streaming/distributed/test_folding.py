"""Folding chunked arrays."""

import dask
import dask.array as da
import numpy as np
import openturns as ot
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import LEVELS, fed, quantiles
from numpy.testing import assert_array_equal

import otrmquantile as otq

FREE_PORT = {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}


@pytest.fixture
def runs(rng):
    return rng.standard_normal((300, 4, 5))


def expected(runs, levels=LEVELS, **options):
    return quantiles(fed(runs.reshape(len(runs), -1), levels, **options)).reshape(-1, *runs.shape[1:])


@pytest.mark.parametrize("chunks", [(1, 4, 5), (70, 3, 2), ((100, 0, 200), (4, 0), 5)])
@pytest.mark.parametrize("axis", [0, -1])
def test_same_bits_as_one_estimator(runs, chunks, axis):
    array = da.moveaxis(da.from_array(runs, chunks), 0, axis)
    assert_array_equal(otq.dask.quantile(array, LEVELS, axis), expected(runs))


def test_options_and_shapes(runs):
    masked, options = np.ma.masked_greater(runs, 2), {"nanPolicy": "omit", "scheme": "KARM"}
    assert_array_equal(
        otq.dask.quantile(da.from_array(masked, 50), [0.9, 0.1, 0.9], **options),
        expected(masked, [0.9, 0.1, 0.9], **options),
    )
    assert_array_equal(otq.dask.quantile(runs, 0.5), expected(runs, 0.5)[0])
    assert otq.dask.quantile(da.from_array(runs[:, 0, 0], 7), 0.5).compute() == expected(runs, 0.5)[0, 0, 0]


def test_lazy_and_each_chunk_is_made_once(runs):
    made = []

    def make(index):
        made.append(index)
        return runs[index]

    array = da.stack([da.from_delayed(dask.delayed(make)(index), (4, 5), float) for index in range(len(runs))])
    result = otq.dask.quantile((array - array[0]).rechunk((1, 2, 5)), LEVELS)
    assert made == []
    assert_array_equal(result, expected(runs - runs[0]))
    assert sorted(made) == list(range(len(runs)))


def test_no_chunk_is_loaded_ahead_of_the_fold():
    result = otq.dask.quantile(2 * da.random.default_rng(0).random((1000, 10), chunks=(100, 10)), LEVELS)
    assert sum(not task.dependencies for task in result.dask.values()) <= 1


def test_xarray_keeps_its_labels(runs):
    coordinates = {
        "member": range(300),
        "x": [1, 2, 4, 8],
        "depth": (("x", "y"), runs[0]),
        "seed": ("member", range(300)),
    }
    array = xr.DataArray(runs, coordinates, ["member", "x", "y"], "speed", {"units": "m/s"})
    result = otq.dask.quantile(array.transpose("x", "member", "y").chunk(member=64), LEVELS, dim="member")
    assert dask.is_dask_collection(result)
    reference = array.quantile(LEVELS, "member", keep_attrs=True).copy(data=expected(runs))
    xr.testing.assert_identical(result.compute(), reference.assign_coords(depth=array.depth))
    assert otq.dask.quantile(array, 0.5, dim="member").dims == ("x", "y")


def test_bad_arguments(runs):
    array = da.from_array(runs)
    for arguments, keywords, cause in [
        ((array, 95), {}, "between 0 and 1"),
        ((array, 0.5, 3), {}, "axis"),
        ((array, 0.5), {"dim": "member"}, "named dimensions"),
        ((array[:0], 0.5), {}, "no run"),
        ((array[array[:, 0, 0] > 0], 0.5), {}, "compute_chunk_sizes"),
        ((1j * array, 0.5), {}, "real numbers"),
        ((xr.Dataset(), 0.5), {}, "Dataset"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            otq.dask.quantile(*arguments, **keywords)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_on_a_cluster(runs):
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **FREE_PORT)
    with cluster, Client(cluster) as client:
        array = da.from_array(runs, (50, 2, 5))
        for source in (array, array.persist(), 1 * array.persist()):
            assert_array_equal(otq.dask.quantile(source, LEVELS).compute(), expected(runs))
        with pytest.warns(otq.StreamOrderWarning):
            otq.dask.quantile(da.arange(1000, chunks=100), 0.5).compute()

        results = []
        for executor in (None, client.get_executor()):
            ot.RandomGenerator.SetSeed(0)
            algo = otq.QuantileSimulationAlgorithm(ot.SymbolicFunction("x", "x^2"), ot.Normal(), 0.9)
            algo.setBlockSize(50)
            algo.setExecutor(executor)
            algo.run()
            results.append(algo.getResult().getQuantile())
        assert results[0] == results[1]


def test_several_dimensions_of_runs_by_position(rng):
    array = xr.DataArray(rng.normal(size=(30, 4, 20)), dims=["member", "x", "year"]).chunk(member=7, year=8)
    flat = array.transpose("member", "year", "x").values.reshape(600, 4)
    assert_array_equal(otq.dask.quantile(array, LEVELS, ["member", "year"]), expected(flat))
    assert_array_equal(otq.dask.quantile(array.data, LEVELS, (0, -1)), expected(flat))
    assert otq.dask.quantile(array.variable, 0.5, "year").dims == ("member", "x")
    assert otq.dask.quantile(array, 0.5, ...).shape == ()
    with pytest.raises(ValueError, match="Rename"):
        otq.dask.quantile(array.rename(x="quantile"), 0.5)
    with pytest.raises(TypeError, match="to_numpy"):
        otq.dask.quantile(array[0].to_pandas(), 0.5)


@pytest.mark.parametrize("levels", [0.5, LEVELS])
def test_dataset_as_in_xarray(runs, levels):
    variables = {
        "h": (("member", "x", "y"), runs[:20]),
        "peak": ("member", runs[:20, 0, 0]),
        "bed": ("x", runs[0, :, 0]),
    }
    dataset = xr.Dataset(variables, {"x": [1, 2, 4, 8]})
    result = otq.dask.quantile(dataset.chunk(member=7), levels, "member")
    xr.testing.assert_allclose(result.compute(), dataset.quantile(levels, "member", method="hazen"))


def test_interval_shares_the_pass(runs):
    made = []
    array = da.from_delayed(dask.delayed(lambda: made.append(1) or runs)(), runs.shape, float)
    _, ends = dask.compute(otq.dask.quantile(array, 0.5), otq.dask.confidenceInterval(array, 0.5, confidence=0.8))
    interval = fed(runs.reshape(300, -1), 0.5).getConfidenceInterval(confidence=0.8)
    assert_array_equal(np.reshape(ends, (2, -1)), [interval.getLowerBound(), interval.getUpperBound()])
    assert made == [1]
