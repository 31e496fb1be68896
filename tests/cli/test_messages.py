"""What a user is told, and the ways of writing that are taken."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xlsxwriter
from netgen import occ
from support import quartered_mesh

import pointwise_ocp as ocp
from pointwise_ocp.cli import display, terminal
from pointwise_ocp.mesh.domain import Domain
from pointwise_ocp.report.numerals import with_bar
from pointwise_ocp.studies.inspection import Inspection

SQUARE = '[mesh]\nshape = "square"\n'
HEATED = SQUARE + '[[boundary]]\non = "left"\ndirichlet = 0\n[[actuator]]\nside = "right"\n'


@pytest.fixture
def run(command):
    def written(text, *words):
        Path("p.toml").write_text(text, encoding="utf-8")
        return command(*(words[:1] or ["solve"]), "p.toml", "--out", "out", "--no-plots", "--overwrite", *words[1:])

    return written


def with_side_names(**names):
    domain: Domain = ocp.shape("square")
    return replace(domain, boundary=replace(domain.boundary, names=names))


def sides_of(domain, *places):
    return [side.tags for side in ocp.Problem(domain, boundary=[ocp.Dirichlet(on) for on in places]).model.terms.sides]


def test_the_rest_is_what_nothing_else_names_and_a_users_own_name_wins():
    assert sides_of(ocp.shape("square"), "rest", "left", "TOP") == [(2, 3), (1,), (4,)]
    assert sides_of(ocp.shape("square"), "left", ["top", "Rest"]) == [(1,), (2, 3, 4)]
    assert sides_of(with_side_names(Rest=(2,)), 1, "rest") == [(1,), (2,)]
    with pytest.warns(ocp.InputWarning, match="leave no rest"):
        assert sides_of(ocp.shape("square"), "all", "rest") == [(1, 2, 3, 4)]
    with pytest.raises(ocp.InputError, match="both cover"):
        sides_of(ocp.shape("square"), "rest", "rest")


def test_the_rest_of_a_table_stays_within_the_controls_region():
    sensors, data = ocp.Observations([(0.5, 0.5)], [1]), {"control_region": [1, 2], "diffusion": {"rest": 3, 2: 5}}
    model = ocp.Problem(quartered_mesh(2), sensors, bounds=(None, {1: 7, "rest": 9}), **data).model
    assert [(tags, field.constant) for tags, field in model.upper.pieces] == [((1,), 7), ((2,), 9)]
    assert model.terms.conductivity(np.zeros((4, 1, 2)), np.arange(1, 5)).ravel().tolist() == [3, 5, 3, 3]


def test_a_name_may_differ_in_case_and_spaces_unless_that_leaves_two():
    domain = with_side_names(**{"cold plate": (1,), "Lid": (2,), "LID": (3,)})
    assert sides_of(domain, "Cold\u00a0Plate", "LID") == [(1,), (3,)]
    with pytest.raises(ocp.InputError, match="no boundary part 'lid'"):
        sides_of(domain, "lid")


def test_an_unknown_side_is_listed_where_it_lies_but_no_list_buries_a_suggestion():
    corners = np.array([(451500, 5410800), (451900, 5410800), (451900, 5411000)])
    with pytest.raises(ocp.InputError, match=r"1: from \(451500, 5410800\) to \(451900, 5410800\)"):
        sides_of(ocp.polygon(corners), "river")
    angles = np.linspace(0, 6, 40)
    for outline, name in ((corners, "outr"), (np.column_stack([np.cos(angles), np.sin(angles)]), "river")):
        with pytest.raises(ocp.InputError, match="inspect") as caught:
            sides_of(ocp.polygon(outline), name)
        assert "\n" not in str(caught.value) and len(str(caught.value)) < 260


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[equation]\nconductivity = 5", "Did you mean 'diffusion'?"),
        ("[equation]\nconvection = 5", "robin = { coefficient = 10, ambient = 20 }"),
        ("[equation]\ndensity = 5", "capacity"),
        ("[[boundary]]\non = 1\nconvection = 5", "robin = {"),
        ("[[boundary]]\non = 1\nTemperature = 5", "Did you mean 'dirichlet'?"),
        ("[[boundary]]\non = 1\nheat_flux = 5", "Did you mean 'neumann'?"),
        ("[[boundary]]\non = 1\nrobin = { h = 5 }", "Did you mean 'coefficient'?"),
        ("[[heater]]\nregion = 1", "[[actuator]]"),
        ("[[actuator]]\nregion = 1\nmax_power = 5", "Did you mean 'upper'?"),
        ("[materials]\nsteel = 50", "diffusion = { steel = 50 }"),
        ("[equation]\nthickness = 5", "It belongs under [mesh]."),
    ],
)
def test_words_of_the_trade_lead_to_our_keys(run, text, advice):
    status, _, errors = run(SQUARE + text)
    assert status == 2 and advice in errors


def test_a_conductivity_in_y_is_told_that_y_is_the_coordinate(run):
    assert "y in a formula is the second coordinate" in run(SQUARE + '[equation]\ndiffusion = "50 - 0.02*y"')[2]
    assert run(SQUARE + '[equation]\ndiffusion = "1 + y"')[2] == ""


def test_numbers_in_quotes_and_no_break_spaces_are_taken(run):
    status, _, errors = run(
        SQUARE + '[equation]\nsource\u00a0=\u00a0"1\u00a0+ x"\n[adapt]\naccuracy = "0.5"\nmax_levels = "2"'
    )
    assert (status, errors, json.loads(Path("out/summary.json").read_text())["accuracy"]) == (0, "", 0.5)


@pytest.mark.parametrize("rows", [[["East", "North"], [1, 2]], [["x", "y"], ["1", "2", "3"]]])
def test_advice_about_a_workbook_does_not_speak_of_commas(tmp_path, rows):
    with xlsxwriter.Workbook(tmp_path / "s.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    with pytest.raises(ocp.InputError) as caught:
        ocp.read_observations(tmp_path / "s.xlsx")
    assert "comma" not in str(caught.value).rpartition("s.xlsx")[2]


def test_a_plain_simulation_prints_no_cost_but_its_hottest_point_between_the_nodes(run):
    # The state is x (1 − x) (1 + x), whose peak is at 1/√3.
    text = '[equation]\nsource = "6*x"\n[[boundary]]\non = ["left", "right"]\ndirichlet = 0\n[adapt]\naccuracy = 1e-3'
    status, output, _ = run(SQUARE + text)
    highest = json.loads(Path("out/summary.json").read_text())["extremes"]["highest"]
    assert (highest["value"], highest["at"][0]) == pytest.approx((2 / 27**0.5, 3**-0.5), abs=1e-3)
    assert highest["value"] == pytest.approx(2 / 27**0.5, abs=1e-7)
    assert status == 0 and "cost" not in output.lower() and "Hottest point: about 0.385, at (0.577" in output


def test_the_state_at_a_point_source_is_not_given_a_value():
    problem = ocp.Problem(ocp.shape("square"), actuators=[ocp.Actuator("lamp", point=(0.3, 0.4), lower=1, upper=1)])
    extremes = ocp.solve(problem, max_levels=0).summary["extremes"]
    assert extremes["highest"] == {"value": None, "at": [0.3, 0.4], "where": "the point source lamp"}
    assert extremes["lowest"]["value"] == pytest.approx(0, abs=1e-4)


def test_bounds_alone_leave_nothing_to_sweep(run):
    status, _, errors = run(HEATED + "[observations]\npoints = [[0.5, 0.5]]\nlower = [1]", "sweep")
    assert status == 2 and "nothing to sweep" in errors


def test_powers_are_printed_with_their_bars(run):
    text = HEATED + 'profile = "4*y"\n[observations]\npoints = [[0.9, 0.9]]\ntargets = [300]'
    output = run(text, "solve", "--degree", 1, "--max-levels", 0)[1]
    (row,) = json.loads(Path("out/summary.json").read_text())["actuators"]
    assert row["power_error_bar"] == pytest.approx(2 * row["error_bar"]) and row["error_bar"] > 0
    assert output.count(with_bar(row["power"], row["power_error_bar"])) == 2
    assert (with_bar(308.486, 117), with_bar(25749.2, 1500)) == ("310 ± 120", "25700 ± 1500")


def test_formula_text_works_in_python():
    data = {"source": "-2", "diffusion": {"all": "1200/1200"}, "boundary": [ocp.Dirichlet("all", "x^2")]}
    targets = [ocp.Target("field", value="x^2 + 1", weight="1/2"), ocp.Target("mean", upper="2^2")]
    actuators = [ocp.Actuator(region="all", profile="sin(pi*x)", lower="0*3", upper="0")]
    result = ocp.solve(ocp.Problem(ocp.shape("square"), actuators=actuators, targets=targets, **data), accuracy="1e-6")
    assert (*result.target_values, result.cost) == pytest.approx((1, 1 / 3, 0.25))
    with pytest.raises(ocp.InputError, match=r"equation\.source: cannot read the formula"):
        ocp.Problem(ocp.shape("square"), source="2 *")


@pytest.mark.slow
def test_inspect_shows_progress_and_the_models_own_sizes(command, monkeypatch):
    monkeypatch.setattr(terminal.ProgressLine, "SECONDS_IN_A_LOG", 0)
    rod = occ.Cylinder((30, 0, 10), occ.Y, 8, 200)
    occ.Glue([occ.Box((0, 0, 0), (60, 200, 18.4)) - rod, rod]).WriteStep("block.step")
    status, output, errors = command("inspect", "block.step")
    assert status == 0 and "meshing the CAD model" in errors and "volume [mm³]" in output
    found = Inspection(ocp.read_mesh("block.step")).tables(0)
    volumes, areas = ({row.cells[2] for row in table.rows} for table in found)
    assert volumes == {"180600", "40210"} and "201.1" in areas


def test_an_interrupted_run_is_told_how_to_get_its_report(command, monkeypatch):
    def interrupt(self, history):
        if len(history) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(display.LevelTable, "show", interrupt)
    for more in ((), ("--no-fields",)):
        status, _, errors = command("example", 1, "--accuracy", 1e-9, "--out", f"out{len(more)}", *more)
        assert status == 130 and ("--resume" in errors) == (not more)
        assert command(*re.search(r"pointwise-ocp (report \S+)", errors)[1].split())[0] == 0
        assert "this is its last saved level" in Path(f"out{len(more)}/report.html").read_text()
