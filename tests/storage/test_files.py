"""The file format."""

import io
import json
import zipfile

import numpy as np
import openturns as ot
import pytest
from campaigns import campaign
from helpers import ends, fed, mixed_runs, quantiles
from numpy.testing import assert_array_equal

import otrmquantile as otq


@pytest.fixture
def path(tmp_path):
    return tmp_path / "estimator.otq"


@pytest.mark.parametrize("scheme", [None, "KARM", otq.RobbinsMonroScheme("linear", 2.0, plannedSize=400)])
@pytest.mark.parametrize("before", [0, 20, 100, 300])
def test_loaded_estimator_goes_on_to_the_same_bits(rng, path, scheme, before):
    runs, options = mixed_runs(rng, 400, 8), {"scheme": scheme, "nanPolicy": "omit"}
    fed(runs[:before], **options).save(path)
    loaded = otq.IterativeQuantile.Load(str(path))
    loaded.increment(runs[before:])
    assert_array_equal(quantiles(loaded), quantiles(fed(runs, **options)))
    assert (loaded.getScheme(), loaded.getIterationNumber()) == (fed(runs, **options).getScheme(), 400)
    if scheme is None:
        assert_array_equal(ends(loaded, 0.95), ends(fed(runs, **options), 0.95))


@pytest.mark.parametrize("mesh", [ot.IntervalMesher([2, 1]).build(ot.Interval(2)), ot.Mesh(ot.Sample(6, 3))])
def test_labels_are_kept(rng, path, mesh):
    estimator = fed(rng.random((5, 12)), [0.9, 0.1])
    estimator.setMesh(mesh)
    estimator.setDescription(['<u> "é"', "v\n"])
    estimator.setName("wind")
    estimator.save(path)
    loaded = otq.IterativeQuantile.Load(path)
    assert (loaded.getMesh(), loaded.getName(), list(loaded.getLevels())) == (mesh, "wind", [0.9, 0.1])
    assert loaded.getDescription() == estimator.getDescription()


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (members | change(members)).items():
            if data is not None:
                archive.writestr(name, data)


def header(**changes):
    return lambda members: {"header.json": json.dumps(json.loads(members["header.json"]) | changes)}


def array(name, values):
    file = io.BytesIO()
    np.save(file, values)
    return lambda members: {f"state/{name}.npy": file.getvalue()}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (header(version=99), "version 99.*newer release"),
        (header(format="other"), "not an otrmquantile file"),
        (header(kind="SURPercentileAlgorithm"), "written by SURPercentileAlgorithm"),
        (header(dimension=10**12), "damaged"),
        (header(knotsNumber=40), "damaged"),
        (lambda members: {"header.json": None}, "not an otrmquantile file"),
        (lambda members: {"state/gaps.npy": None}, "damaged"),
        (array("values", np.zeros(1)), "damaged.*shape"),
        (array("settled", np.array([print], dtype=object)), "damaged.*pickle"),
        (array("settled", np.uint32([7])), "damaged.*contradict"),
        (array("waiting", np.uint8([200])), "damaged.*contradict"),
        (array("open_bins", np.zeros((1, 4), np.uint8)), "damaged.*contradict"),
        (array("queue", np.full((15, 1), np.nan)), "damaged.*contradict"),
    ],
)
def test_altered_file_is_refused(path, change, cause):
    fed([1, 2, 3]).save(path)
    rewrite(path, change)
    with pytest.raises(ValueError, match=cause):
        otq.IterativeQuantile.Load(path)


def test_truncated_flipped_and_foreign_files(path):
    fed(np.arange(20)).save(path)
    whole = path.read_bytes()
    flipped = whole.replace(np.float64(17).tobytes(), np.float64(71).tobytes())
    for data in (b"", whole[:3], whole[: len(whole) // 2], whole[:-1], flipped, b"x,y\n1,2\n"):
        path.write_bytes(data)
        for opening in (otq.IterativeQuantile.Load, lambda path: campaign("streaming", Checkpoint=path)):
            with pytest.raises(
                ValueError, match=r"not an otrmquantile file" if b"x,y" in data else "damaged|written by"
            ):
                opening(path)
        assert path.read_bytes() == data
