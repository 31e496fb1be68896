"""One known series, written in the layouts of many loggers."""

import warnings
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pointwise_ocp.errors import InputError
from pointwise_ocp.input.logs import Log

pytestmark = pytest.mark.filterwarnings("error")
TIMES = 10.0 * np.arange(30)
NEAR, FAR = np.round(20 + 30 * np.sqrt(TIMES / 300), 2), np.round(25 + 3 * np.sin(TIMES / 70), 2)
BEFORE_MIDNIGHT = datetime(2025, 3, 14, 23, 58)


def lines(row, start=BEFORE_MIDNIGHT, times=TIMES):
    return [
        row.format(n=k + 1, t=t, ms=round(1000 * t), e=timedelta(seconds=t), d=start + timedelta(seconds=t), a=a, b=b)
        for k, (t, a, b) in enumerate(zip(times.tolist(), NEAR, FAR, strict=True))
    ]


def log_of(folder, *rows, encoding="utf-8"):
    (path := folder / "log.txt").write_text("".join(f"{row}\n" for row in rows), encoding)
    return Log(path)


def check(log, near="near", far="far", times=TIMES):
    for column, values in ((near, NEAR), (far, FAR)):
        channel = log.channel(column)
        scale = {"ms": 1e-3, "min": 60}.get(channel.time_unit, 1)
        assert channel.times * scale == pytest.approx(times, abs=1e-5)
        assert channel.values == pytest.approx(values)
    return channel


STAMPS = """
%Y-%m-%d %H:%M:%S | %Y-%m-%dT%H:%M:%S | %Y-%m-%dT%H:%M:%S.%fZ | %Y-%m-%dT%H:%M:%S+00:00 | %Y/%m/%d %H:%M:%S
%d.%m.%Y %H:%M:%S | %d.%m.%y %H:%M:%S | %d/%m/%Y %H:%M:%S | %d/%m/%y %H:%M:%S | %m/%d/%y %I:%M:%S %p
%-m/%-d/%Y %-I:%M:%S %p | %m-%d-%Y %H:%M:%S:000 | %d-%b-%Y %H:%M:%S | %d-%b-%y %I:%M:%S%p | %d %B %Y %H:%M:%S
%b %d, %Y %I:%M:%S %p | %a %b %d %H:%M:%S %Y | %A, %B %d, %Y %H:%M:%S | %Y%m%d%H%M%S | %Y%m%dT%H%M%S
%Y%m%d_%H%M%S | %Y%m%d %H:%M:%S | %d.%m.%Y %H.%M.%S | %Y-%m-%d_%H-%M-%S | %H:%M:%S %d/%m/%Y | %Y年%m月%d日 %H:%M:%S
%d. März %Y %H:%M:%S | %Y-%m-%d %H:%M:%S UTC | %Y-%m-%d %H:%M:%S,000 | %m/%d/%y %Ih%Mm%Ss %p | %Y. %m. %d. %H:%M:%S
%d/%m/%Y, %H:%M:%S | %Y-%m-%d %H:%M:%S +0000 | %d%b%Y %H:%M:%S | %a %b %d %H:%M:%S UTC %Y
""".strip().replace("\n", " | ").split(" | ")  # fmt: skip


@pytest.mark.parametrize("form", STAMPS)
def test_dates_and_times_in_one_column(tmp_path, form):
    channel = check(log_of(tmp_path, "Time;near;far", *lines(f"{{d:{form}}};{{a}};{{b}}")))
    assert (channel.clock, channel.start) == ("date", BEFORE_MIDNIGHT.replace(tzinfo=UTC).timestamp())


LAYOUTS = {
    "date and time": ("Date,Time,near,far", "{d:%m/%d/%Y,%H:%M:%S},{a},{b}"),
    "time and date": ("Time,Date,near,far", "{d:%H:%M:%S,%m/%d/%Y},{a},{b}"),
    "AM apart": ("Date,Time,AM/PM,near,far", "{d:%m/%d/%Y,%I:%M:%S,%p},{a},{b}"),
    "dotted time": ("Pvm;Aika;near;far", "{d:%d.%m.%Y;%H.%M.%S};{a};{b}"),
    "digits only": ("Date,Time,near,far", "{d:%Y%m%d,%H%M%S},{a},{b}"),
    "six columns": ("Year,Month,Day,Hour,Minute,Second,near,far", "{d:%Y,%m,%d,%H,%M,%S},{a},{b}"),
    "day first": ("Day,Month,Year,Hour,Min,Sec,near,far", "{d:%d,%b,%y,%H,%M,%S},{a},{b}"),
    "buoy": ("#YY  MM DD hh mm ss near  far\n#yr  mo dy hr mn s degC degC", "{d:%Y %m %d %H %M %S} {a} {b}"),
    "day of year": ("Year,DOY,HHMM,Seconds,near,far", "{d:%Y,%j,%H%M,%S},{a},{b}"),
    "three columns": ("Hour,Minute,Second,near,far", "{d:%H,%M,%S},{a},{b}"),
    "date and parts": ("Date,Hour,Minute,Second,near,far", "{d:%F,%H,%M,%S},{a},{b}"),
    "parts and time": ("Year,Month,Day,Time,near,far", "{d:%Y,%m,%d,%T},{a},{b}"),
    "time of day": ("Time,near,far", "{d:%T},{a},{b}"),
    "12 hours": ("Time,near,far", "{d:%I:%M:%S %p},{a},{b}"),
    "stopwatch": ("Elapsed,near,far", "{e},{a},{b}"),
    "days": ("Elapsed,near,far", "0 days {e},{a},{b}"),
    "minutes": ("Time,near,far", "{d:%M:%S}.0,{a},{b}"),
    "minutes by title": ("Time (mm:ss),near,far", "{d:%M:%S},{a},{b}"),
    "millis": ("Booting...\nFound 2 devices.\nmillis,near,far", "{ms},{a},{b}"),
    "unit in cells": ("Zeit;near;far", "{ms} ms;{a} °C;{b} °C"),
    "units below": ("t,near,far\n[ms],[°C],[°C]", "{ms},{a},{b}"),
    "unit as suffix": ("time_ms,near_degC,far_degC", "{ms},{a},{b}"),
    "scan first": ("Scan,Time (s),near,far", "{n},{t},{a},{b}"),
    "index first": (",time,near,far", "{n},{t},{a},{b}"),
    "time last": ("near,far,time", "{a},{b},{t}"),
    "stamp last": ("near,far,when", "{a},{b},{d}"),
    "name first": ("Run,Time,near,far", "plate,{t},{a},{b}"),
    "time twice": ("Date,Time,Elapsed (s),near,far", "{d:%F,%T},{t},{a},{b}"),
    "coarse and fine": ("Time,Elapsed (s),near,far", "{d:%F %H:%M},{t},{a},{b}"),
    "time of a maximum": ("TIMESTAMP,near,near_TMx,far", "{d},{a},2025-03-14 12:00:00,{b}"),
    "spaces": ("# Time (s)   near (°C)   far (°C)", "  {t:8.1f} {a:8.2f} {b:8.2f}"),
    "single spaces": ("% time [s] near [K] far [K]", "{t} {a} {b}"),
    "spaces and a date": ("Timestamp near far", "{d:%m/%d/%Y %I:%M:%S %p} {a} {b}"),
    "bars": ("time | near | far", "{t} | {a} | {b}"),
    "serial monitor": ("23:57:59.120 -> Ready\n23:57:59.300 -> near,far", "{d:%T}.000 -> {a},{b}"),
    "labelled": ("Ready", "t={t} near={a} far={b}"),
    "labelled monitor": ("", "{d:%T}.000 -> near: {a} C, far: {b} C"),
    "interval": ("Sampling interval,10 s\nSample,near,far", "{n},{a},{b}"),
    "rate": ("# Sample rate: 0.1 Hz\nnear,far", "{a},{b}"),
    "table of settings": ("Channel,Low,High\n1,0,100\n2,0,100\n3,0,100\n\nTime,near,far", "{t},{a},{b}"),
    "dated settings": ("Start time,Interval\n2025-03-14 23:00:00,10\nTime,near,far", "{d},{a},{b}"),
    "two rows of titles": ("Time,CH1,CH2\n,near,far", "{d},{a},{b}"),
    "names above": (",near,far\nTime,Temp,Temp\ns,°C,°C", "{t},{a},{b}"),
    "Graphtec": (
        'Vendor,GRAPHTEC\nSampling interval,10s\nStart time,2025-03-14,23:58:00\n'
        "AMP settings\nCH,Signal name,Input,Range\n"
        'CH1,"near",TEMP,TC_K,Off,500,0,degC\nCH2,"far",TEMP,TC_K,Off,500,0,degC\nData\n'
        "Number,Date&Time,ms,CH1,CH2,Alarm1-10,AlarmOut\nNO.,Time,ms,degC,degC,A1234567890,A1234",
        "{n},{d:%Y/%m/%d %T},0,+ {a},+  {b},LLLLLLLLLL,LLLL", "near", "ch 2",
    ),
    "Yokogawa": (
        '"Model","GP10"\n"Sampling Interval",10.000,"s"\n"Start Time","2025/03/14","23:58:00",0.000\n'
        '"Ch.",,,"0001","0002"\n"Tag",,,"near","far"\n"Unit",,,"°C","°C"\n"Date","Time","sec"',
        "{d:%Y/%m/%d,%T},0.000,{a},{b}", "0001", "far",
    ),
    "BenchLink": (
        "Channel,Name,Function\n" + "101,,Temp (Type K),None,C,1,0\n" * 60 + "Scan Control:,Start Action:,Immediately\n"
        "Scan,101 <near>(Time stamp),101 <near>(C),Alarm 101,102 <far>(Time stamp),102 <far>(C),Alarm 102",
        "{n},{d:%m/%d/%Y %T}:000,{a:+.8E},0,{d:%m/%d/%Y %T}:000,{b:+.8E},0", "101", "far",
    ),
    "numbers as titles": ("Scan,Time,101,102", "{n},{d},{a},{b}", "101", "102"),
    "EasyLog": ("Plate,Time,Celsius(°C),High Alarm,Dew Point(°C),Serial Number", "{n},{d},{a},80.0,{b}", "celsius", 5),
    "Omega": (
        "Place\tDate\tTime\tValue\tUnit\tValue\tUnit",
        "{n}\t{d:%Y/%m/%d\t%T}\t{a:08}\tT1 KTemp C\t{b:08}\tDEGREE C", 4, 6,
    ),
    "titles lined up": ("Time\t\tnear\tfar", "{t}\t{a}\t{b}"),
    "readings named like times": ("time,t1,Min", "{t},{a},{b}", "t1", "min"),
    "the same beside a clock": ("Time,h,TS", "{d},{a},{b}", "h", "TS"),
    "Fluke": ("Reading,Sample,,Start Time,Max Time,Max,", "{n},{a},°C,{d},2025-03-14 12:00:00,{b},°C", 2, "max"),
    "iButton": ("Date/Time,Unit,Value,far (C)", "{d},C,{a},{b}", "value"),
    "no header": ("", "{t},{a},{b}", 2, 3),
    "only a title": ("Plate, run three, by Ann, in March", "{d}\t{a}\t{b}", 2, 3),
    "calendar without a header": ("", "{d:%Y %m %d %H %M %S} {a} {b}", 7, 8),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    head, row, *columns = LAYOUTS[name]
    channel = check(log_of(tmp_path, head, *lines(row)), *columns)
    if channel.clock == "date":
        assert channel.start == BEFORE_MIDNIGHT.replace(tzinfo=UTC).timestamp()
    if name in (
        "Graphtec",
        "Yokogawa",
        "BenchLink",
        "EasyLog",
        "Omega",
        "Fluke",
        "units below",
        "unit in cells",
        "names above",
    ):
        assert channel.unit == "°C"


@given(
    delimiter=st.sampled_from([",", ";", "\t", ", "]),
    mark=st.sampled_from(".,"),
    form=st.sampled_from(["{t:.2f}", "{d:%F %T.%f}", "{d:%I:%M:%S.%f %p}", "{d:%b %d %Y %T.%f}", "{d:%d.%m.%Y %T.%f}"]),
    start=st.sampled_from([BEFORE_MIDNIGHT, datetime(2024, 12, 31, 23, 57), datetime(2024, 2, 29, 11, 58)]),
    gaps=st.lists(st.integers(1, 80), min_size=30, max_size=30),
    holes=st.dictionaries(
        st.integers(0, 29),
        st.sampled_from(["", "NAN", "OPEN", "+++++++", "BURNOUT", "-9.9E+37", "-7999", "OL", "---", "#N/A", "-INF"]),
        max_size=20,
    ),
    events=st.dictionaries(
        st.integers(0, 30), st.sampled_from(["Door opened", "# paused", "Mean|21|22", ""]), max_size=3
    ),
    settings=st.lists(st.sampled_from(["Rate|10", "Start|2025-03-14 11:00:00", "Gain|1|1", "Plate", "Owner:|Ann"])),
    has_units=st.booleans(),
    has_counter=st.booleans(),
    is_reversed=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
)
def test_traits_combine(
    tmp_path_factory, delimiter, mark, form, start, gaps, holes, events, settings, has_units, has_counter, is_reversed,
    encoding,
):  # fmt: skip
    times = (np.cumsum(gaps) - gaps[0]) / 4
    mark = "." if "," in delimiter else mark
    rows = [
        f"{k}|" * has_counter + f"{time}|" + f"{NEAR[k]}|{holes.get(k, FAR[k])}".replace(".", mark)
        for k, time in enumerate(lines(form, start, times))
    ][:: -1 if is_reversed else 1]
    for place, event in events.items():
        rows.insert(place, event)
    head = ["No.|" * has_counter + "Time|near|far", *["|" * has_counter + "|deg F|deg F"] * has_units]
    text = "\n".join([*settings, *head, *rows]).replace("|", delimiter)
    channel = log_of(tmp_path_factory.mktemp("log"), text, encoding=encoding).channel("far")
    kept = [k for k in range(30) if k not in holes]
    assert channel.times == pytest.approx(times[kept], abs=1e-5)
    assert channel.values.tolist() == FAR[kept].tolist()
    assert channel.unit == ("°F" if has_units else None)


@given(st.lists(st.lists(st.sampled_from(
    ["", "1", "2", "0,5", "1.5", "Time", "T", "s", "°C", "12:30", "1:02:03", "03/04/25", "2025-03-14 11:55:20", "nan",
     '"', "Delta_X", "Hour", "Minute", "Year", "Month", "Date", "1e999", "99:99:99", "PM", "a=1", "Unit", "ms", "²"]
), max_size=4), max_size=8), st.sampled_from(",; \t"))  # fmt: skip
def test_any_cells_are_read_or_refused(tmp_path_factory, rows, delimiter):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for column in (None, 2, 3):
            try:
                channel = log_of(tmp_path_factory.mktemp("log"), *map(delimiter.join, rows)).channel(column)
            except InputError:
                continue
            assert np.all(np.isfinite([channel.times, channel.values])) and np.all(np.diff(channel.times) >= 0)


def test_milliseconds_in_a_column_of_their_own(tmp_path):
    times = TIMES / 50
    rows = [
        f"{row},{round(1000 * t) % 1000},{a},{b}"
        for row, t, a, b in zip(lines("{d:%F %T}", times=times), times, NEAR, FAR, strict=True)
    ]
    check(log_of(tmp_path, "Time,ms,near,far", *rows), times=times)


def test_each_channel_goes_by_its_own_times(tmp_path):
    late = lines("{d},{b}", BEFORE_MIDNIGHT + timedelta(seconds=0.25))
    log = log_of(tmp_path, "Time 1,near,Time 2,far", *map(",".join, zip(lines("{d},{a}"), late, strict=True)))
    near, far = log.channel("near"), log.channel("far")
    assert near.start == far.start
    assert (near.times.tolist(), far.times.tolist()) == (TIMES.tolist(), (TIMES + 0.25).tolist())
    log = log_of(tmp_path, "t1,near,t2,far", "0,20,0,30", "10,21,5,31", ",,10,32", ",,15,33")
    assert (log.channel("near").times.tolist(), log.channel("far").times.tolist()) == ([0, 10], [0, 5, 10, 15])


def test_an_offset_that_changes_is_followed(tmp_path):
    start = datetime(2025, 10, 26, 0, 58, tzinfo=UTC)
    moments = [(start + timedelta(seconds=t)).astimezone(timezone(timedelta(hours=2 if t < 120 else 1))) for t in TIMES]
    rows = [f"{moment.isoformat()},{a},{b}" for moment, a, b in zip(moments, NEAR, FAR, strict=True)]
    assert check(log_of(tmp_path, "time,near,far", *rows)).start == start.timestamp()


def test_an_appended_file_with_statistics(tmp_path):
    head, rows = ["Logger,TC-08", "Started,2025-03-14 23:58:00", "Time,near,far", ",°C,°C"], lines("{d},{a},{b}")
    log = log_of(tmp_path, *head, *rows[:9], *head, *rows[9:], "", "Statistic,near,far", "Min,20,22", "Max,50,28")
    assert check(log).account.endswith("left out: 4 rows of a repeated header, 3 rows of text.")


def test_an_appended_file_with_other_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="row 11: the header comes again with other columns"):
        log_of(tmp_path, "Time,near,far", *lines("{t},{a},{b}")[:9], "Time,far,near", *lines("{t},{b},{a}")[9:])


def segment(x0, time, titles, rows):
    columns = 2 + titles.count("\tX_Value")
    settings = {"Samples": len(rows), "Date": "2025/03/14", "Time": time, "X0": x0, "Delta_X": "10.000000"}
    head = ["\t".join([key, *[str(value)] * columns]) for key, value in settings.items()]
    return ["", "Channels\t2", *head, "***End_of_Header***", titles, *rows]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("row", ["\t{a}\t{b}", "{t}\t{a}\t{b}", "{t}\t{a}\t{t}\t{b}"])
def test_segments(tmp_path, row, restarts):
    titles = "X_Value\tnear\t" + "X_Value\t" * (row.count("{t}") > 1) + "far\tComment"
    times = TIMES + 35 * (TIMES >= 200)
    rows = lines(row, times=times - 235 * restarts * (TIMES >= 200))
    first = segment(0, "11:00:00.5", titles, rows[:20])
    second = segment(0 if restarts else 235, "11:03:55.5" if restarts else "11:00:00.5", titles, rows[20:])
    check(
        log_of(tmp_path, "LabVIEW Measurement", "Date\t2025/03/14", "***End_of_Header***", *first, *second), times=times
    )


@pytest.mark.parametrize(
    ("titles", "cells", "scale"),
    [
        (["Time"], lambda moment, _: [moment], 1),
        (["Date", "Time"], lambda moment, _: [moment.date(), moment.time()], 1),
        (["Date", "Time"], lambda moment, _: [moment, moment], 1),
        (["Time"], lambda moment, _: [moment.time()], 1),
        (["Time"], lambda _, elapsed: [elapsed], 1000),
        (["Date/Time"], lambda moment, _: [(moment - datetime(1899, 12, 30)) / timedelta(1)], 1),
    ],
)
def test_a_workbook_s_cells(tmp_path, titles, cells, scale):
    book = openpyxl.Workbook()
    book.active.append(["Plate, run", 3])
    sheet = book.create_sheet("Data")
    sheet.append([*titles, "near", "far"])
    for time, a, b in zip(TIMES * scale, NEAR, FAR, strict=True):
        sheet.append([*cells(BEFORE_MIDNIGHT + timedelta(seconds=time), timedelta(seconds=time)), a, b])
    book.save(tmp_path / "log.xlsx")
    check(Log(tmp_path / "log.xlsx"), times=TIMES * scale)


def test_sheets_are_told_apart_by_the_column_s_name(tmp_path):
    book = openpyxl.Workbook()
    for name, values in (("near", NEAR), ("far", FAR)):
        sheet = book.create_sheet(name)
        for row in [("time", name), *zip(TIMES, values, strict=True)]:
            sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    check(log := Log(tmp_path / "log.xlsx"))
    with pytest.raises(InputError, match="several sheets"):
        log.channel(2)
