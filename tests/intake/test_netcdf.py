"""Packed and filled values through every door, against netCDF4's own masked array."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import LEVELS, quantiles
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import otrmquantile as otq

with warnings.catch_warnings():
    warnings.simplefilter("ignore", RuntimeWarning)
    import netCDF4

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::xarray.SerializationWarning")


@st.composite
def storages(draw):
    """A type, and attributes in that type. The stored values are 0 to 9, or they are never written."""
    kind = np.dtype(draw(st.sampled_from(["u1", "i1", "i2", "u2", "i4", "f4", "f8"])))
    real = draw(st.sampled_from([np.float32, np.float64]))
    choices = {
        "scale_factor": real(draw(st.sampled_from([0.5, 0.1, -0.01]))),
        "add_offset": real(draw(st.sampled_from([-0.5, 273.15]))),
        "_FillValue": kind.type(draw(st.sampled_from([0, 9, 100]))),
        "missing_value": np.array(draw(st.sampled_from([[3], [0, 4]])), kind),
        "valid_min": kind.type(1),
        "valid_max": kind.type(8),
        "valid_range": np.array([2, 7], kind),
        "_Unsigned": "true",
    }
    names = draw(st.sets(st.sampled_from(list(choices)))) - (set() if kind.kind == "i" else {"_Unsigned"})
    if kind.itemsize == 1:
        names.add("_FillValue")  # bytes have no default fill, and releases of netCDF4 differ on that
    return kind, {name: choices[name] for name in sorted(names)}


def written(path, kind, attributes, stored, rows):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("run", rows)
        file.createDimension("cell", stored.shape[1])
        variable = file.createVariable("y", kind, ["run", "cell"], fill_value=attributes.get("_FillValue"))
        variable[: len(stored)] = stored
        variable.setncatts({name: value for name, value in attributes.items() if name != "_FillValue"})
    return path


def doors(path):
    with netCDF4.Dataset(path) as file:
        for masks, scales in (True, True), (False, True), (False, False):
            file["y"].set_auto_mask(masks)
            file["y"].set_auto_scale(scales)
            yield file["y"]
            assert (file["y"].mask, file["y"].scale) == (masks, scales)
    for options in {}, {"chunks": {"run": 7}}, {"decode_cf": False}, {"mask_and_scale": False, "chunks": {}}:
        with xr.open_dataset(path, **options) as dataset:
            yield dataset.y


def assert_every_door_gives(path, expected):
    counts, expected = (~np.isnan(expected)).sum(axis=0), np.nanquantile(expected, LEVELS, axis=0, method="hazen")
    for runs in doors(path):
        estimator = otq.IterativeQuantile(LEVELS, len(counts), nanPolicy="omit")
        estimator.increment(runs)
        assert_array_equal(estimator.getCounts(), counts)
        assert_allclose(quantiles(estimator), expected, rtol=1e-6, atol=1e-6)
        assert_array_equal(otq.dask.quantile(runs, LEVELS, nanPolicy="omit"), quantiles(estimator))


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(storage=storages())
def test_every_way_of_packing_and_filling(tmp_path, storage):
    kind, attributes = storage
    stored = np.random.default_rng(0).permuted(np.tile(np.arange(10), (2, 3)), axis=1).T.astype(kind)
    if kind.kind == "i":
        stored[0] = -5  # large, if it is unsigned
    path = written(tmp_path / "runs.nc", kind, attributes, stored, 33)
    with netCDF4.Dataset(path) as file:
        expected = file["y"][:].astype(float).filled(np.nan)
    assert_every_door_gives(path, expected)


def test_dry_runs_of_packed_rain_are_not_its_fill(tmp_path):
    stored = np.array([[1] * 6 + [0, 5, 21, 41, 61]], np.uint8).T
    path = written(tmp_path / "rain.nc", "u1", {"_FillValue": 0, "scale_factor": 0.5, "add_offset": -0.5}, stored, 11)
    assert_every_door_gives(path, np.array([[0.0] * 6 + [2, 10, 20, 30]]).T)


@pytest.mark.filterwarnings("ignore:WARNING. missing_value cannot be safely cast")
@pytest.mark.parametrize(
    ("kind", "stored", "attributes"),
    [
        ("f4", [1, 2, 3, -999], {"nodata": -999}),
        ("f4", [1, 2, 3, -999], {"missing_value": "-999"}),
        ("f4", [1, 2, 3, 1e20], {"missing_value": 1e20}),
        ("f8", [1, 2, 3, np.float32(1e20)], {"missing_value": 1e20}),
        ("i2", [0, 2, 4, -999], {"nodata": -999, "scale_factor": 0.5, "add_offset": 1.0}),
    ],
)
def test_fills_that_netcdf4_itself_overlooks(tmp_path, kind, stored, attributes):
    path = written(tmp_path / "runs.nc", kind, attributes, np.array(stored, kind)[:, None], 5)
    assert_every_door_gives(path, np.array([[1.0], [2.0], [3.0]]))


def test_the_valid_range_of_a_computed_array_drops_nothing(tmp_path):
    path = written(tmp_path / "heat.nc", "f4", {"valid_min": np.float32(150)}, np.array([[283.0], [293.0], [303.0]]), 3)
    estimator = otq.IterativeQuantile(0.5, nanPolicy="omit")
    with xr.open_dataset(path) as dataset, xr.set_options(keep_attrs=True), pytest.warns(match="out of date"):
        estimator.increment(dataset.y - 273)
    assert estimator.getQuantile()[0] == 20
