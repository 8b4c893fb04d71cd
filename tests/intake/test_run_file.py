"""Runs from a CSV file, as spreadsheets and people save one."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import otrmquantile as otq

TABS = "flow\tfriction\theight\n"
PLAIN = "flow,friction,height\n1013.5,30,2.25\n900,21.5,3\n"


def read(path, mark=None):
    file = otq.RunFile(path, ["flow", "friction"], "height", mark)
    return np.hstack([file.getInputSample(), file.getOutputSample()]).tolist()


@pytest.mark.filterwarnings("ignore:.* are left out")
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
        b"# flow   friction  height (m)\n1013.5  30  2.25\n  900  21.5  3\n",
        b"note,flow,friction,height\n#N/A,1013.5,30,2.25\n,900,21.5,3\n",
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
        "blanks",
        "an error in another column",
    ],
)
def test_spreadsheets_give_the_same_runs(tmp_path, data):
    (tmp_path / "runs.csv").write_bytes(data)
    assert read(tmp_path / "runs.csv") == [[1013.5, 30, 2.25], [900, 21.5, 3]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace(".", ","), "line 2 has more cells"),
        (PLAIN.replace("1013.5", '"1,013"'), "line 2: flow is '1,013'"),
        ("flow;friction;height\n1013.5;30;2,25\n", "line 2: height is '2,25'.*one kind of decimal mark"),
        ("flow;friction;height\n1.013;30;2,25\n", "line 2: flow is '1.013', which is ambiguous"),
        ("flow;friction;height\n1.013;30;2\n", "line 2: flow is '1.013', which is ambiguous.*decimalMark"),
        (TABS + "1,008\t30\t2.25\n", r"line 2: flow is '1,008', which is ambiguous.*points.*Write 1008 .* or 1\.008 "),
        (TABS + "900\t30\t2.253\n1,008\t30\t2\n", "line 3: flow is '1,008', which is ambiguous"),
        (TABS + "1,008\t30\t2\n", "line 2: flow is '1,008', which is ambiguous.*decimalMark"),
        ("cost\t" + TABS + "0.5\t1,008\t30\t2\n", "line 2: flow is '1,008', which is ambiguous.*points"),
        (PLAIN.replace("1013.5", '"1,251.6"'), "line 2: flow is '1,251.6'"),
        (PLAIN.replace("900", "#N/A"), "line 3: flow is '#N/A'"),
        (PLAIN + "#N/A,#N/A,#N/A", "line 4: flow is '#N/A'"),
        (PLAIN.replace("900", ""), "line 3: flow is ''"),
        (PLAIN.replace("900,21.5,3", "900 m3,21.5 %,3 m"), "line 3: flow is '900 m3'"),
        ("PK\x03\x04", "a workbook"),
        (PLAIN.replace("2.25", "#DIV/0!"), "line 2: height"),
        (PLAIN.replace("friction", "ks"), "Line 1 lacks 'friction': it has 'flow', 'ks', 'height'"),
        ("flow,friction,height,note\n1013.5,30,2.25,ok\n900,21.5,3,1469\n", "line 3: is 3,1469 one number"),
    ],
)
def test_doubtful_files_name_the_cause(tmp_path, text, cause):
    (tmp_path / "runs.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "runs.csv")


@pytest.mark.parametrize(
    ("row", "mark", "height"),
    [
        ("900;21,5;2,253", None, 2.253),
        ("900;21.5;2.253", None, 2.253),
        ("900;21;2,253", ",", 2.253),
        ("900;21;2.253", ".", 2.253),
        ("900;21;0,253", None, 0.253),
    ],
)
def test_three_decimals_are_read_once_the_mark_is_known(tmp_path, row, mark, height):
    (tmp_path / "runs.csv").write_text(TABS + row.replace(";", "\t"))
    assert read(tmp_path / "runs.csv", mark)[0][2] == height


@pytest.mark.parametrize(("last", "statistic"), [("10,14,18,26", "sum"), ("2.5,3.5,6,8.667", "mean")])
def test_rows_that_are_left_out_are_named(tmp_path, last, statistic):
    (tmp_path / "runs.csv").write_text(f"T,t,a,b\nK,s,m,m\n1,2,3,0\n2,3,failed,\n9,9,,\n3,4,7,12\n4,5,8,14\n{last}")
    with pytest.warns(UserWarning, match=f"line 5, as it has no b or a yet; line 8, as it is the {statistic}"):
        file = otq.RunFile(tmp_path / "runs.csv", ["t", "T"], ["b", "a"])
    assert (list(file.getLineNumbers()), list(file.getSkippedLines())) == ([3, 4, 6, 7], [2, 5, 8])
    assert_array_equal(file.getInputSample(), [[2, 1], [3, 2], [4, 3], [5, 4]])
    assert_array_equal(file.getOutputSample(), [[0, 3], [np.nan, np.nan], [12, 7], [14, 8]])
