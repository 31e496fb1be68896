"""A problem's answer does not depend on the units that it is stated in, and agrees with closed forms."""

import json
import re
import shutil

import numpy as np
import pint
import pytest
from support import ROOT, quartered_mesh, read_csv

import pointwise_ocp as ocp

# Each unit's size in SI, from its definition; and for a temperature where its scale starts.
LENGTHS = {"m": 1, "mm": 1e-3, "in": 0.0254, "ft": 0.3048, "cm": 1e-2}
TIMES = {"s": 1, "min": 60, "h": 3600}
POWERS = {"W": 1, "kW": 1e3, "mW": 1e-3, "Btu/h": 1055.056 / 3600}
STATES = {"°C": (1, 0), "K": (1, -273.15), "°F": (5 / 9, -160 / 9)}


class Spelling:
    """Writes SI values in random units: bare in the problem's own, or with other ones named."""

    def __init__(self, seed=None):
        self.random = None if seed is None else np.random.default_rng(seed)
        self.own = self.drawn()

    def drawn(self):
        tables = {"length": LENGTHS, "time": TIMES, "state": STATES, "power": POWERS}
        return {
            base: str(self.random.choice(list(table))) if self.random else next(iter(table))
            for base, table in tables.items()
        }

    def size(self, units, length=0, time=0, state=0, power=0):
        size = LENGTHS[units["length"]] ** length * TIMES[units["time"]] ** time
        return size * STATES[units["state"]][0] ** state * POWERS[units["power"]] ** power

    def __call__(self, value, level=False, **exponents):
        units = self.drawn() if self.random and self.random.random() < 0.6 else self.own
        exponents = {"state": 1} if level else exponents
        number = (value - STATES[units["state"]][1] * level) / self.size(units, **exponents)
        unit = " ".join(
            f"({units[base]})^{n}" if (n, len(exponents)) != (1, 1) else units[base] for base, n in exponents.items()
        )
        return number if units is self.own else f"{number!r} {unit}".replace(" (", " 1/s s (", 1)


def restated(case, say):
    """A plate or a block of 0.2 m, with two materials and every kind of datum."""
    dimension, has_actuators = case
    mesh = quartered_mesh(dimension, 2, 0.2 / LENGTHS[say.own["length"]])
    film, density = {"power": 1, "length": -2, "state": -1}, {"power": 1, "length": -3}
    points = [[say(x, length=1) for x in point[:dimension]] for point in ((0.05, 0.16, 0.07), (0.17, 0.06, 0.12))]
    watts = 1 if dimension == 2 else 40
    data = {
        "diffusion": {1: say(50, power=1, length=-1, state=-1), "rest": say(120, power=1, length=-1, state=-1)},
        "source": say(2e4, **density),
        "velocity": [say(1e-4, length=1, time=-1), *[0] * (dimension - 1)],
        "capacity": say(2e6, **density, time=1, state=-1),
        "boundary": [
            ocp.Dirichlet(1, say(25, level=True)),
            ocp.Neumann(3, say(-900, power=1, length=-2)),
            ocp.Robin("rest", say(40, **film), say(15, level=True)),
        ],
        "thickness": say(0.005, length=1) if dimension == 2 else None,
        "budget": say(30 * watts, power=1),
        "targets": [
            ocp.Target("mean", value=say(50, level=True)),
            ocp.Target("flux", side=2, value=say(-1, power=1), weight=say(0.1 / watts**2, state=2, power=-2)),
        ],
    }
    if has_actuators:
        data["regularization"] = say(1e-2 / watts**2, state=2, power=-2)
        data["actuators"] = [
            ocp.Actuator(region=2, lower=0, upper=say(12 * watts, power=1)),
            ocp.Actuator(side=4, lower=0, price=say(0.1 / watts, state=2, power=-1)),
        ]
    else:
        data |= {"regularization": say(2e-6, state=2, power=-2, length=3), "bounds": (0, say(4e5, **density))}
    sensors = ocp.Observations(points, [say(60, level=True), say(70, level=True)], upper=[say(58, level=True), None])
    problem = ocp.Problem(mesh, sensors, units=ocp.Units(**say.own), **data)
    result = ocp.solve(problem, accuracy=say(1e-3 if dimension == 2 else 0.1, state=1))
    kelvins, power = say.size(say.own, state=1), say.size(say.own, power=1)
    sizes = [kelvins] * 3 + [power] * (1 + len(result.amplitudes)) + [kelvins**2]
    values = np.r_[result.state_at_points, result.target_values, result.amplitudes, result.cost] * sizes
    values[:3] += STATES[say.own["state"]][1]
    bars = np.r_[result.error_bars, result.target_error_bars, result.amplitude_error_bars, result.cost_error_bar]
    assert result.stop_reason == "accuracy" and (bars * sizes)[:3].max() <= (1e-3 if dimension == 2 else 0.1)
    return values, bars * sizes, result.ndof


@pytest.mark.parametrize("case", [(2, True), (2, False), pytest.param((3, True), marks=pytest.mark.slow)])
def test_other_units_give_the_same_answer_within_the_bars(case):
    values, bars, ndof = restated(case, Spelling())
    for seed in range(6 if case[0] == 2 else 2):
        others, own_bars, own_ndof = restated(case, Spelling(seed))
        assert (abs(others - values) <= bars + own_bars + 1e-12 * abs(values)).all(), seed
        assert own_ndof <= 2 * ndof


@pytest.mark.slow
def test_a_thickness_by_region_has_its_closed_form():
    # 10 W pass through two halves of 0.1 m, 0.2 m wide and 2 and 8 mm thick: 5 K/W and 1.25 K/W at 50 W/(m K).
    problem = ocp.Problem(
        quartered_mesh(2, 2, 0.2),
        ocp.Observations([("100 mm", "30 mm"), ("200 mm", "150 mm")]),
        diffusion="50 W/(m K)",
        thickness={1: "2 mm", 3: 0.002, "rest": "0.8 cm"},
        boundary=[ocp.Dirichlet(1, "68 °F")],
        actuators=[ocp.Actuator(side=2, lower="0.01 kW", upper="10 W")],
        targets=[ocp.Target("flux", side=1)],
        units=ocp.Units(),
    )
    result = ocp.solve(problem, accuracy="1e-6 °F")
    assert [*result.state_at_points, *result.target_values] == pytest.approx([70, 82.5, -10], rel=1e-9)
    assert result.summary["accuracy"] == pytest.approx(1e-6 / 1.8)
    assert all(check.passed for check in ocp.verify(problem, degree=2, max_levels=0))


def test_the_aquifer_agrees_with_its_closed_form(command, tmp_path):
    status, output, errors = command("solve", ROOT / "examples" / "aquifer.toml", "--out", tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    transmissivity, recharge = 2e-4 * 86400 * 20, 0.2 / 365.25
    x, y = np.array([[360, 640], [480, 550], [150, 900]]).T[:, :, None, None]
    well_x, well_y = np.array([[400, 700], [450, 480]]).T[:, :, None]
    # A well in a strip between two fixed heads, and its images in the two closed ends.
    images = np.hstack([sign * well_y + 2400 * np.arange(-5, 6) for sign in (1, -1)])
    far, near = (np.cosh(np.pi * (y - images) / 800) - np.cos(np.pi * (x + sign * well_x) / 800) for sign in (1, -1))
    drawdowns = np.log(far / near).sum(axis=2) / (4 * np.pi * transmissivity)
    at_rest = (102 - x / 400 + recharge * x * (800 - x) / (2 * transmissivity)).ravel()
    rates = np.linalg.solve(drawdowns[:2], at_rest[:2] - [99, 98.6])
    assert (status, errors) == (0, "") and (rates > 100).all()
    assert (abs(summary["amplitudes"] - rates) <= summary["amplitude_error_bars"]).all()
    assert (abs(summary["state_at_points"] - (at_rest - drawdowns @ rates)) <= summary["error_bars"]).all()
    assert max(summary["error_bars"]) <= 1e-3 and max(summary["amplitude_error_bars"]) < 2
    assert summary["heat_balance"]["source"] == pytest.approx(recharge * 800 * 1200)
    assert summary["units"] == {"length": "m", "time": "d", "state": "m", "power": "m^3/d"}
    page = (tmp_path / "report.html").read_text().partition("<script")[0].partition("<body>")[2]
    for text in (output, page.replace("heat-balance", "")):
        prose = " ".join(word for word in text.lower().split() if len(word) < 60)
        assert "m³/d" in prose and "water" in prose and "lowest head" in prose
        assert not [word for word in ("heat", "power", "hottest", "temperature", "insulated") if word in prose]


@pytest.mark.slow
def test_the_platen_needs_the_same_watts_from_a_table_in_inches(tmp_path):
    shutil.copytree(ROOT / "docs" / "tutorial", tmp_path, dirs_exist_ok=True)
    linear = re.sub(r"(?s)\[\[target]].*?\n\n|radiation[^\n]*", "", (tmp_path / "platen.toml").read_text())
    (tmp_path / "platen.toml").write_text(linear)
    metric = ocp.solve(*ocp.read_problem(tmp_path / "platen.toml"), accuracy=0.3)
    lines = ["name;x [in];y (in);Z, inch;Target (°F);upper [K]"]
    for name, *place, target, upper in (row.values() for row in read_csv(tmp_path / "platen_sensors.csv")):
        # Four decimals leave some of the points just outside.
        lines.append(
            ";".join([name, *(f"{float(x) / 25.4 + 4e-5:.4f}" for x in place), target and "302", upper and "422.15"])
        )
    (tmp_path / "platen_sensors.csv").write_text("\n".join(lines), encoding="utf-8")
    imperial = ocp.solve(*ocp.read_problem(tmp_path / "platen.toml"), accuracy="0.54 °F")
    assert imperial.amplitudes == pytest.approx(metric.amplitudes, abs=0.01)
    assert (abs(imperial.amplitudes - [127.171, 0, 19.618]) <= imperial.amplitude_error_bars + 0.013).all()


def test_python_takes_text_and_quantities_wherever_a_number_may_stand():
    own = pint.UnitRegistry()
    outline = ocp.polygon([(0, 0), ("10 cm", 0), (100, 50), (0, 50)], max_size="2 cm", unit="mm")
    problem = ocp.Problem(
        outline,
        ocp.Observations(own.Quantity([[2, 1], [10, 5]], "cm"), own.Quantity([86, np.nan], "degF")),
        diffusion=own.Quantity(0.4, "W/(cm K)"),
        boundary=[ocp.Dirichlet(4, "10 + 10")],
        actuators=[ocp.Actuator(side=2, profile="1 kW/m²")],
        thickness=2 * own.mm,
        units=ocp.Units(),
    )
    result = ocp.solve(problem, accuracy=1e-3 * own.K)
    # 10 K over 2 cm need 20 kW/m², on a side of 1 cm².
    assert (*result.amplitudes, *result.powers.values(), *result.state_at_points) == pytest.approx((20, 2, 30, 70))
    assert result.state_at([["40 mm", "1 in"]]) == pytest.approx([40])
    assert (result.actuators[0]["unit"], result.actuators[0]["power_unit"]) == ("", "W")


def test_the_accuracy_is_a_difference_of_the_state():
    def solved(**more):
        actuators = [ocp.Actuator(region=2, lower=0), ocp.Actuator(region=3, lower=0)]
        sensors = ocp.Observations([(0.3, 0.2), (0.8, 0.7)], [1500, 1500])
        data = {"boundary": [ocp.Dirichlet(1), ocp.Robin(2, 0.5)], "diffusion": {1: 900, "rest": 300}, "budget": 1e5}
        problem = ocp.Problem(
            quartered_mesh(2),
            sensors,
            actuators=actuators,
            thickness=1,
            targets=[ocp.Target("flux", side=2), ocp.Target("flux", side=1)],
            **data,
            **more,
        )
        return ocp.solve(problem, accuracy=1e-2)

    bare, named = solved(), solved(units=ocp.Units())
    assert bare.cost_error_bar <= 1e-2 < named.cost_error_bar and named.ndof < bare.ndof / 2
    assert named.error_bars.max() <= named.summary["error_bar"] <= 1e-2
    # 0.01 K on the cooled side would change its flux by 0.005 W.
    assert named.target_error_bars[0] <= 0.005
    assert abs(named.cost - bare.cost) <= named.cost_error_bar + bare.cost_error_bar
