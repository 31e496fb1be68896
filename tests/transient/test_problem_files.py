"""Problem files with [time]: their values against closed forms, their units and tables, and their faults."""

import re

import numpy as np
import pytest
from lumped import HEATER, RISING, read, solved

import pointwise_ocp as ocp

pytestmark = pytest.mark.usefixtures("command")
TIMES = np.arange(5.0)
FAR_OFF = "targets = [100]"


@pytest.mark.parametrize(
    ("source", "states"),
    [
        ("x < 2 and t < 1.5", TIMES.clip(max=1.5)),
        ("x > 2 or t < 1.5", TIMES.clip(max=1.5)),
        ("1e10*(t < 1e-10)", TIMES > 0),
        ("1e4*exp(-((t - 1.3)/1e-4)^2 - (x > 2))/sqrt(pi)", TIMES > 1.3),
    ],
)
def test_a_source_heats_by_its_integral(source, states):
    assert solved(equation=f'source = "{source}"').state_series[0] == pytest.approx(1.0 * states, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "schedule"),
    [
        ('upper = "1 + t"', [1, 2, 3, 4]),
        ('upper = "2*(t < 2)"', [2, 2, 0, 0]),
        (f"upper = {RISING}", [0, 1, 2, 3]),
        ('upper = "1 + t"\nschedule = "ramps"', [1, 2, 3, 4, 5]),
        ('upper = "5 - t"\nschedule = "constant"', [1]),
        ('lower = "t/3"\nupper = "t/3"\nschedule = "ramps"', TIMES / 3),
        (f'{HEATER}amplitude = "t/2"\n[control]\nbudget = 3', [2.5, 2, 1.5, 1]),
    ],
)
def test_limits_in_t_hold_throughout_each_step(keys, schedule):
    assert solved(aims=FAR_OFF, more=HEATER + keys).schedules[0] == pytest.approx(schedule, abs=1e-6)


def in_units(units, time, heater, aims, log):
    return solved(
        {"log.csv": log},
        mesh='polygon = [[0, 0], [0.1, 0], [0.1, 0.1], [0, 0.1]]\nunit = "m"\nthickness = "1 cm"',
        equation='diffusion = "50 W/(m K)"\ncapacity = "3.6e6 J/(m^3 K)"',
        side='robin = { coefficient = "100 W/(m^2 K)", ambient = { series = "log.csv" } }',
        sensors='points = [["3 cm", "4 cm"]]',
        time=time,
        aims=aims,
        more=f"{HEATER}lower = 0\n{heater}\n[units]\n{units}",
    )


@pytest.mark.parametrize(("unit", "seconds"), [("min", 60), ("h", 3600), ("d", 86_400)])
def test_a_problem_is_the_same_in_other_units(unit, seconds):
    plain = in_units(
        "",
        "end = 720\nstep = 120\ninitial = 20",
        'upper = "40 + t/12"\nrate = 0.1',
        'targets = ["50 + t/72"]\nupper = [58]\nduring = [360, 720]',
        "t,air\n0,10\n720,30\n",
    )
    other = in_units(
        f'time = "{unit}"\nstate = "°F"\npower = "kW"\nlength = "mm"',
        'end = "0.2 h"\nstep = "2 min"\ninitial = "20 °C"',
        f'upper = "0.04 + {seconds}*t/12e3"\nrate = "0.1 W/s"',
        f'targets = ["122 + {seconds}*t/40"]\nupper = ["58 °C"]\nduring = ["6 min", "720 s"]',
        "Time [min],air (K)\n0,283.15\n12,303.15\n",
    )
    assert np.abs(np.diff(plain.schedules[0])).max() == pytest.approx(12)
    assert other.times * seconds == pytest.approx(plain.times)
    assert (other.state_series - 32) / 1.8 == pytest.approx(plain.state_series, abs=2e-3)
    assert 1000 * other.schedules[0] == pytest.approx(plain.schedules[0], abs=0.02)


@pytest.mark.parametrize(("unit", "per_watt"), [("s", 1e-7), ("h", 3.6e-4)])
def test_a_price_in_time_is_for_an_energy(unit, per_watt):
    def priced(price):
        more = f'{HEATER}price = "{price}"\n[units]\ntime = "{unit}"'
        return read(
            mesh='shape = "square"\nthickness = 1', equation='capacity = "1 J/(m^3 K)"', aims=FAR_OFF, more=more
        )

    assert priced("0.36 €/kWh").problem.model.actuators[0].price == pytest.approx(per_watt)
    with pytest.raises(ocp.InputError, match="In time a price is such as €/kWh"):
        priced("0.36 €/kW")


def test_a_table_of_actuators_has_schedules_rates_and_amplitudes():
    table = (
        "name,region,upper [kW],Schedule,rate [W/min],amplitude\n"
        "a,all,2,Ramps,30,\nb,all,,,,2 kW\nc,all,,,,3*(t < 2)\nd,all,,constant,,\n"
    )
    more = '[actuators]\nfile = "heaters.csv"\n[units]'
    mesh = 'shape = "square"\nthickness = 1'
    time = read({"heaters.csv": table}, mesh=mesh, equation="capacity = 1", aims=FAR_OFF, more=more).problem.model.time
    listed = time.schedules.listed(time.schedules.most)
    for own, due in zip(listed, ([2000] * 5, [2000] * 4, [3, 3, 0, 0], [np.inf]), strict=True):
        assert own == pytest.approx(due)
    assert time.schedules.changes == pytest.approx([0.5] * 4)


def test_a_steady_table_reads_those_columns_only_if_asked():
    files = {"wells.csv": "region,rate,amplitude,schedule\nall,5,7,weekly\n"}
    parts = {"time": None, "side": "dirichlet = 0", "aims": FAR_OFF}
    with pytest.warns(ocp.InputWarning, match="'rate', 'amplitude' are not read"):
        (well,) = read(files, more='[actuators]\nfile = "wells.csv"', **parts).problem.actuators
    assert (well.rate, well.amplitude, well.schedule) == (None, None, "steps")
    with pytest.warns(ocp.InputWarning, match="'amplitude' are not read"):
        case = read(files, more='[actuators]\nfile = "wells.csv"\nheaders = { amplitude = "rate" }', **parts)
    assert case.problem.actuators[0].amplitude == 5


def test_a_table_of_sensors_takes_readings_bounds_and_a_window():
    files = {"sensors.csv": "name,x,y,weight,target\nb,0.3,0.4,2,\na,0.6,0.7,3,\nc,0.5,0.5,4,9\n"}
    aims = 'series = "log.csv"\nduring = [3, 4]\nupper = "10 + t"'
    sensors = read(files, sensors='file = "sensors.csv"', aims=aims, more=HEATER).problem.model.time.aims.sensors
    assert [(aim.wanted.tolist(), aim.weight) for aim in sensors] == [([1, 1], 2), ([3, 4], 3), ([9, 9], 4)]
    assert all(aim.upper.tolist() == [np.inf] * 3 + [13, 14] for aim in sensors)


@pytest.mark.parametrize("target", ['"t"', RISING, '["t", "t"]'])
def test_a_target_in_t_stands_beside_a_table_of_sensors(target):
    parts = {"sensors": 'file = "sensors.csv"', "aims": f"targets = {target}", "more": HEATER}
    sensors = read({"sensors.csv": "x,y,weight\n0.3,0.4,2\n0.6,0.7,3\n"}, **parts).problem.model.time.aims.sensors
    assert [(aim.wanted.tolist(), aim.weight) for aim in sensors] == [([1, 2, 3, 4], 2), ([1, 2, 3, 4], 3)]
    with pytest.raises(ocp.InputError, match="targets is also a column"):
        read({"sensors.csv": "x,y,target\n0.3,0.4,2\n0.6,0.7,3\n"}, **parts)


STEADY = {"time": None, "side": "dirichlet = 0"}
FAULTS = [
    ({"equation": 'diffusion = "1 + t"'}, "equation.diffusion: this cannot depend on the time"),
    ({"equation": f"diffusion = [{RISING}, 1]"}, "diffusion along x: this cannot depend on the time"),
    ({"equation": f"capacity = {RISING}"}, "equation.capacity: this cannot depend on the time"),
    ({"equation": 'capacity = ["1 + x", 1]'}, "it is ['1 + x', 1]"),
    ({"equation": 'source = "T"'}, "equation.source makes the equation nonlinear"),
    ({"equation": 'source = "2t"'}, "write the product with *"),
    ({"equation": 'source = "T*t"'}, "holds both t and T"),
    ({"equation": 'source = "1/(t - 1.3)"'}, "equation.source is not finite for t = 1.3"),
    ({"time": f"end = 4\nstep = 1\ninitial = {RISING}"}, "time.initial: this cannot depend on the time"),
    ({"time": 'end = 4\nstep = 1\ninitial = "steady"'}, "time.initial: there is no steady state"),
    ({"time": "end = 4\nstep = 3\ninitial = 0"}, "no multiple of time.step"),
    ({"time": "end = true\nstep = 1\ninitial = 0"}, "time.end must be a number"),
    ({"side": f"robin = {{ coefficient = {RISING}, ambient = 0 }}"}, "coefficient: this cannot depend on the time"),
    ({"more": f"{HEATER}profile = {RISING}"}, "profile: this cannot depend on the time"),
    ({"more": f'{HEATER}amplitude = "x*t"'}, "amplitude may depend on t, but not on the position"),
    ({"more": f"{HEATER}amplitude = 1\nupper = 2"}, "its amplitude is known, so it takes no upper"),
    ({"more": f"{HEATER}rate = [1]"}, "rate must be a number"),
    ({"more": f"{HEATER}schedule = 1"}, "Choose from: steps, ramps, constant"),
    ({"more": f'{HEATER}lower = "t"\nupper = 2.5', "aims": FAR_OFF}, "between lower and upper from t = 2."),
    ({"more": HEATER, "aims": f"{FAR_OFF}\nduring = [1.2, 1.8]"}, "no step ends during 1.2 to 1.8"),
    ({"more": HEATER, "aims": f"{FAR_OFF}\nduring = 3"}, "observations.during must be two times"),
    ({"more": HEATER, "aims": "targets = true"}, "its entry in targets must be a number"),
    (STEADY | {"equation": 'source = "t"'}, "equation.source depends on the time t, but the problem is steady"),
    (STEADY | {"equation": f"source = {RISING}"}, "equation.source depends on the time t"),
    (STEADY | {"aims": 'targets = ["t"]', "more": HEATER}, "its entry in targets depends on the time t"),
    (STEADY | {"aims": FAR_OFF, "more": f"{HEATER}rate = 1"}, "rate belongs to a problem in time"),
]
UNMESHED = [
    ({"time": "end = 1e6\nstep = 1\ninitial = 0"}, "1,000,000 steps; the limit"),
    ({"time": "end = 6e4\nstep = 1\ninitial = 0", "more": 2 * HEATER}, "120,000 amplitudes; the limits"),
    ({"more": 101 * HEATER}, "101 actuators"),
    ({"time": "end = 1e5\nstep = 1\ninitial = 0", "sensors": f"points = {[[0, 0]] * 201}"}, "20,100,000 values"),
    ({"more": "[control]\nregularization = 1"}, "a distributed control is not solved in time"),
    ({"more": "[units]"}, "equation.capacity is missing"),
    ({"aims": 'series = "lost.csv"'}, "lost.csv: there is no such file"),
]


@pytest.mark.parametrize(("parts", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named(parts, message):
    with pytest.raises(ocp.InputError, match=re.escape(message)):
        read(**parts)


@pytest.mark.parametrize(("parts", "message"), UNMESHED, ids=[message for _, message in UNMESHED])
def test_a_limit_is_told_before_the_model_is_opened(parts, message):
    with pytest.raises(ocp.InputError, match=re.escape(message)):
        read(mesh='file = "absent.step"', **parts)
