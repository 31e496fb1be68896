"""Loggers' files in a problem: where they may stand, which column is whose, and their common clock."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from lumped import HEATER, RISING, read, solved

import pointwise_ocp as ocp

pytestmark = pytest.mark.usefixtures("command")
LOGS = Path(__file__).parents[1] / "data" / "logs"
TWO = 'points = [[0.3, 0.4], [0.6, 0.7]]\nnames = ["a", "b"]'
PLACES = {
    "source": {"equation": "source = @"},
    "source by region": {"equation": "source = { rest = @ }"},
    "dirichlet": {"side": "dirichlet = @"},
    "neumann": {"side": "neumann = @"},
    "ambient": {"side": "robin = { coefficient = 2, ambient = @ }"},
    "amplitude": {"more": HEATER + "amplitude = @"},
    "actuator's bound": {"aims": "targets = [-9]", "more": HEATER + "lower = @"},
    "target": {"aims": "targets = [@]", "more": HEATER},
    "sensor's bound": {"aims": "targets = [9]\nupper = @", "more": HEATER},
    "mean": {"more": HEATER + '[[target]]\nkind = "mean"\nvalue = @'},
    "mean's bound": {"more": HEATER + '[[target]]\nkind = "mean"\nvalue = 9\nupper = @'},
}


def sensors(files=(), aims='series = "log.csv"', **parts):
    return read(files, **{"sensors": TWO, "aims": aims, "more": HEATER} | parts).problem.model.time.aims.sensors


@pytest.mark.parametrize("place", PLACES)
def test_a_series_does_what_its_formula_does(place):
    logged, written = (
        solved(**{key: part.replace("@", datum) for key, part in PLACES[place].items()}).state_series
        for datum in (RISING, '"t"')
    )
    assert written[0, -1] > 3
    assert logged == pytest.approx(written, abs=2e-3)


@pytest.mark.parametrize(("log", "columns"), [("plain.csv", ""), ("toa5.dat", '["Temp_C(1)", "Temp_C(2)"]')])
def test_a_logged_slab_gives_its_flux(log, columns):
    result = solved(
        mesh="polygon = [[0, 0], [0.1, 0], [0.1, 0.02], [0, 0.02]]",
        equation="diffusion = 40\ncapacity = 4e6",
        time="end = 600\nstep = 10\ninitial = 30",
        sensors='points = [[0.01, 0.01], [0.03, 0.01]]\nnames = ["near", "far"]',
        aims=f'series = "{LOGS / log}"\n' + f"columns = {columns}" * bool(columns),
        more='[[actuator]]\nside = 4\nprofile = 1\nschedule = "constant"',
    )
    assert result.schedules[0] == pytest.approx([20_000], abs=0.2)


def test_columns_go_by_name_or_number_and_missing_values_are_left_out():
    first, second = sensors(aims='series = "log.csv"\ncolumns = [3, "a"]\nmissing = [2]')
    assert (first.wanted.tolist(), second.times.tolist()) == ([1] * 5, [0, 1, 3, 4])


def test_a_sensor_may_go_without_readings():
    assert [len(aim.times) for aim in sensors(aims='series = ["", "log.csv"]')] == [0, 5]


@pytest.mark.parametrize(
    ("title", "first", "second"),
    [
        ("time", "2025-03-14 11:55:{:02}", "2025-03-14 11:55:{:02}"),
        ("time", "11:55:{:02}", "11:55:{:02}"),
        ("elapsed", "00:00:{:02}", "00:00:{:02}"),
    ],
)
def test_files_share_a_clock(title, first, second):
    files = {
        name: f"{title},T\n" + "".join(f"{form.format(each)},{each}\n" for each in seconds)
        for name, form, seconds in (("a.csv", first, (22, 23, 24)), ("b.csv", second, (20, 22, 24)))
    }
    assert [aim.times.tolist() for aim in sensors(files, 'series = ["a.csv", "b.csv"]')] == [[2, 3, 4], [0, 2, 4]]


def test_a_clock_is_shared_over_midnight_and_with_the_data():
    files = {
        "air.csv": "time,T\n23:59:58,0\n00:00:00,2\n00:00:02,4\n",
        "log.csv": "time,a,b\n2025-03-15 00:00:01,1,1\n2025-03-15 00:00:02,1,1\n",
    }
    with pytest.warns(ocp.InputWarning, match="some loggers' files have dates"):
        assert sensors(files, equation='source = { series = "air.csv" }')[0].times.tolist() == [3, 4]


def test_the_sheets_of_a_workbook_share_a_clock():
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, seconds in (("a", (22, 23, 24)), ("b", (20, 22, 24))):
        sheet = book.create_sheet(name)
        for row in [("time", name), *((f"2025-03-14 11:55:{each}", each) for each in seconds)]:
            sheet.append(row)
    book.save("log.xlsx")
    assert [aim.times.tolist() for aim in sensors(aims='series = "log.xlsx"')] == [[2, 3, 4], [0, 2, 4]]


@pytest.mark.parametrize(
    "log", ["Time [min],a (°C),b (K)\n30,100,373.15\n240,0,273.15\n", "t,a,b\n0.5,212,212\n4,32,32\n"]
)
def test_readings_are_converted_by_their_headers(log):
    more = f'{HEATER}[units]\ntime = "h"\nstate = "°F"'
    mesh, equation = 'shape = "square"\nthickness = 1', 'capacity = "1 J/(m^3 K)"'
    for aim in sensors({"log.csv": log}, mesh=mesh, equation=equation, more=more):
        assert np.r_[aim.times, aim.wanted, aim.weight] == pytest.approx([0.5, 4, 212, 32, 3.5])


@pytest.mark.parametrize(
    ("aims", "message"),
    [
        ("series = false", "observations.series must be a file name"),
        ('series = ""', "gives no sensor any readings"),
        ('series = ["log.csv"]', "one entry for each of the 2 sensors"),
        ('series = "log.csv"\ncolumns = [2, 1.5]', "not as 1.5"),
        ('series = "log.csv"\ncolumns = [2, "c"]', "there is no column 'c'"),
        ('series = "log.csv"\nmissing = true', "missing must list numbers or words"),
        ('series = "log.csv"\ntargets = [1, 1]', "both a target and a series"),
        ('series = "log.csv"\nduring = [0.2, 0.8]', "none lies after 0.2"),
        ("columns = [2, 3]", "observations.columns needs a logger's file"),
        ('targets = { series = "log.csv" }', "there are 2 columns of readings"),
        ('targets = { series = "log.csv", columns = 2 }', "Did you mean 'column'?"),
    ],
)
def test_a_fault_is_named(aims, message):
    with pytest.raises(ocp.InputError, match=re.escape(message)):
        sensors(aims=aims)
