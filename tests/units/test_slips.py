"""Ordinary slips get the right answer, or a message that names them."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from mesh_support import noting
from netgen import occ
from support import launch, quartered_mesh, read_csv

import pointwise_ocp as ocp

BAR = """
[mesh]
file = "bar.step"
{mesh}
[[boundary]]
on = "cold"
dirichlet = 0
[[boundary]]
on = "hot"
dirichlet = 200
[observations]
file = "sensors.csv"
[adapt]
max_levels = 0
degree = 1
"""
PLATE = """
[mesh]
shape = "square"
{mesh}
[equation]
diffusion = {diffusion}
[[boundary]]
on = "left"
dirichlet = 0
[[actuator]]
side = "right"
lower = 0
[observations]
file = "sensors.csv"
{observations}
"""


@pytest.fixture
def solve(command):
    def run(problem, table, units=None, **keys):
        Path("sensors.csv").write_text(table, encoding="utf-8")
        text = problem.format(**{"mesh": "", "diffusion": 1, "observations": ""} | keys)
        Path("p.toml").write_text(text + f"[units]\n{units}" * (units is not None), encoding="utf-8")
        status, output, errors = command("solve", "p.toml", "--no-plots", "--out", "out", "--overwrite")
        return (json.loads(Path("out/summary.json").read_text()) if status == 0 else None), output, errors

    return run


@pytest.fixture
def bar(solve):
    """200 mm long, in which the state is x in millimetres."""
    box = occ.Box((0, 0, 0), (200, 100, 100))
    box.faces.Min(occ.X).name, box.faces.Max(occ.X).name = "cold", "hot"
    box.WriteStep("bar.step")
    return lambda *given, **keys: solve(BAR, *given, **keys)


IN_METRES, IN_MILLIMETRES = "x [m],y [m],z [m]\n0.15,0.04,0.03", "x [mm],y [mm],z [mm]\n150,40,30"


@pytest.mark.parametrize(
    ("table", "units", "mesh"),
    [(IN_METRES, "", ""), (IN_MILLIMETRES, "", "scale = 1e-3"), (IN_METRES, 'length = "in"', 'unit = "mm"')],
)
def test_with_units_a_model_and_its_table_meet(bar, table, units, mesh):
    summary, _, errors = bar(table, units, mesh=mesh)
    assert (summary["state_at_points"], errors) == (pytest.approx([150]), "")


def test_without_units_a_table_in_metres_keeps_its_meaning_and_is_warned_of(bar):
    summary, _, errors = bar(IN_METRES)
    assert summary["state_at_points"] == pytest.approx([0.15])
    assert "column 'x [m]' is in m, but the model's lengths are in mm" in errors and "[units]" in errors
    assert bar(IN_METRES, mesh="scale = 1e-3")[2] == ""


def test_a_table_in_millimetres_gets_no_advice_to_blow_the_model_up(bar):
    summary, _, errors = bar(IN_MILLIMETRES, mesh="scale = 1e-3")
    assert summary is None and "is in mm, but the model's lengths are in m after mesh.scale" in errors
    assert "1,000 times smaller" in errors and "scale = 1000" not in errors


def test_a_step_files_own_unit_is_not_overruled_in_silence(bar):
    assert "names its own unit, the millimetre" in bar(IN_METRES, "", mesh='unit = "m"')[2]
    assert "makes the model 200 m wide" in bar(IN_METRES, "", mesh="scale = 1")[2]


def test_a_point_just_outside_is_told_how_far(bar):
    errors = bar("x [mm],y [mm],z [mm]\n150,40,100.05", "")[2]
    assert "outside the domain, by 5e-05 m. The nearest point is (0.15, 0.04, 0.1) m, on the side" in errors


def test_the_nearest_point_lies_on_the_true_curve(tmp_path):
    occ.WorkPlane().Circle(1).Face().WriteBrep(str(tmp_path / "disc.brep"))
    with pytest.raises(ocp.InputError, match=r"by 0\.01\. The nearest point is \(0\.6, 0\.8\)"):
        ocp.Problem(ocp.read_mesh(tmp_path / "disc.brep"), ocp.Observations([(0.606, 0.808)]))


TARGET = "x,y,target\n0.5,0.5,10"


def test_a_plane_bodys_power_is_whole_or_said_to_be_per_thickness(solve):
    assert "Total power: 20.0" in (output := solve(PLATE, TARGET)[1]) and " per unit of thickness" in output
    for units, thickness in ((None, "0.005"), ("", '"5 mm"')):
        summary, output, _ = solve(PLATE, TARGET, units, mesh=f"thickness = {thickness}")
        assert summary["total_power"] == pytest.approx(0.1) and "thickness" not in output
    assert "mesh.thickness is missing" in solve(PLATE, TARGET, "")[2]


def test_a_setpoint_is_a_target_and_other_numbers_are_not_dropped_in_silence(solve):
    summary, _, errors = solve(PLATE, "no,x,y,setpoint,upper,note\n1,0.5,0.5,10,50,near 3")
    assert (summary["amplitudes"], errors) == (pytest.approx([20]), "")
    for cell in ("10", "10 °C"):
        assert "numbers under 'Soll' are not read" in solve(PLATE, f"x,y,Soll,upper\n0.5,0.5,{cell},50")[2]
    headers = 'headers = { x = "Ost", y = "Nord", target = "Soll" }'
    summary, _, errors = solve(PLATE, "Nord,Ost,Soll [°C],x\n0.5,0.25,10,A", observations=headers)
    assert (summary["amplitudes"], errors) == (pytest.approx([40]), "")
    assert "no column has the title 'Soll'" in solve(PLATE, "Nord,Ost,Sol\n0.5,0.25,10", observations=headers)[2]


@pytest.mark.parametrize(
    "table",
    [
        "x [mm],y [in],target [°F]\n500,10,50",
        "x,y,target\nmm,mm,K\n500,500,283.15",
        'x_cm;y;target [°C]\n50;0,5 m;"50,0 °F"',
        "Easting,Northing,target\n500 mm,1 ft,50°F",
        "name,x,y,target,note\nUnit,mm,mil,deg. F,%\nA,500,3,50,dry",
        "x [mm]:,y (m),target°F\n500,0.5,50",
        "X / MM,Y in mm,Target deg F\n500,3,50",
    ],
)
def test_units_in_a_table_are_converted(solve, table):
    summary, _, errors = solve(PLATE, table, "", mesh="thickness = 1")
    assert (summary["amplitudes"], errors) == (pytest.approx([20]), "")


@pytest.mark.parametrize(
    ("table", "units", "keys", "message"),
    [
        ("x [W],y,target\n1,1,1", "", {}, "column 'x [W]': the unit 'W' has the wrong dimension. Due is a length"),
        ("x,y,target\n1,1,5 kg", "", {}, "row 2, its entry in targets: the unit 'kg' has the wrong dimension"),
        ("x,y,lower [°C],upper [°F]\n1,1,30,50", "", {}, "lower is greater than upper"),
        ('x,y,target\n1,1,"1,500 K"', "", {}, "is ambiguous"),
        ("x [m],y,target\nmm,mm,K\n1,1,5", "", {}, "'x [m]' is said to be in m and mm"),
        (TARGET, "", {"diffusion": '"1,5 W/mK"'}, "Write the number as one decimal"),
        ("x,y,target\n1,1,5 °C", None, {}, "add a [units] table"),
        ("x [mm],y [m],target\n1,1,5", None, {}, "mix the units m and mm"),
        (TARGET, None, {"diffusion": '"50 W/(m K)"'}, "equation.diffusion has the unit 'W/(m K)', but"),
        (TARGET, "", {"diffusion": '"50 W/m"'}, "equation.diffusion: the unit 'W/m' has the wrong dimension"),
        (TARGET, "", {"diffusion": '"50 + x W/mK"'}, "A formula takes no unit"),
        (TARGET, "", {"diffusion": '"50 - 0.02*temp"'}, "The temperature is T"),
        (TARGET, None, {"observations": "[unit]"}, "Did you mean 'units'?"),
        (TARGET, None, {"mesh": 'unit = "mm"'}, "mesh.unit says what to convert from"),
        (TARGET, None, {"mesh": 'thickness = "5 mm"'}, "the mesh's own unit is not known"),
        (TARGET, "", {"mesh": 'thickness = "5 kg"'}, "mesh.thickness: 'kg' is no unit of length"),
        (TARGET, "", {"mesh": 'thickness = "-5 mm"'}, "mesh.thickness must be greater than 0"),
        (TARGET, "", {"observations": '[adapt]\naccuracy = "1 W"'}, "adapt.accuracy: the unit 'W' has the wrong"),
        (TARGET, "", {"observations": '[adapt]\nmax_levels = "1 m"'}, "must be a number without a unit"),
    ],
)
def test_a_fault_of_units_is_named(solve, table, units, keys, message):
    summary, _, errors = solve(PLATE, table, units, **{"mesh": "thickness = 1"} | keys)
    assert summary is None and message in errors


@pytest.mark.parametrize(
    ("table", "mesh", "message"),
    [
        ("x,y,target [°F],upper\n0.5,0.5,50,60", "1", "is in °F, but a like column states no unit"),
        ("x [mm],y,target\n500,0.5,10", "1", "is in mm, but a like column states no unit"),
        ("x,y,target,unit\n0.5,0.5,50,°F", "1", "the column 'unit' is not read"),
        ("x,y,target\n0.5,0.5,50 °F\n0.7,0.5,60", "1", "row 3, column 'target': 60 has no unit"),
        ("x,y,target,upper\n0.5,0.5,50 °F,60", "1", "not in the °F of row 2"),
        ("x,y,target\n1 ft,0.5,10", "1", "column 'y': 0.5 has no unit"),
        ("Plate 7 (all temperatures in deg F)\n" + TARGET, "1", "not in the deg F of row 1"),
        (TARGET + "\n# lengths in ft", "1", "not in the ft of row 3"),
        ("m,m,K\n" + TARGET, "1", "not in the K of row 1"),
        ("x,y,target,Einheit\n0.5,0.5,300,K", "1", "not in the K of the column 'Einheit'"),
        ("x,y,target,\n0.5,0.5,50,°F", "1", "not in the °F of column 4"),
        ("x,y,,upper\n0.5,0.5,10,50", "1", "column 3 has numbers but no title"),
        (TARGET, "10", "mesh.thickness is 10 m, more than the body is wide"),
        ("x,y,target\n0.1,0.1,10", '0.05\nunit = "ft"', "mesh.thickness has no unit, so it is 0.05 m"),
    ],
)
def test_a_unit_that_is_likely_missing_is_warned_of(solve, table, mesh, message):
    assert message in solve(PLATE, table, "", mesh=f"thickness = {mesh}")[2]


@pytest.mark.parametrize(
    ("table", "units"),
    [
        ("Temperatures in °C, lengths in m\n" + TARGET, ""),
        ("Temperatures in kelvin\n" + TARGET, 'state = "K"'),
        ("Measured in a 5 mm plate, plugged in\n" + TARGET, ""),
        ("Converted from °F\nx,y,target [°C]\n0.5,0.5,10", ""),
        ("x,y,target,type\n0.5,0.5,10,K", ""),
        ("x,y,target,upper\n500 mm,0,50 °F,inf", ""),
    ],
)
def test_a_unit_that_changes_nothing_is_not_warned_of(solve, table, units):
    assert solve(PLATE, table, units, mesh="thickness = 1")[2] == ""


def test_a_bare_thickness_that_fits_only_the_problems_unit_is_not_warned_of(solve):
    assert solve(PLATE, "x,y,target\n0.005,0.005,10", "", mesh='unit = "cm"\nthickness = 1e-4')[2] == ""


def test_a_heaters_limit_beside_one_in_kilowatts_is_warned_of(tmp_path):
    (tmp_path / "heaters.csv").write_text("side,lower,upper\n1,0,1.5 kW\n2,0,1.5")
    with pytest.warns(ocp.InputWarning, match="row 3, column 'upper': 1.5 has no unit"):
        ocp.read_actuators(tmp_path / "heaters.csv", with_units=True)


@pytest.mark.parametrize("shown", ['0" °F"', r"0.0\ \°\F", "0 °F"])
def test_a_unit_that_only_a_workbooks_format_shows_is_warned_of(tmp_path, shown):
    book = openpyxl.Workbook()
    for row in (["x", "y", "target"], [0.5, 0.5, 212]):
        book.active.append(row)
    book.active["C2"].number_format = shown
    book.save(tmp_path / "sensors.xlsx")
    with pytest.warns(ocp.InputWarning, match="not in the °F of a number format"):
        ocp.read_observations(tmp_path / "sensors.xlsx", with_units=True)


def test_a_bare_conductivity_is_warned_of_if_the_rates_have_another_time(solve):
    def errors(units, diffusion):
        return solve(PLATE, TARGET, f'power = "m^3/d"\n{units}', mesh="thickness = 1", diffusion=diffusion)[2]

    assert "equation.diffusion has no unit, so it is in m/d" in errors('state = "m"', 2e-4)
    assert errors('state = "m"', '"2e-4 m/s"') == errors('state = "m"\ntime = "day"', 17) == ""
    assert 'For a head, set state = "m"' in errors("", 17)


def test_the_users_titles_are_taken_as_they_stand_and_may_give_the_unit(solve):
    headers = 'headers = { lower = "T (low)", upper = "T (high)", target = "TempF [°F]" }'
    summary, _, errors = solve(
        PLATE, "x,y,T (low),T (high),TempF\n0.5,0.5,,,50", "", mesh="thickness = 1", observations=headers
    )
    assert (summary["amplitudes"], errors) == (pytest.approx([20]), "")


def test_numbers_that_are_used_again_keep_their_meaning():
    sensors, heater = ocp.Observations([("1000 mm", "500 mm")], ["248 °F"]), ocp.Actuator(side=2, upper="0.04 kW")
    data = {"boundary": [ocp.Dirichlet(1, 20)], "thickness": 0.01, "diffusion": 100, "units": ocp.Units()}
    problem = ocp.Problem(ocp.shape("square"), sensors, actuators=[heater], **data)
    assert (problem.observations.targets, problem.actuators[0].upper) == ([120], 40)
    assert problem.observations.points.tolist() == [[1, 0.5]]
    for rows, target in ((replace(sensors, targets=[70]), 70), (replace(sensors, points=[(1, 0.5)]), 120)):
        varied = replace(problem, observations=rows, actuators=[replace(heater, upper=1.5 * heater.upper)])
        assert (varied.model.observations.points.tolist(), varied.model.observations.targets) == ([[1, 0.5]], [target])
        assert varied.model.actuators[0].upper == 60


def test_a_flow_is_conserved_through_a_step_in_the_thickness():
    data = {"boundary": [ocp.Dirichlet(1)], "thickness": {1: 0.01, 3: 0.01, "rest": 0.02}}
    for speed, is_lost in ((1, False), (2, True)):
        velocity = {1: [2, 0], 3: [2, 0], "rest": [speed, 0]}
        assert ("free of divergence" in noting(ocp.Problem, quartered_mesh(2), velocity=velocity, **data)[1]) == is_lost


def test_results_carry_their_units_and_a_changed_thickness_is_not_resumed(solve, command):
    _, output, _ = solve(
        PLATE, "x,y,target [°C]\n6,6,10", 'length = "in"\nstate = "°F"', mesh='unit = "ft"\nthickness = 2'
    )
    assert all(text in output for text in ("x [in]", "reached [°F]", "power [W]", "error bar [°F]", "cost [°F²]"))
    (sensor,), (heater,) = read_csv("out/sensor_results.csv"), read_csv("out/actuator_results.csv")
    assert (float(sensor["reached"]), sensor["unit"], sensor["length_unit"]) == (pytest.approx(50), "°F", "in")
    assert (float(heater["power"]), heater["unit"]) == (pytest.approx(200), "W")
    assert ocp.load("out").state_at([["1 ft", 3], [3, 3]]) == pytest.approx([100, 25])
    assert command("sweep", "p.toml", "--values", 1, "--no-plots", "--out", "swept")[0] == 0
    assert read_csv("swept/sweep.csv")[0]["regularization_unit"] == "°F²/W²"
    Path("p.toml").write_text(Path("p.toml").read_text().replace("thickness = 2", "thickness = 3"))
    assert "has changed in mesh.thickness" in command("solve", "p.toml", "--out", "out", "--resume")[2]


@pytest.mark.slow
def test_pint_is_loaded_only_to_convert():
    program = """if True:
        import sys, pointwise_ocp as ocp
        def solved(diffusion):
            problem = ocp.Problem(ocp.shape("square"), diffusion=diffusion, thickness="5 mm", units=ocp.Units())
            assert ocp.solve(problem).summary["units"]
            return "pint" in sys.modules
        assert (solved("3 W/(m K)"), solved("3 W/(cm K)")) == (False, True)
    """
    process = launch(sys.executable, "-c", program)
    assert process.returncode == 0, process.stderr
