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


@pytest.mark.filterwarnings("ignore::otrmquantile.FailedRunWarning")
@pytest.mark.usefixtures("full_chains")
def test_external_solver(tmp_path, rng, capsys):
    main, folder = functions("external_solver.py")["main"], tmp_path / "my study; $(true)"
    main(folder)
    report = capsys.readouterr().out
    assert printed_quantile(report) == pytest.approx(true_quantile(rng), rel=0.01)
    failed = len(list(folder.glob("run-*"))) - len(list(folder.glob("run-*/output.txt")))
    assert f"24 runs, of which {failed} failed" in report
    main(folder)
    resumed, again = capsys.readouterr().out.split("\n", 1)
    assert (resumed[:7], again) == ("Resumed", report)
    assert {row[0] for row in list(csv.reader((folder / "runs.csv").read_text().splitlines()))[1:]} == {
        path.name for path in folder.glob("run-*")
    }
    assert len(list(folder.glob("run-*"))) == 24


@pytest.mark.filterwarnings("ignore::otrmquantile.FailedRunWarning", "ignore::otrmquantile.SurrogateWarning")
def test_run_by_hand(tmp_path, rng, capsys):
    main = edited("run_by_hand.py", RANDOM_FAILURES=True)  # the third run fails, whatever its inputs
    finished, upcoming = tmp_path / "finished.csv", tmp_path / "next.csv"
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
    report = capsys.readouterr().out
    assert printed_quantile(report) == pytest.approx(true_quantile(rng), rel=0.01)
    assert 1 < float(report.split("It is below ")[-1].split()[0]) / printed_quantile(report) < 1.02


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


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1.013;30;2", r"line 2: flow is '1.013', which is ambiguous.*DECIMAL_MARK = '\.'"),
        ("900;215;2", "line 2: friction is 215, outside"),
        ("900;21;2\n900;21;4", "two outputs"),
    ],
)
def test_doubtful_files_name_the_cause(tmp_path, rows, cause):
    (tmp_path / "runs.csv").write_text(f"flow;friction;height\n{rows}")
    with pytest.raises(SystemExit, match=cause):
        functions("run_by_hand.py")["main"](tmp_path / "runs.csv", tmp_path / "next.csv")


def test_a_run_to_come_is_not_a_failure(tmp_path, capsys):
    main, finished, upcoming = functions("run_by_hand.py")["main"], tmp_path / "finished.csv", tmp_path / "next.csv"
    finished.write_text("flow,friction,height\n900,21,2.5\n950,30,failed\n2500,22,\n800,25,2.1\n700,35,\n700,35,1.6")
    main(finished, upcoming)
    report = capsys.readouterr().out
    assert report.startswith("Line 4 has no height yet. If it failed, write failed.\n4 finished runs")
    assert "Quantile" not in report
    assert upcoming.read_text().split() == ["flow,friction,height", "2500.0,22.0,"]


def write_vtu(path, value, time=None, shift=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    fields = {"heat": np.full(3, float(value))}, {"stress": [np.full(1, float(value))]}
    meshio.Mesh(np.eye(3) + shift, [("triangle", [[0, 1, 2]])], *fields).write(path)
    if time is not None:
        array = f'<DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time}</DataArray>'
        path.write_text(path.read_text().replace("<Piece", f"<FieldData>{array}</FieldData><Piece"))


def median_and_runs(folder, **options):
    functions("vtu_folder.py")["main"](folder, "heat", folder / "maps.vtu", **options)
    maps = meshio.read(folder / "maps.vtu").point_data
    return maps["heat_q0.5"][0], maps["heat_runs"][0]


@pytest.mark.parametrize(
    "layout",
    [
        "run{run}_{step:04}",
        "run{run}.{step:04}",
        "{run}/out_{step}",
        "q{run}-{step}",
        "{run}/VTK/a_{step}/internal",
        "step{step}_run{run}",
        "{run}/{word}",
        "run{run}_{word}",
    ],
)
def test_time_steps_are_not_runs(tmp_path, layout):
    for run in range(5):
        for step, word in enumerate(["start", "end"]):
            write_vtu(tmp_path / f"{layout.format(run=run, step=step, word=word)}.vtu", 100 * step + run)
    with pytest.raises(SystemExit, match=r"may belong to one run.*--match"):
        median_and_runs(tmp_path)
    assert median_and_runs(tmp_path, match=layout.format(run="*", step=1, word="end") + ".vtu") == (102, 5)
    assert median_and_runs(tmp_path, all_are_runs=True) == (52, 10)


@pytest.mark.parametrize(
    "layout", ["run_{0:04}", "run{0}/out", "run{0}/out_0010", "batch{1}/run_{0}", "q1.{0}", "case1/run{0}_t5"]
)
def test_plain_runs_are_not_time_steps(tmp_path, layout):
    for run in range(5):
        write_vtu(tmp_path / f"{layout.format(run, run // 3)}.vtu", run, time=0.1)
    assert median_and_runs(tmp_path) == median_and_runs(tmp_path) == (2, 5)


@pytest.mark.parametrize("collection", [False, True])
def test_times_tell_steps_from_runs(tmp_path, collection):
    for step in range(3):
        write_vtu(tmp_path / f"out_{step}.vtu", step, time=None if collection else step / 2)
    if collection:
        entries = "".join(f'<DataSet timestep="{step / 2}" file="out_{step}.vtu"/>' for step in range(3))
        (tmp_path / "out.pvd").write_text(f'<VTKFile type="Collection"><Collection>{entries}</Collection></VTKFile>')
    with pytest.raises(SystemExit, match=r"is at the time.*--all-are-runs"):
        median_and_runs(tmp_path)
    assert median_and_runs(tmp_path, all_are_runs=True) == (1, 3)


def test_pieces_are_one_run(tmp_path):
    for run in range(5):
        for part in range(2):
            write_vtu(tmp_path / f"run{run}" / f"run{run}_{part}.vtu", 10 * part + run, shift=part)
        pieces = "".join(f'<Piece Source="run{run}/run{run}_{part}.vtu"/>' for part in range(2))
        (tmp_path / f"run{run}.pvtu").write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    assert median_and_runs(tmp_path) == (2, 5)
    functions("vtu_folder.py")["main"](tmp_path, "stress", tmp_path / "maps.vtu")
    maps = meshio.read(tmp_path / "maps.vtu")
    assert_allclose(np.concatenate(maps.cell_data["stress_q0.5"]), [2, 12])
    assert_allclose(maps.points[maps.cells_dict["triangle"]], [np.eye(3), np.eye(3) + 1])
    (tmp_path / "run3" / "run3_1.vtu").unlink()
    with pytest.raises(SystemExit, match=r"run3\.pvtu: .*run3_1\.vtu"):
        median_and_runs(tmp_path)


@pytest.mark.parametrize("is_appended", [False, True])
def test_arrays_are_matched_by_name_and_a_truncated_file_is_refused(tmp_path, is_appended):
    appended = bytearray()

    def array(name, values, kind="Float64", components=1):
        tag = f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}"'
        if not is_appended:
            return f'{tag} format="ascii">{" ".join(map(str, values))}</DataArray>'
        offset, data = len(appended), np.array(values, kind.lower()).tobytes()
        appended.extend(np.uint32(len(data)).tobytes() + data)
        return f'{tag} format="appended" offset="{offset}"/>'

    def piece(**fields):
        cells = array("connectivity", [0], "Int64") + array("offsets", [1], "Int64") + array("types", [1], "UInt8")
        return (
            f'<Piece NumberOfPoints="1" NumberOfCells="1"><Points>{array("x", [0, 0, 0], components=3)}</Points>'
            f"<Cells>{cells}</Cells><PointData>{''.join(array(name, [x]) for name, x in fields.items())}</PointData>"
            "</Piece>"
        )

    def heat_of(*pieces, length=None):
        start = '<VTKFile type="UnstructuredGrid" version="0.1" byte_order="LittleEndian">'
        data = f"{start}<UnstructuredGrid>{''.join(pieces)}</UnstructuredGrid>".encode()
        data += b'<AppendedData encoding="raw">_' + appended + b"</AppendedData>" if is_appended else b""
        (tmp_path / "run.vtu").write_bytes((data + b"</VTKFile>")[:length])
        template = functions("vtu_folder.py")
        return template["field_of"](template["read_mesh"](tmp_path / "run.vtu"), "heat", False).tolist()

    assert heat_of(piece(heat=1, speed=70), piece(speed=80, heat=2)) == [1, 2]
    with pytest.raises(ValueError, match="do not all have the same PointData"):
        heat_of(piece(heat=1), piece(speed=80))
    with pytest.raises(ValueError, match="cut short"):
        heat_of(piece(heat=1), length=-40)


@pytest.mark.parametrize("cell_type", ["VOXEL", "POLYHEDRON"])
@pytest.mark.parametrize("suffix", ["vtu", "pvtu"])
def test_what_vtk_writes(tmp_path, cell_type, suffix):
    """Two cubes, as two pieces of one file, or as two files beside that of a process with nothing."""
    from vtkmodules import vtkCommonDataModel as data
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    def text_of(value, shift):
        grid, points, heat = data.vtkUnstructuredGrid(), vtkPoints(), numpy_to_vtk(np.array([float(value)]), deep=True)
        if shift is not None:
            points.SetData(numpy_to_vtk(np.array(list(np.ndindex(2, 2, 2)), float)[:, ::-1] + shift, deep=True))
            grid.SetPoints(points)
            faces = [6, 4, 0, 2, 3, 1, 4, 4, 5, 7, 6, 4, 0, 1, 5, 4, 4, 2, 6, 7, 3, 4, 0, 4, 6, 2, 4, 1, 3, 7, 5]
            ids = vtkIdList()
            for index in range(8) if cell_type == "VOXEL" else faces:
                ids.InsertNextId(index)
            grid.InsertNextCell(getattr(data, f"VTK_{cell_type}"), ids)
            heat.SetName("heat")
            grid.GetCellData().AddArray(heat)
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        if suffix == "vtu":
            writer.SetDataModeToAscii()  # so that two pieces can be put in one file as text
        writer.WriteToOutputStringOn()
        writer.Write()
        return writer.GetOutputString()

    for run in range(5):
        first, second = text_of(run, 0), text_of(10 + run, 2)
        if suffix == "vtu":
            piece = second[second.index("<Piece") : second.index("</UnstructuredGrid>")]
            (tmp_path / f"run{run}.vtu").write_text(first.replace("</UnstructuredGrid>", f"{piece}</UnstructuredGrid>"))
            continue
        for part, text in enumerate([text_of(0, None), first, second]):
            (tmp_path / f"run{run}_{part}.vtu").write_text(text)
        pieces = "".join(f'<Piece Source="run{run}_{part}.vtu"/>' for part in range(3))
        (tmp_path / f"run{run}.pvtu").write_text(f"<VTKFile><PUnstructuredGrid>{pieces}</PUnstructuredGrid></VTKFile>")
    template = functions("vtu_folder.py")
    template["main"](tmp_path, "heat", tmp_path / "maps.vtu")
    maps = template["read_mesh"](tmp_path / "maps.vtu")
    assert template["field_of"](maps, "heat_q0.5", False).tolist() == [2, 12]
    assert [maps.GetCell(cell).GetNumberOfFaces() for cell in (0, 1)] == [6, 6]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(("name", "start"), [("netcdf_ensemble.py", "cluster"), ("in_transit.py", "start_cluster")])
def test_the_dashboard_takes_a_free_port(name, start):
    start = functions(name)[start]
    maker = start.__globals__[key := "LocalCluster" if "LocalCluster" in start.__globals__ else "Client"]
    start.__globals__[key] = lambda **options: maker(**options | {"n_workers": 0})
    with start() as started:
        server = getattr(started, "cluster", started).scheduler.http_server
        assert server.address == "127.0.0.1"
        assert server.port != 8787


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
    stored = np.where(np.arange(30)[:, None, None] % 2, 9.969209968386869e36, -5.0)  # never written, or invalid
    times = np.arange("2030-01-01", "2030-01-04", dtype="datetime64[D]").astype("datetime64[ns]")
    attributes = {"units": "mm", "valid_range": [0, 1], "grid_mapping": "crs"}
    rain = xr.DataArray(
        np.where(np.isnan(runs), stored, runs), {"time": times}, ["member", "time", "x"], attrs=attributes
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
