"""The study templates, run as their users would."""

import csv
import runpy
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import xarray as xr
from helpers import LEVELS, empirical
from numpy.testing import assert_allclose

TEMPLATES = Path(__file__).parents[1] / "python_examples" / "templates"

pytestmark = pytest.mark.slow


def height(flow, friction):
    return (flow / (friction * 300 * 0.001**0.5)) ** 0.6


def true_quantile(rng):
    return np.quantile(height(rng.lognormal(7, 0.5, 10**6), rng.uniform(20, 40, 10**6)), 0.95)


def script(name, *arguments):
    done = subprocess.run([sys.executable, TEMPLATES / name, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def functions(name):
    return runpy.run_path(str(TEMPLATES / name))


def printed_quantile(text):
    return float(text.split("Quantile 0.95: ")[-1].split(",")[0])


def test_external_solver(tmp_path, rng):
    folder = tmp_path / "my study; $(true)"
    report = script("external_solver.py", folder)
    assert printed_quantile(report) == pytest.approx(true_quantile(rng), rel=0.01)
    failed = len(list(folder.glob("run-*"))) - len(list(folder.glob("run-*/output.txt")))
    assert f"24 runs, of which {failed} failed" in report
    resumed, again = script("external_solver.py", folder).split("\n", 1)
    assert (resumed[:7], again) == ("Resumed", report)
    assert {row[0] for row in list(csv.reader((folder / "runs.csv").read_text().splitlines()))[1:]} == {
        path.name for path in folder.glob("run-*")
    }
    assert len(list(folder.glob("run-*"))) == 24


@pytest.mark.filterwarnings("ignore::otrmquantile.FailedRunWarning", "ignore::otrmquantile.SurrogateWarning")
def test_run_by_hand(tmp_path, rng, capsys):
    main, finished, upcoming = functions("run_by_hand.py")["main"], tmp_path / "finished.csv", tmp_path / "next.csv"
    rows, batches = ["flow;friction;height"], []
    while not batches or batches[-1]:
        main(finished, upcoming)
        points = [list(map(float, row[:2])) for row in list(csv.reader(upcoming.read_text().splitlines()))[1:]]
        batches.append(len(points))
        for flow, friction in points:
            output = "failed" if len(rows) == 3 else f"{height(flow, friction):.6g}"
            rows.append(f"{flow:.6g};{friction:.6g};{output}".replace(".", ","))
        finished.write_text("\n".join(rows), encoding="utf-8-sig")
    assert batches == [8, 4, 4, 4, 4, 0]
    assert printed_quantile(capsys.readouterr().out) == pytest.approx(true_quantile(rng), rel=0.01)


def edited(name, **constants):
    """The template's main function, with other constants."""
    main = functions(name)["main"]
    main.__globals__.update(constants)
    return main


def test_a_wrong_reader_costs_one_run(tmp_path):
    with pytest.raises(SystemExit, match="1 outputs, and OUTPUTS names 2"):
        edited("external_solver.py", OUTPUTS=["height", "speed"], COMMAND=[sys.executable, "toy_solver.py"])(tmp_path)
    assert len(list(tmp_path.glob("run-*/output.txt"))) == 1


@pytest.mark.filterwarnings("ignore::otrmquantile.SurrogateWarning")
def test_rounded_and_own_runs_keep_to_the_budget(tmp_path):
    main = edited(
        "run_by_hand.py", OUTPUTS=["height", "load"], COLUMNS=["flow", "friction", "height", "load"], BUDGET=14
    )
    finished, upcoming = tmp_path / "finished.csv", tmp_path / "next.csv"
    rows, points = ["flow,friction,height,load"], [(1000, 30)]
    while points:
        for flow, friction in points:
            flow, friction = float(f"{flow:.2g}"), float(f"{friction:.2g}")
            rows.append(f"{flow},{friction},{height(flow, friction)},{flow * friction}")
        finished.write_text("\n".join(rows))
        main(finished, upcoming)
        points = [tuple(map(float, row[:2])) for row in list(csv.reader(upcoming.read_text().splitlines()))[1:]]
    assert len(set(rows)) == 15
    before = upcoming.read_bytes()
    with pytest.raises(SystemExit, match="no file"):
        main(tmp_path / "finshed.csv", upcoming)
    assert (upcoming.read_bytes(), "usage" in script("run_by_hand.py", "--help")) == (before, True)


PLAIN = "flow,friction,height\n1013.5,30,2.25\n900,21.5,3\n"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace(".", ",").encode("utf-16"),
        ("sep=;\r\nCrue d'été\r\n" + PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n;;\r\n")).encode(
            "cp1252"
        ),
        b'Height, note, "Friction", Flow,\n\n2.25,"a, b",30,1.0135E+03,\n3,,21.5,900\n,,25,800\n',
        (PLAIN + "flow,friction,height\n").encode(),
        PLAIN.replace("\n", "\r").encode("utf-16-be"),
        b'note,flow,friction,height\n",1013.5,30,2.25\n",900,21.5,3\n',
        b'flow,friction,height,note\n1013.5,30,2.25,"12 inch\n900,21.5,3,fine\n',
        b"run,flow,friction,height\n1,1013.5,30,2.25\n#2,800,25,2\n3,900,21.5,3\nmean,956.75,25.75,2.625\n",
        b"flow (m3/s),friction [-],height (m)\nm3/s,-,m\n1.0135D+03,30,2.25\n900,21.5,3\n",
    ],
    ids=[
        "byte-order mark",
        "tabs in UTF-16",
        "French",
        "rearranged",
        "header repeated",
        "bare UTF-16",
        "dittos",
        "quote",
        "no runs",
        "units",
    ],
)
def test_spreadsheets_give_the_same_runs(tmp_path, data):
    (tmp_path / "runs.csv").write_bytes(data)
    assert functions("run_by_hand.py")["read_runs"](tmp_path / "runs.csv") == ([[1013.5, 30], [900, 21.5]], [2.25, 3])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace(".", ","), "line 2 has more cells"),
        (PLAIN.replace("1013.5", '"1,013"'), "line 2: flow is '1,013'"),
        ("flow;friction;height\n1.013;30;2,25\n", "line 2: height is '2,25'.*one kind of decimal mark"),
        (PLAIN.replace("21.5", "215"), "line 3: friction is 215, outside"),
        (PLAIN.replace("2.25", "#DIV/0!"), "line 2: height"),
        (PLAIN.replace("friction", "ks"), "no line names each of the columns"),
        (PLAIN + "900,21.5,4\n", "two outputs"),
        ("flow,friction,height,note\n1013.5,30,2.25,ok\n900,21.5,3,1469\n", "line 3: is 3,1469 one number"),
    ],
)
def test_doubtful_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(SystemExit, match=cause):
        functions("run_by_hand.py")["main"](tmp_path / "runs.csv", tmp_path / "next.csv")


def test_vtu_folder(tmp_path, rng, capsys):
    main, points = functions("vtu_folder.py")["main"], rng.random((5, 3))
    cells = [("triangle", [[0, 1, 2], [1, 2, 3]]), ("line", [[3, 4]])]
    speeds, stresses = rng.random((30, 5, 3)), rng.random((30, 3))
    for run, (speed, stress) in enumerate(zip(speeds, stresses, strict=True)):
        meshio.Mesh(points, cells, {"speed": speed}, {"stress": np.split(stress, [2])}).write(tmp_path / f"{run}.vtu")
    output = tmp_path / "maps.vtu"
    main(tmp_path, "speed", output)
    assert_allclose(meshio.read(output).point_data["speed_q0.95"], np.quantile(speeds, 0.95, axis=0, method="hazen"))
    main(tmp_path, "stress", output)
    assert_allclose(np.concatenate(meshio.read(output).cell_data["stress_q0.5"]), np.median(stresses, axis=0))

    (tmp_path / "more").mkdir()
    (tmp_path / "3.vtu").rename(tmp_path / "more" / "3.vtu")
    main(tmp_path, "speed", tmp_path / "other.vtu", magnitude=True)
    assert_allclose(
        meshio.read(tmp_path / "other.vtu").point_data["speed_magnitude_q0.5"],
        np.median(np.linalg.norm(speeds, axis=2), axis=0),
    )
    assert "it takes 72" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="would be overwritten"):
        main(tmp_path, "speed", tmp_path / "0.vtu")
    with pytest.raises(SystemExit, match="no field 'heat'"):
        main(tmp_path, "heat", output)
    meshio.Mesh(points[::-1], cells, {"speed": speeds[0]}).write(tmp_path / "7.vtu")
    with pytest.raises(SystemExit, match="mesh is not that of"):
        main(tmp_path, "speed", output)
    (tmp_path / "7.vtu").write_text("<VTKFile")
    with pytest.raises(SystemExit, match=r"7\.vtu: it cannot be read"):
        main(tmp_path, "speed", output)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # on importing netCDF4
def test_netcdf_ensemble(tmp_path, rng):
    runs = rng.random((30, 3, 4))
    runs[:, :, 0] = np.nan
    times = np.arange("2030-01-01", "2030-01-04", dtype="datetime64[D]").astype("datetime64[ns]")
    attributes = {"units": "mm", "valid_range": [0, 1], "grid_mapping": "crs"}
    rain = xr.DataArray(
        np.nan_to_num(runs, nan=9.969209968386869e36), {"time": times}, ["member", "time", "x"], attrs=attributes
    )
    ensemble = xr.Dataset({"rain": rain.transpose("time", "member", "x"), "crs": ((), 0, {"epsg": 2154})})
    ensemble.to_netcdf(tmp_path / "in.nc", encoding={"rain": {"_FillValue": None}})
    script("netcdf_ensemble.py", tmp_path / "in.nc", "rain", tmp_path / "out.nc")
    result = xr.load_dataset(tmp_path / "out.nc")
    assert (result.rain.dims, result.rain.units, list(result.time)) == (
        ("quantile", "time", "x"),
        "mm",
        list(rain.time),
    )
    assert_allclose(result.rain, empirical(runs, LEVELS))
    assert_allclose(result.rain_lower[1], np.sort(runs, axis=0)[9])  # the 10th of 30 runs, for the median
    assert (result[result.rain_upper.grid_mapping].epsg, "valid_range" in result.rain.attrs) == (2154, False)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_in_transit(tmp_path):
    assert "Making 80 runs" in script("in_transit.py", tmp_path)
    solve, maps = functions("in_transit.py")["solve"], xr.load_dataset(tmp_path / "quantiles.nc")
    assert (maps.runs == 80).all()
    assert_allclose(maps["quantile"][2], empirical([list(solve(run, slice(None))) for run in range(80)], 0.95))
