import csv
import io

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pointwise_ocp as ocp
from pointwise_ocp.model.observations import merge_repeats


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "sensors.csv"

    def read(content, dimension=2, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ocp.read_observations(path, dimension, **options)

    return read


NUMBERS = st.floats(-900, 900, allow_subnormal=False)
NAMES = st.text('abcÄß°;,\t "=<', max_size=8).map(str.strip)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(
    rows=st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS, NAMES), min_size=1, max_size=4),
    order=st.permutations(range(5)),
    delimiter=st.sampled_from(",;\t"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    titles=st.sampled_from(
        ["x|y|target|name|notes", "X [mm]|Y [mm]|TARGET (°C)| Name |No.", "x_m|y / m|Target in K|Sensor|"]
    ),
    preamble=st.sampled_from(["", "Sensors of plate 7\n\n", "sep=;\n", "positions, x, y\n"]),
)
def test_any_way_of_saving_gives_the_same_sensors(
    read, rows, order, delimiter, mark, encoding, line_end, titles, preamble
):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow([titles.split("|")[k] for k in order])
    for *numbers, name in rows:
        cells = [*(f"{number:.17e}".replace(".", mark) for number in numbers), name, "ok"]
        writer.writerows([[cells[k] for k in order], [""] * 5, []])
    found = read((preamble + text.getvalue()).replace("\n", line_end).encode(encoding))
    assert np.column_stack([found.points, found.targets]).tolist() == [list(row[:3]) for row in rows]
    assert list(found.names) == [row[3] for row in rows]


@given(
    st.binary(max_size=60) | st.text('xy,;target\n"1.e-', max_size=40).map(lambda body: f"x,y,target\n{body}".encode())
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_any_bytes_give_sensors_or_our_error(read, content):
    try:
        assert np.isfinite(read(content).points).all()
    except ocp.InputError as error:
        assert "sensors.csv" in str(error)


@pytest.mark.parametrize(
    ("content", "options", "target"),
    [
        ("x;y;target\n0,5;0,5;1,234", {}, 1.234),
        ("x;y;target\n0,5;0,5;1.234,5", {}, 1234.5),
        ('x,y,target\n0.5,0.5,"1,234.5"', {}, 1234.5),
        ("x;y;target\n0,5;0,5;−1\u202f234,5", {}, -1234.5),
        ("x;y;target\n1;2;1,234", {"decimal": ","}, 1.234),
        ("x;y;target\n1;2;1,234", {"decimal": "."}, 1234),
        ("# x, y, target\n 1,   2,   1.234", {}, 1.234),
        ("x,y,z,target,\nmm,mm,mm,°C\n1,2,0,7,\n# checked", {}, 7),
    ],
)
def test_spellings(read, content, options, target):
    found = read(content, **options)
    assert found.targets.tolist() == [target] and found.points.shape == (1, 2)


def test_optional_columns_and_blank_cells(read):
    found = read("name,x,y,z,target,weight,lower,upper\nA,1,2,3,4,,,\n007,1,2,4,,,-1,5\n", 3)
    assert found.names == ("A", "007") and found.weights.tolist() == [1, 0]
    assert (found.lower.tolist(), found.upper.tolist()) == ([-np.inf, -1], [np.inf, 5])


def test_doubts_are_voiced(read):
    with pytest.warns(ocp.InputWarning, match="'wieght' is ignored"):
        read("x,y,target,wieght\n1,2,3,4")
    with pytest.warns(ocp.InputWarning, match=r"'Max \[K\]' is ignored. If it is a bound"):
        read("x,y,target,Max [K]\n1,2,3,4")
    with pytest.warns(ocp.InputWarning, match="row 3 is skipped as a comment"):
        assert read("name,x,y,target\n#1,1,2,3\n#b,4,5,6\n# moved, see log").names == ("#1",)
    content = "x,y,target,name\n1,2,3,Čidlo".encode("cp1250")
    with pytest.warns(ocp.InputWarning, match="Windows-1252"):
        read(content)
    assert read(content, encoding="cp1250").names == ("Čidlo",)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.1,0.2,3", "no header row"),
        ("x,y,temperature\n1,2,3", "no column target among x, y, temperature"),
        ("x,y,X,target\n1,2,3,4", "'x' and 'X' both mean x"),
        ("x [mm],y [m],target\n1,2,3", "mix the units m and mm"),
        ("x,y,target\nmm,m,K\n1,2,3", "row 2: the columns mix the units m and mm"),
        ("x,y\n1,2\n\nx,y\n3,4", "row 4, column 'x': 'x' is not a number"),
        ("x,y,target", "no rows"),
        ("x,y,target\n1,2,3\n#N/A,2,3", "'#N/A' is not a number"),
        ("name,x,y,target\nA,1,2,3\nB,-2,1,1\nTotal,-1,3,4", "row 4: 'Total' looks like a summary"),
        ("x,y,target\n1,2,3\n\n1,,3", "row 4, column 'y': the cell is empty"),
        ("x,y,target\n1,2,NaN", "row 2, column 'target': 'NaN' is not a number"),
        ("x,y,target\n1,2,80 °C", "no unit"),
        ("x,y,target\n0,1,0,2,3", "row 2: there are more cells"),
        ("x;y;target\n1;2;1,234", "ambiguous"),
        ("x;y;target\n0,5;2;1.234", "ambiguous"),
        ("x,y,target,weight\n1,2,3,-1", "row 2 .*negative"),
        ('x,y,target,name\n1,2,3,"a\n4,5,6,b\n', "row 2: a quotation mark is not closed"),
        ("x,y,target\n" + "1,2,3\n" * 100_001, "more than 100,000 points"),
        (b"\xd0\xcf\x11\xe0....", "old or encrypted Excel"),
        (b"PK\x03\x04 cut off", "no readable .xlsx"),
        (b"", "empty"),
    ],
    ids=lambda case: str(case)[:25],
)
def test_refusals(read, content, message):
    with pytest.raises(ocp.InputError, match=message):
        read(content)


def test_points_that_are_only_read(read):
    found = read("probes, x, y\nid,x,y,note\n1,1,2,left\n2,3,4,right\n")
    assert found.points.tolist() == [[1, 2], [3, 4]] and np.isnan(found.targets).all()
    with pytest.warns(ocp.InputWarning, match="only read, and 'temperature' is ignored"):
        assert len(read("x,y,temperature\n1,2,3", require_targets=False)) == 1


def test_observations_take_their_own_arrays_and_a_table_with_blanks():
    text = "name,x,y,target,weight,lower,upper\n12,1,2,3,,,\n,1,3,,,0,\n14,1,4,,,,\n"
    for table in (pandas.read_csv(io.StringIO(text)), pandas.read_csv(io.StringIO(text)).convert_dtypes()):
        first = ocp.Observations(
            table[["x", "y"]], *(table[key] for key in ("target", "weight", "lower", "upper", "name"))
        )
        for found in (first, ocp.Observations(**vars(first))):
            assert found.names == ("12", "", "14") and found.weights.tolist() == [1, 0, 0]
            np.testing.assert_equal(
                [found.targets, found.lower, found.upper], [[3, np.nan, np.nan], [-np.inf, 0, -np.inf], [np.inf] * 3]
            )


def test_no_points_at_all_need_a_dimension():
    none = ocp.Observations(np.empty((0, 3)))
    assert len(none) == 0 and none.misfit_cost(np.empty(0)) == 0 and merge_repeats(none, 1).points.shape == (0, 3)
    with pytest.raises(ocp.InputError, match="points is empty"):
        ocp.Observations([])
