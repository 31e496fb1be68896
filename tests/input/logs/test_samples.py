"""One computed measurement, as seven programs save it."""

from pathlib import Path

import numpy as np
import pytest

from pointwise_ocp.errors import InputError
from pointwise_ocp.input.logs import Log

pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = Path(__file__).parents[2] / "data" / "logs"


def heated_slab(depth, times):
    """Carslaw and Jaeger's series for a flux of 20000 into a slab of 0.1 with κ = 40 and c = 4e6, from 30."""
    fourier, x, n = 1e-3 * times, depth / 0.1, np.arange(1, 2000)[:, None]
    modes = np.exp(-((n * np.pi) ** 2) * fourier) * np.cos(n * np.pi * x) / n**2
    return 30 + 50 * (fourier + 1 / 3 - x + x**2 / 2 - 2 / np.pi**2 * modes.sum(0))


@pytest.mark.parametrize(
    ("name", "near", "far", "unit", "clock", "left_out"),
    [
        ("benchlink.csv", "101", "102", "°C", "date", "3 open or overloaded"),
        ("hobo.csv", 3, "2000002", "°C", "date", "3 open or overloaded, 1 row of events"),
        ("labview.lvm", "Temperature_0", "Temperature_1", "°C", None, "nothing"),
        ("picolog.csv", "Channel 1 Last (C)", "channel 2", "°C", "elapsed", "3 empty"),
        ("plain.csv", "near", "far", "°C", None, "3 empty"),
        ("toa5.dat", "Temp_C(1)", "Temp_C(2)", "°C", "date", "3 open or overloaded"),
        ("workbook.xlsx", "near", "far", None, "date", "3 open or overloaded"),
    ],
)
def test_each_holds_the_computed_temperatures(name, near, far, unit, clock, left_out):
    log = Log(SAMPLES / name)
    for column, depth in ((near, 0.01), (far, 0.03)):
        channel = log.channel(column)
        assert channel.values == pytest.approx(heated_slab(depth, channel.times), abs=2e-4)
        assert (channel.unit, channel.time_unit, channel.clock) == (unit, "s", clock)
    count = 61 if left_out == "nothing" else 58
    assert len(channel.times) == count
    assert name in channel.account and f"{count} readings from 0 to 600 s" in channel.account
    assert channel.account.endswith(f"left out: {left_out}.")


@pytest.mark.parametrize(
    ("name", "column", "message"),
    [
        ("hobo.csv", "Temp", r"'Temp' fits 2 columns.*3 'Temp, °C.*4 'Temp, °C"),
        ("plain.csv", "naer", r"no column 'naer'.*2 'Far \(°C\)', 3 'Near \(°C\)'"),
        ("plain.csv", None, "2 columns of readings"),
        ("plain.csv", 0, "count from 1 to 3"),
        ("plain.csv", 4, "count from 1 to 3"),
        ("plain.csv", True, "by its name or its number"),
        ("plain.csv", "time", "holds the time"),
        ("plain.csv", "C", "no column 'C'"),
        ("toa5.dat", 1, "holds the time"),
        ("labview.lvm", 1, "holds the time"),
        ("hobo.csv", 5, "has no readings"),
    ],
)
def test_a_column_that_is_not_one_channel_is_refused(name, column, message):
    with pytest.raises(InputError, match=message):
        Log(SAMPLES / name).channel(column)
