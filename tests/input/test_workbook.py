import io
import random
import re
import zipfile

import openpyxl
import pytest
import xlsxwriter

import pointwise_ocp as ocp

SHEET = "xl/worksheets/sheet1.xml"
TABLE = [["x", "y", "target", "upper"], [0.25, 0.5, 2, 7], [0.75, 0.5, 3, 8]]
FORMULAS = [TABLE[0], [0.25, 0.5, "=8*A2", 7], [0.75, 0.5, "=4*A3", 8]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "sensors.xlsx").write_bytes(content)
        return ocp.read_observations(tmp_path / "sensors.xlsx", 2, **options)

    return read


def by_openpyxl(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def by_xlsxwriter(rows, merged=(), mode="auto"):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_calc_mode(mode)
        sheet = book.add_worksheet("sensors")
        for block in merged:
            sheet.merge_range(block, None)
        for line, row in enumerate(rows):
            sheet.write_row(line, 0, row)
    return content.getvalue()


def edited(content, part, change):
    """`change` gives the part's new bytes, or None to drop it."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for name in old.namelist():
            if (data := change(old.read(name)) if name == part else old.read(name)) is not None:
                new.writestr(name, data)
    return result.getvalue()


def as_if_saved(content):
    return edited(content, "xl/workbook.xml", lambda xml: xml.replace(b' fullCalcOnLoad="1"', b""))


def test_workbooks(read):
    table = [["Plate 7"], [], [None, "Name", "X [m]", "Y [m]", "Target"], [None, 12, 0.1, "0,25", 1.234]]
    found = read(by_openpyxl(notes=[["nothing"]], sensors=table))
    assert (found.names, found.points.tolist(), found.targets.tolist()) == (("12",), [[0.1, 0.25]], [1.234])
    both = by_openpyxl(old=table, new=[["x", "y", "target"], [1, 2, 3]])
    assert read(both, sheet="new").targets.tolist() == [3]
    with pytest.raises(ocp.InputError, match="several sheets"):
        read(both)


def test_a_merged_cell_counts_in_each_row_whatever_it_hides(read):
    rows = [TABLE[0], [0.25, 0.5, 2, 1], [0.75, None, 3], [0.5, None, 4, 99], [0.1, 0.1, 5]]
    found = read(by_xlsxwriter(rows, ["D2:D4", "B2:B4"]))
    assert found.upper.tolist() == [1, 1, 1, float("inf")] and found.points[:, 1].tolist() == [0.5, 0.5, 0.5, 0.1]


def test_a_number_merged_across_counts_in_each_column(read):
    rows = [["name", None, "x", "y", "lower", "upper"], ["A", None, 1, 2, 5], ["B", None, 3, 4]]
    found = read(by_xlsxwriter(rows, ["A1:B1", "A2:B2", "A3:B3", "E2:F3"]))
    assert (found.names, found.lower.tolist(), found.upper.tolist()) == (("A", "B"), [5, 5], [5, 5])


@pytest.mark.parametrize(
    ("header", "merged"),
    [
        ([["name", "position", None, "target"], [None, "x", "y"]], ["A1:A2", "B1:C1", "D1:D2"]),
        ([["name", "x", "y", "target"], [None, "m", "m"]], ["A1:A2", "D1:D2"]),
        ([["Plate 7"], ["name", "x", "y", "target"]], ["A1:XFD1"]),
    ],
)
def test_merged_headers_and_rows_of_double_height(read, header, merged):
    rows = [*header, ["A", 1, 2, 3], [], ["B", 4, 5, 6]]
    found = read(by_xlsxwriter(rows, [*merged, *(f"{column}3:{column}4" for column in "ABCD")]))
    assert (found.names, found.targets.tolist()) == (("A", "B"), [3, 6])


@pytest.mark.parametrize(
    "content",
    [
        by_openpyxl(sensors=FORMULAS),
        by_xlsxwriter(FORMULAS),
        by_xlsxwriter(FORMULAS, mode="manual"),
        by_xlsxwriter([TABLE[0], [0.25, 0.5, "{=SUM(8*A2:A2)}", 7]]),
    ],
    ids=["no value", "placeholder", "manual", "array"],
)
def test_formulas_that_were_never_calculated_are_refused(read, content):
    with pytest.raises(ocp.InputError, match=r"row 2, column 'target': the formula '=.*8\*A2.*Calculate and save"):
        read(content)


@pytest.mark.filterwarnings("error")
def test_calculated_formulas_are_read_and_others_beside_the_table_do_not_matter(read):
    saved = edited(by_xlsxwriter(FORMULAS), SHEET, lambda xml: xml.replace(b"A2</f><v>0", b"A2</f><v>2"))
    assert read(as_if_saved(saved)).targets.tolist() == [2, 0]
    assert read(by_xlsxwriter([[*TABLE[0], "check"], [*TABLE[1], "=A2"]])).targets.tolist() == [2]


def test_placeholders_that_another_program_saved_again_get_a_warning(read):
    with pytest.warns(ocp.InputWarning, match="row 2, column 'target'.*never calculated"):
        read(as_if_saved(by_xlsxwriter(FORMULAS)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda xml: xml[: xml.index(b'<row r="3"')],
        lambda xml: xml.replace(b"<v>3</v>", b"<v>three</v>"),
        lambda xml: xml.replace(b't="s"><v>0', b't="s"><v>99'),
        lambda xml: xml.replace(b'<row r="3"', b'<row r="2"'),
        lambda xml: xml.replace(b'<row r="3"', b'<row r="9000000000"'),
        lambda xml: None,
    ],
)
def test_a_damaged_sheet_is_named(read, damage):
    with pytest.raises(ocp.InputError, match="the sheet 'sensors' is damaged"):
        read(edited(by_xlsxwriter(TABLE), SHEET, damage))


def test_any_cut_gives_the_whole_table_or_our_error(read):
    content, rng = by_xlsxwriter(TABLE, ["D2:D3"]), random.Random(0)
    parts = zipfile.ZipFile(io.BytesIO(content)).namelist()
    for trial in range(80):
        cut = edited(content, rng.choice(parts), lambda xml: xml[: rng.randrange(len(xml))])
        place = rng.randrange(len(content))
        try:
            found = read([cut, content[:place], content[:place] + b"?" + content[place + 1 :]][trial % 3])
            assert (found.targets.tolist(), found.upper.tolist()) == ([2, 3], [7, 7])
        except ocp.InputError as error:
            assert re.match(r".*sensors\.xlsx", str(error))
