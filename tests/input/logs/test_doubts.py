"""What can be read in two ways, what is no reading, and what is refused."""

import zipfile

import numpy as np
import openpyxl
import pytest

from pointwise_ocp.errors import InputError, InputWarning
from pointwise_ocp.input.logs import Log, splitting
from pointwise_ocp.units.spelling import conversion

pytestmark = pytest.mark.filterwarnings("error")
RISE = [f"{20 + 0.13 * k:.2f}" for k in range(20)]


@pytest.fixture
def read(tmp_path):
    def channel(text, column=None, missing=()):
        (tmp_path / "log.csv").write_text(text)
        return Log(tmp_path / "log.csv").channel(column, missing)

    return channel


def timed(stamps, title="Time"):
    return f"{title};T\n" + "".join(f"{stamp};{20 + k / 8}\n" for k, stamp in enumerate(stamps.split("|")))


def valued(cells, title="T1"):
    return f"time;{title}\n" + "".join(f"{10 * k};{cell}\n" for k, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("title", "stamps", "times"),
    [
        ("Time", "03/04/2025 10:00|03/04/2025 10:05", [0, 300]),
        ("Time", "12/04/2025|13/04/2025", [0, 86400]),
        ("Time", "01.03.2025|02.03.2025|03.03.2025", [0, 86400, 172800]),
        ("Date (mm/dd/yyyy)", "01/03/2025|02/03/2025", [0, 31 * 86400]),
        ("Date (dd/mm/yyyy)", "01/03/2025|02/03/2025", [0, 86400]),
        ("Time", "25/03/14 23:59:50|25/03/15 00:00:00", [0, 10]),
        ("Time", "2025-03-14 23:59:50|2025-03-14 24:00:00|2025-03-15 00:00:10", [0, 10, 20]),
        ("Time", "2025-03-14 23:59:50|2025-03-15|2025-03-15 00:00:10", [0, 10, 20]),
        ("Time", "2025-03-14 23:59:40|23:59:50|2025-03-15 00:00:00|00:00:10", [0, 10, 20, 30]),
        ("Time", "Dec 31 23:59:50|Jan 1 00:00:00|Jan 1 00:00:10", [0, 10, 20]),
        ("Time", "23:59:50|24:00:00|00:00:10", [0, 10, 20]),
        ("Time", "12:00:00|18:00:00|00:00:00|06:00:00", [0, 21600, 43200, 64800]),
        ("Time", "0:00:00|23:00:00|49:00:30", [0, 82800, 176430]),
        ("Time", "23:00:00|1.01:00:00", [0, 7200]),
        ("Time", "-00:00:10|00:00:00|00:00:10", [0, 10, 20]),
        ("Time", "0:00|30:00|1:00:00", [0, 1800, 3600]),
        ("Time (hh:mm)", "0:00|0:10", [0, 600]),
        ("Time (d:hh:mm:ss)", "0:23:59:50|1:00:00:00", [0, 10]),
        ("Time", "11:55:20:5|11:55:20:50|11:55:20:500", [0, 0.045, 0.495]),
        ("Time", "1741953320|1741953330", [1741953320, 1741953330]),
        ("Time", "0|60|60|120", [0, 60, 60, 120]),
        ("Time", "0,000|500,000|1.000,000", [0, 500, 1000]),
    ],
)
def test_times_with_one_meaning(read, title, stamps, times):
    assert read(timed(stamps, title)).times.tolist() == times


def seconds_apart(day, *clocks):
    return "|".join(f"{day} {clock}" for clock in clocks)


@pytest.mark.parametrize(
    ("stamps", "times", "message"),
    [
        (
            "03/04/25 23:59:40|03/04/25 23:59:50|03/05/25 00:00:00",
            [0, 10, 20],
            "month/day/year, which alone gives even",
        ),
        (
            "03/04/25 23:59:40|03/04/25 23:59:50|04/04/25 00:00:00",
            [0, 10, 20],
            "day/month/year, which alone gives even",
        ),
        ("12:59:40|12:59:50|01:00:00", [0, 10, 20], "12 hours"),
        ("11:55|11:56", [0, 60], "hours and minutes"),
        (seconds_apart("2025-03-30", "01:59:40", "01:59:50", "03:00:00", "03:00:10"), [0, 10, 20, 30], "is taken out"),
        (seconds_apart("2025-06-03", "01:59:40", "01:59:50", "03:00:00", "03:00:10"), [0, 10, 3620, 3630], "a pause"),
        (
            seconds_apart("2025-03-14", "11:55", *["11:56"] * 3, *["11:57"] * 3, "11:58"),
            range(0, 160, 20),
            "20 s apart",
        ),
        (seconds_apart("2025-03-30", "00:00", "01:00", "03:00", "04:00"), [0, 3600, 10800, 14400], "a pause"),
        ("11:00:00|" * 3 + "11:00:01|" * 6 + "11:00:02|11:00:03", [0] * 3 + [1] * 6 + [2, 3], "share a second"),
        ("0|10|2x0|30", [0, 10, 30], "row 4: the time '2x0' cannot be read"),
    ],
)
def test_the_likelier_meaning_is_taken_and_told(read, stamps, times, message):
    with pytest.warns(InputWarning, match=message):
        assert read(timed(stamps)).times.tolist() == list(times)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("01/03/2025|02/03/2025|03/03/2025"), "day/month/year or as month/day/year.*dd/mm/yyyy"),
        (timed("13/03/2025 10:00|03/14/2025 10:00"), "does not exist, or has day and month in another order"),
        (timed("00:00|00:10|00:20"), r"hours and minutes, or minutes and seconds.*\(mm:ss\)"),
        (timed("0:00:00:10|0:00:00:20"), "may begin with days"),
        (timed("0|10|20|0|10"), "backward, from 20 in row 4 to 0 in row 5"),
        (timed("15:00:00|15:00:10|09:00:00|09:00:10"), "backward.*export the dates too"),
        (timed(seconds_apart("2025-10-26", "02:59:40", "02:59:50", "02:00:00", "02:00:10")), "backward.*daylight"),
        (timed("2025-03-14|2025-03-14|2025-03-14"), "the same time"),
        (timed(seconds_apart("2025-03-14", "11:55", *["11:56"] * 6, "11:57", "11:58")), "too unevenly"),
        ("near,far\n20.1,20.0\n21.5,20.2\n22.0,20.9\n", "no column of times among near, far"),
        ("Scan,near\n1,20.0\n2,20.2\n3,20.9\n", "no column of times"),
        ("1,0,20.5\n2,10,20.7\n3,20,21.4\n", "may be the time, or count the rows"),
        ("time,T\n0,20,5\n10,21,5\n", "more numbers than row 1 has titles"),
        ("T\n20,5\n21,5\n22,5\n", "more numbers than row 1 has titles"),
        ("time,sensor,T\n0,A,20\n0,B,30\n10,A,21\n10,B,31\n", "take turns among the channels in column 'sensor'"),
        (valued(["950", "1,050"]), "'1,050'.*decimals or thousands"),
        (valued(["20 °C", "70 °F"]), "in °C and in °F"),
        (valued(["OPEN", "OPEN"]), "no readings .left out: 2 open or overloaded"),
        ("time,T\n", "no rows with a time and a reading"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("cell", ["", "nan", "Open TC", "9.9E37", "-9999", "6999", "3276.7", "1e999", "-.--", "kaputt"])
def test_what_stands_for_no_reading(read, cell):
    channel = read(valued([*RISE[:5], cell, *RISE[6:]]))
    assert channel.times.tolist() == [10 * k for k in range(20) if k != 5]
    assert "left out: 1 " in channel.account


@pytest.mark.parametrize(
    "cells",
    [
        [0, 5000, 9999, 12000, 20000],
        [0, 0, 100, 100, 0, 0, 100, 0],
        [83, 84, 85, 84, 83],
        [20, 20, 85, 85],
        [0, 20, 21],
    ],
)
def test_readings_that_only_resemble_codes(read, cells):
    assert read(valued(cells)).values.tolist() == cells


@pytest.mark.parametrize(("cell", "rows"), [(-127, [7]), (85, [0]), (-999, [3, 4]), (0, [5]), (2047.75, [2, 3, 19])])
def test_a_spike_is_kept_with_a_warning_until_it_is_listed(read, cell, rows):
    text = valued([cell if k in rows else own for k, own in enumerate(RISE)])
    with pytest.warns(InputWarning, match=rf"missing = \[{cell}\]"):
        assert len(read(text).values) == 20
    for listed in (cell, str(cell)):
        assert read(text, missing=[listed]).values.tolist() == [
            float(own) for k, own in enumerate(RISE) if k not in rows
        ]


def test_below_absolute_zero_is_no_reading(read):
    with pytest.warns(InputWarning, match="below absolute zero.*missing"):
        assert read(valued([20, -999, 21], "T [°C]")).values.tolist() == [20, 21]


@pytest.mark.parametrize(("last", "count"), [("200", 20), ("200;2", 20), ("200;22.6", 20), ("200;22.60", 21)])
def test_a_last_line_cut_short(read, last, count):
    channel = read(valued(RISE) + last)
    assert len(channel.values) == count and ("cut short" in channel.account) == (count == 20)


@pytest.mark.parametrize("row", ["25 31.5", "25 heater to 50", "25 20.3 30.3 27 20.4 30.4"])
def test_cells_that_cannot_be_told_to_their_columns(read, row):
    with pytest.warns(InputWarning, match="row 5 has"):
        channel = read(f"time a b\n0 20.0 30.0\n10 20.1 30.1\n20 20.2 30.2\n{row}\n30 20.5 30.5\n", "a")
    assert channel.values.tolist() == [20, 20.1, 20.2, 20.5]


@pytest.mark.parametrize(
    ("rows", "left_out"),
    [("\nCount;Min;Max\n500;20;50\n", "2 rows of statistics"), ("195;Setpoint changed;50\n", "1 row of events")],
)
def test_numbers_below_the_readings_that_are_none(read, rows, left_out):
    channel = read(valued([f"30;{cell}" for cell in RISE], "a;b") + rows, "b")
    assert len(channel.values) == 20 and channel.account.endswith(f"left out: {left_out}.")


def test_a_day_that_could_be_another_is_shown_as_it_stands(read):
    channel = read(timed("03/04/2025 11:00 AM|03/04/2025 11:05 AM"))
    assert "from 0 to 300 s after 03/04/2025 11:00 AM;" in channel.account
    assert channel.start == 1741086000  # the 4th of March, since AM goes with the month first


def test_a_spreadsheet_s_day_numbers_and_full_width_digits(read):
    assert read("Time,T\n45730.5,２０.５\n45730.500115740741,21\n").times.tolist() == [0, 10]


def test_the_unit_may_stand_before_the_reading(read):
    assert read("Date/Time,Unit,Value\n11:00:00,F,70\n11:01:00,F,71\n").unit == "°F"


@pytest.mark.parametrize("times", [(0, 10, 20), ("11:00:00", "11:00:10", "11:00:20")])
def test_a_fault_in_the_first_column_costs_no_other_reading(read, times):
    text = "far,near,time\n30,20,{}\n#N/A,21,{}\n32,22,{}\n".format(*times)
    assert read(text, "near").times.tolist() == [0, 10, 20]


def test_a_coarse_clock_with_rows_that_come_more_and_more_slowly(read):
    times = np.cumsum(np.linspace(2.9, 3.1, 900)) - 2.9
    with pytest.warns(InputWarning, match="spread evenly"):
        channel = read(timed("|".join(f"2025-03-14 11:{time // 60:02.0f}" for time in times)))
    assert channel.times == pytest.approx(times, abs=3.1)


def test_the_time_elapsed_carries_a_clock_that_is_set_back(read):
    stamps = seconds_apart("2025-10-26", "02:59:40;0", "02:59:50;10", "02:00:00;20", "02:00:10;30")
    assert read(timed(stamps, "Time;Elapsed (s)")).times.tolist() == [0, 10, 20, 30]


def test_a_letter_among_other_letters_is_no_unit(read):
    assert read(valued([f"1;{cell}" for cell in RISE], "Temp A;Temp F"), "Temp F").unit is None


def test_the_earliest_row_may_be_an_event(read):
    channel = read("#,Time,T,Event\n1,10:00:00,,Started\n2,10:00:04,20,\n3,10:00:14,21,\n4,09:00:00,,Set up\n")
    assert (channel.start, channel.times.tolist()) == (36000, [4, 14])
    assert "2 rows of events; times count from row 2" in channel.account


@pytest.mark.parametrize(
    ("title", "name", "unit"),
    [
        *[(f"T1 ({own})", "T1", "°C") for own in ("C", "oC", "ºC", "Deg C", "degC", "℃", "?C", "Â°C", "deg. C")],
        ("Temp F", "Temp", "°F"),
        ("Probe F", "Probe F", None),
        ("T / K", "T", "K"),
        ("Temp (top)", "Temp (top)", None),
        ("T in", "T in", None),
        ("Flux [W/m²]", "Flux", "W/m2"),
        ("Flux (Btu/(h ft2))", "Flux", "Btu/(h ft2)"),
    ],
)
def test_units_in_titles(read, title, name, unit):
    channel = read(valued(RISE, title))
    assert (channel.name, channel.unit) == (name, unit)
    assert unit is None or any(conversion(unit, due, False) for due in ("K", "W/m^2"))


def test_a_unit_among_the_settings(read):
    assert read("Units: Fahrenheit\n" + valued(RISE)).unit == "°F"


@pytest.mark.parametrize(("wanted", "value"), [("T1", 1), ("t 10", 2), ("T", 4), ("top", 3)])
def test_the_strictest_match_wins(read, wanted, value):
    assert read("t,T1,T10,T1 top,T\n" + "".join(f"{k},1,2,3,4\n" for k in (0, 5)), wanted).values[0] == value


def test_too_many_rows_are_refused_before_they_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(splitting, "MAX_ROWS", 20)
    (text := tmp_path / "log.csv").write_text(valued(RISE[1:]))
    assert np.all(Log(text).channel(None).values > 0)
    text.write_text('"\n' * 21)
    openpyxl.Workbook().save(book := tmp_path / "log.xlsx")
    with zipfile.ZipFile(book, "a") as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "<row></row>" * 21)
    for path in (text, book):
        with pytest.raises(InputError, match="21 rows; the limit is 20"):
            Log(path)
