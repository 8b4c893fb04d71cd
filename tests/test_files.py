"""The file format."""

import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from campaigns import campaign
from helpers import ends, fed, mixed_runs, quantiles
from numpy.testing import assert_allclose, assert_array_equal
from sur_helpers import lognormal, lognormal_quantile

import otrmquantile as otq

FORMAT_1 = Path(__file__).parent / "format_1"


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
        (header(version=2), "version 2.*newer release"),
        (header(format="other"), "not an otrmquantile file"),
        (header(kind="SURPercentileAlgorithm"), "written by SURPercentileAlgorithm"),
        (header(dimension=10**12), "damaged"),
        (header(levels=[0.5]), "damaged"),
        (lambda members: {"header.json": None}, "not an otrmquantile file"),
        (lambda members: {"state/tails.npy": None}, "damaged"),
        (array("markers", np.zeros(1)), "damaged.*shape"),
        (array("counts", np.array([print], dtype=object)), "damaged.*pickle"),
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


def test_format_1_estimators_open():
    """The first had the values 1 to 30 in one cell, and 1 to 200 in the other, whose median was no longer exact."""
    estimator = otq.IterativeQuantile.Load(FORMAT_1 / "estimator.otq")
    assert (list(estimator.getCounts()), list(estimator.getDescription())) == ([30, 200], ["h[0]", "h[1]"])
    assert_allclose(quantiles(estimator), [[15.5, 104.96097606298311], [30, 198.5]])
    assert otq.IterativeQuantile.Load(FORMAT_1 / "paper_scheme.otq").getQuantile()[0] == 0.75


@pytest.mark.parametrize(("kind", "saved", "total"), [("streaming", 60, 120), ("SUR", 9, 12)])
def test_format_1_checkpoints_resume(path, kind, saved, total):
    shutil.copy(FORMAT_1 / f"{kind.lower()}.otq", path)
    algo = campaign(kind, lognormal, Checkpoint=path)
    assert algo.getResult().getCallsNumber() == saved
    algo.run()
    assert len(algo.model.inputs) == total - saved
    assert algo.getResult().getQuantile()[0] == pytest.approx(lognormal_quantile(0.9), rel=0.05)
