from dataclasses import replace

import numpy as np
import openpyxl
import pandas
import pytest

from pointwise_ocp import InputError, InputWarning
from pointwise_ocp.input.actuator_table import read_actuators
from pointwise_ocp.model.actuators import Actuator

ROWS = [
    ["Heater", "X [m]", "Y [m]", "Z [m]", "Region", "Side", "Profile", "Lower [W]", "Upper [W]", "Price", "Notes"],
    ["spot", 0.25, 0.5, 0, None, None, -1.5, 0, 1200.5, 2, "new"],
    ["pad", None, None, None, "left\u00a0pad; 7", None, None, None, 50, None, None],
    [None, None, None, None, None, 3, None, -0.5, None, None, None],
]
EXPECTED = [
    Actuator("spot", point=(0.25, 0.5), profile=-1.5, lower=0, upper=1200.5, price=2),
    Actuator("pad", region=("left pad", "7"), upper=50),
    Actuator(side="3", lower=-0.5),
]


@pytest.fixture
def read(tmp_path):
    def read(text, dimension=2):
        (tmp_path / "wells.csv").write_text(text)
        return read_actuators(tmp_path / "wells.csv", dimension)

    return read


@pytest.mark.parametrize("how", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}, "xlsx"])
def test_any_way_of_saving_gives_the_same_actuators(tmp_path, how):
    path = tmp_path / "table"
    if how == "xlsx":
        book = openpyxl.Workbook()
        for row in ROWS:
            book.active.append(row)
        book.save(path)
    else:
        pandas.DataFrame(ROWS[1:], columns=ROWS[0]).to_csv(path, **how)
    found = read_actuators(path, 2)
    assert [replace(actuator, origin="") for actuator in found] == EXPECTED
    assert found[1].origin == f"{path}, row 3"


def test_a_profile_may_be_a_formula(read):
    (actuator,) = read('region,profile\nall,"max(1, 2*y)"')
    assert float(actuator.profile(np.array([0.0, 4.0]))) == 8


def test_a_region_may_be_named_like_a_unit_or_a_column(read):
    assert [each.region for each in read("region,price\nC,\nside,\nF,")] == ["C", "side", "F"]


def test_a_row_of_units_is_passed_over(read):
    assert [each.price for each in read("x,y,upper,price\nm,m,kW,€/kW\n1,2,3,4")] == [4]


def test_doubts_are_voiced(read):
    with pytest.warns(InputWarning, match="'Max power' is ignored. If it is a bound"):
        read("x,y,Max power\n1,2,3")
    with pytest.warns(InputWarning, match="'prize' is ignored. If it is the price"):
        read("x,y,prize\n1,2,3")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,power\nA,1", "no header row names the columns x and y, or region, or side"),
        ("name,x,y,region\nA,1,2,pad", "row 2 'A' needs exactly one of region, side, point; it has region and point"),
        ("name,x,y,upper\nA,1,2,3\nB,,,3", "row 3 'B' needs exactly one of .* it has none"),
        ("x,y\n1,2\n3,", "row 3, column 'y': the cell is empty"),
        ("x,region\n1,", "only one of the columns x and y"),
        ("x,y,lower,upper\n1,2,5,3", r"row 2: lower \(5\) is greater than upper \(3\)"),
        ("x,y,lower [W],upper [kW]\n1,2,0,3", "mix the units kw and w"),
        ("x,y,profile\n1,2,sin(", "row 2, column 'profile': cannot read the formula"),
        ("x;y;upper\n1;2;1,200", "Set actuators.decimal"),
        ("name,x,y,upper\nA,1,2,3\nTotal,,,3", "'Total' looks like a summary"),
        ("x,y\n" + "1,2\n" * 2001, "more than 2,000 actuators"),
    ],
    ids=lambda case: case[:25],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
