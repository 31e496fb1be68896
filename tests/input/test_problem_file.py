import re
from pathlib import Path

import pytest
from support import DATA, ROOT

import pointwise_ocp as ocp
from pointwise_ocp.input.problem_file import KEYS

TABLES = {
    "[mesh]": 'shape = "square"',
    "[control]": "regularization = 0.01",
    "[observations]": "points = [[0.3, 0.4]]\ntargets = [1]",
}
CONTROL = "regularization = 1\n"


def write(changes):
    Path("case.toml").write_text("\n".join(f"{table}\n{body}" for table, body in {**TABLES, **changes}.items()))


@pytest.mark.parametrize(
    ("table", "body", "message"),
    [
        ("[control]", "regularisation = 1", "unknown key 'control.regularisation'. Did you mean 'regularization'"),
        ("[equations]", "", "Did you mean 'equation'"),
        ("[adapt]", 'method = "pdas"', r"belongs under \[solver\]"),
        ("[control]", "", "control.regularization is missing"),
        ("[control]", "regularization = 0", "control.regularization must be greater than 0"),
        ("[control]", "regularization = nan", "control.regularization must be a finite number"),
        ("[control]", 'regularization = "small"', "must be a number"),
        ("[control]", CONTROL + 'lower = "x"\nupper = 0.5', r"control.lower \(.*\) is greater than control.upper"),
        ("[control]", CONTROL + "lower = inf", "control.lower must be a finite number"),
        ("[control]", CONTROL + 'region = "heater"', "control.region: the mesh has no region 'heater'"),
        ("[control]", CONTROL + 'space = "linear"', "control.space cannot be 'linear'"),
        (
            "[[boundary]]",
            'on = "lfet"\ndirichlet = 0',
            "boundary.1..on: .*Did you mean 'left'.*left, right, bottom, top",
        ),
        ("[[boundary]]", 'on = "all"\nneumann = 0', "singular"),
        (
            "[[boundary]]",
            'on = "all"\nrobin = { coefficient = -1, ambient = 0 }',
            "robin.coefficient must be 0 or more",
        ),
        ("[[boundary]]", 'on = "all"\nrobin = 3', "robin must be a table"),
        ("[[boundary]]", 'on = "all"\nneumann = 0\ndirichlet = 1', "exactly one of"),
        ("[[boundary]]", "dirichlet = 1", "on is missing"),
        ("[[boundary]]", 'on = 1\ndirichlet = 1\n[[boundary]]\non = "all"\nneumann = 1', "both cover 'left'"),
        ("[equation]", 'diffusion = "x - 0.5"', "equation.diffusion must be greater than 0"),
        ("[equation]", 'source = "1/x"', r"equation.source is not finite at \(0, "),
        ("[equation]", 'source = "sin(x"', "equation.source: cannot read the formula"),
        ("[equation]", "source = [1]", "equation.source must be a number"),
        ("[equation]", "reaction = -1", "equation.reaction must be 0 or more"),
        ("[equation]", "source = 1,5", "not valid TOML.*line 9"),
        ("[observations]", "points = [[1.0001, 0.5]]\ntargets = [1]", r"point 1 at \(1.0001, 0.5\) is outside"),
        ("[observations]", "points = [[0.5, 0.5], [1, 0.3]]\ntargets = [1, 1]", "point 2 .* is on a Dirichlet side"),
        ("[observations]", "points = [[0.5, 0.5]]\ntargets = [inf]", "point 1 .*targets is infinite"),
        ("[observations]", "points = [[0.5, nan]]\ntargets = [1]", "coordinate is NaN"),
        ("[observations]", "points = [[0.5, 0.5]]\ntargets = [1, 2]", "2 entries for 1 points"),
        ("[observations]", "points = [[0.5, 0.5, 0.5]]\ntargets = [1]", "the mesh is 2D"),
        ("[observations]", "points = [0.5, 0.5]\ntargets = [1]", "must list points"),
        ("[observations]", "points = [[0.5, 0.5]]\nlower = [2]\nupper = [1]", "lower is greater than upper"),
        ("[observations]", "points = [[0.5, 0.5]]\nlower = [2]\n[solver]\nmethod = 'tron'", "PDAS"),
        ("[observations]", 'file = "absent.csv"', "absent.csv: there is no such file"),
        ("[adapt]", "alpha = 2", "adapt.alpha must lie between 0 and 2"),
        ("[adapt]", "max_dofs = -5", "adapt.max_dofs must be a whole number"),
        ("[adapt]", 'marking = "maximun"', "Did you mean 'maximum'"),
        ("[mesh]", 'shape = "square"\ndivisions = 1000000', "mesh.divisions must be a whole number from 1 to"),
        ("[mesh]", 'shape = "square"\nmax_size = 1', "mesh.max_size does not go with mesh.shape"),
        ("[mesh]", "", "mesh needs exactly one of file, shape, polygon"),
    ],
    ids=lambda case: case[:30],
)
def test_bad_input_gets_one_message_from_the_command_and_the_api(command, table, body, message):
    write({table: body})
    status, output, errors = command("solve", "case.toml", "--out", "out")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert re.match(f"error: case.toml: .*{message}", errors)
    assert not Path("out").exists()
    with pytest.raises(ocp.InputError) as failure:
        ocp.solve(*ocp.read_problem("case.toml"))
    assert str(failure.value) in errors


def test_every_region_needs_one_value(command):
    mesh = f'file = "{DATA}/meshes/halves-2.2-ascii.msh"'
    for values, fault in (("steel = 1", "no value for the region"), ("steel = 1, plate = 2", "more than one value")):
        write({"[mesh]": mesh, "[equation]": f"diffusion = {{ {values} }}"})
        assert fault in command("solve", "case.toml")[2]


def test_a_large_alpha_is_a_warning_in_3d(command):
    write({"[mesh]": 'shape = "cube"', "[observations]": "points = [[0.3, 0.4, 0.5]]\ntargets = [1]"})
    status, _, errors = command("solve", "case.toml", "--alpha", 2.5, "--max-levels", 0, "--no-plots")
    assert (status, errors.count("warning: adapt.alpha is 2.5")) == (0, 1)


def test_a_file_from_windows_gives_what_the_api_gives(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "s.csv").write_text("x,y,target,weight,upper\n0.3,0.4,3,2,\n1.5,0.2,,,1.5\n")
    text = """# 80 °C
        [mesh]
        polygon = [[0, 0], [2, 0], [2, 1], [0, 1]]
        holes = [[[0.9, 0.4], [1.1, 0.4], [1, 0.6]]]
        max_size = 0.3
        [equation]
        source = "1 + x - 2*y"
        diffusion = "1 + x^2"
        reaction = 0.5
        [[boundary]]
        on = ["hole1", 4]
        dirichlet = "y"
        [[boundary]]
        on = 2
        robin = { coefficient = 5, ambient = 2 }
        [[boundary]]
        on = 1
        neumann = -0.5
        [control]
        regularization = 1e-3
        upper = "50 - x"
        space = "variational"
        [observations]
        file = 'data\\s.csv'
        [adapt]
        marking = "bulk"
        max_levels = 9
        """
    (tmp_path / "p.toml").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    problem = ocp.Problem(
        ocp.polygon([[0, 0], [2, 0], [2, 1], [0, 1]], [[[0.9, 0.4], [1.1, 0.4], [1, 0.6]]], 0.3),
        ocp.Observations([(0.3, 0.4), (1.5, 0.2)], [3, None], [2, 1], upper=[None, 1.5]),
        source=lambda x: 1 + x[0] - 2 * x[1],
        diffusion=lambda x: 1 + x[0] ** 2,
        reaction=0.5,
        boundary=[ocp.Dirichlet(["hole1", 4], lambda x: x[1]), ocp.Robin(2, 5, 2), ocp.Neumann(1, -0.5)],
        regularization=1e-3,
        bounds=(None, lambda x: 50 - x[0]),
        control_space="variational",
    )
    from_file = ocp.solve(*ocp.read_problem(tmp_path / "p.toml", max_levels=2))
    from_api = ocp.solve(problem, marking="bulk", max_levels=2)
    assert (from_file.ndof, from_file.cost) == (from_api.ndof, pytest.approx(from_api.cost, rel=1e-10))


def test_the_reference_page_lists_every_key():
    page = (ROOT / "docs" / "reference.md").read_text()
    assert [key for keys in KEYS.values() for key in keys if f"`{key}`" not in page] == []


HEATER = 'name = "pad"\nregion = "all"\n'
ACTUATED = {"[control]": "", "[[actuator]]": HEATER}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"[[actuator]]": HEATER + "prize = 1"}, r"unknown key 'actuator\[1\].prize'. Did you mean 'price'"),
        ({"[[actuator]]": HEATER + 'side = "left"'}, r"actuator\[1\] 'pad' needs exactly one of region, side, point"),
        ({"[[actuator]]": HEATER + 'profile = "sin("'}, r"actuator\[1\].profile: cannot read the formula"),
        ({"[[actuator]]": HEATER + 'upper = "x"'}, r"actuator\[1\].upper: this must be one number"),
        ({"[[actuator]]": 'side = "left"'}, r"actuator\[1\] is on the Dirichlet side 'left'"),
        ({"[[actuator]]": "point = [2, 0.5]"}, r"actuator\[1\] at \(2, 0.5\) is outside"),
        ({"[[actuator]]": "point = [0.3, 0.4]"}, "point source"),
        ({"[control]": "upper = 5"}, "control.upper: this belongs to the distributed control"),
        ({"[control]": "regularization = { misfits = 1 }"}, "such as { misfit = 0.5 }"),
        ({"[control]": 'budget = "lots"'}, "control.budget: .*lots"),
        ({"[actuators]": ""}, "actuators.file is missing"),
        ({"[actuators]": 'file = "wells.csv"\nlower = 0'}, r"belongs under \[\[actuator\]\], or in a column"),
        ({"[[actuators]]": HEATER}, r"write \[\[actuator\]\]"),
        ({"[[targets]]": ""}, "Did you mean 'target'"),
        ({"[[target]]": "value = 1"}, r"target\[1\].kind is missing. Choose from: mean, flux, field"),
        ({"[[target]]": 'kind = "mean"\nvalue = "x"'}, "value: this must be one number"),
        ({"[[target]]": 'kind = "field"\nvalue = "x +"'}, r"target\[1\].value: cannot read the formula"),
        ({"[mesh]": 'shape = "square"\nscale = 2'}, "mesh.scale does not go with mesh.shape"),
        ({"[mesh]": 'file = "a.vtu"\ntags = 2'}, "mesh.tags must be the name of a cell array"),
    ],
    ids=lambda case: str(case)[:40],
)
def test_bad_actuators_and_targets_are_named(command, changes, message):
    write({**ACTUATED, **changes})
    status, output, errors = command("solve", "case.toml", "--out", "out")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert re.match(f"error: case.toml: .*{message}", errors)


def test_actuators_and_targets_give_what_the_api_gives(tmp_path):
    (tmp_path / "wells.csv").write_text("well;x;y;upper;price\nW1;0,6;0,7;0,25;0,01\n")
    (tmp_path / "p.toml").write_text("""
        mesh.shape = "square"
        boundary = { on = "left", dirichlet = 0 }
        control.budget = "max(3/2, sqrt(2))"
        actuators.file = "wells.csv"
        [[actuator]]
        name = "edge"
        side = ["right", "top"]
        profile = "1 + y"
        lower = 0
        [[target]]
        kind = "field"
        value = "2*x"
        weight = 3
        [[target]]
        kind = "flux"
        side = "left"
        lower = "-9"
        """)
    problem = ocp.Problem(
        ocp.shape("square"),
        boundary=[ocp.Dirichlet("left")],
        budget=1.5,
        actuators=[
            ocp.Actuator("W1", point=(0.6, 0.7), upper=0.25, price=0.01),
            ocp.Actuator("edge", side=["right", "top"], profile=lambda x: 1 + x[1], lower=0),
        ],
        targets=[ocp.Target("field", value=lambda x: 2 * x[0], weight=3), ocp.Target("flux", side="left", lower=-9)],
    )
    from_file = ocp.solve(*ocp.read_problem(tmp_path / "p.toml", max_levels=0, degree=1))
    from_api = ocp.solve(problem, max_levels=0, degree=1)
    assert from_file.amplitudes == pytest.approx(from_api.amplitudes, rel=1e-10) and from_api.amplitudes.all()
    assert from_file.target_values == pytest.approx(from_api.target_values, rel=1e-10)


@pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")
def test_a_file_without_a_control_is_a_simulation(tmp_path):
    (tmp_path / "probes.csv").write_text("name,x,y\nA,0.3,0.4\n")
    (tmp_path / "p.toml").write_text("""
        mesh.shape = "square"
        boundary = { on = "all", dirichlet = "1 + 2*x" }
        observations.file = "probes.csv"
        """)
    assert ocp.solve(*ocp.read_problem(tmp_path / "p.toml", max_levels=0)).state_at_points == pytest.approx([1.6])


def test_a_scaled_mesh_with_bounds_by_region_and_another_regularization(command):
    mesh = f'file = "{DATA}/meshes/halves-2.2-ascii.msh"'
    write({"[mesh]": mesh})
    extent = ocp.read_problem("case.toml").problem.model.domain.extent
    write({"[mesh]": mesh + "\nscale = 2", "[control]": 'region = "steel"\nupper = { steel = "1/100" }'})
    problem, settings = ocp.read_problem("case.toml", regularization=1e-6, max_levels=0)
    assert (problem.regularization, problem.model.domain.extent) == (1e-6, pytest.approx(2 * extent))
    assert ocp.solve(problem, settings).control.dat.data_ro.max() == pytest.approx(0.01)
