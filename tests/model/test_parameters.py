import dataclasses
import json
import sys

import numpy as np
import pytest
import ufl
from rods import COOLED, DEPTHS, cooled, rod, uncertain
from support import launch

import pointwise_ocp as ocp
from pointwise_ocp.discrete.forms import Forms

UNITS = {"units": ocp.Units(), "thickness": 1}
FILE = """
[parameters]
k = 2
h = { value = 4, uncertainty = 0.1 }
[mesh]
shape = "square"
[equation]
diffusion = "k"
[[boundary]]
on = "left"
neumann = 10
[[boundary]]
on = "right"
robin = { coefficient = "h", ambient = 0 }
[observations]
points = [[0.5, 0.5]]
"""


def test_every_formula_may_use_them():
    def problem(one, two, **given):
        return rod(
            [0.3, 0.6],
            [f"{two}*t", two],
            {"upper": [f"9*{one}", None], "during": [f"{one}/4", one]},
            diffusion=[two, f"{one} + x"],
            reaction={"all": one},
            capacity=two,
            velocity=[one, 0],
            source=f"{one}*x*t",
            thickness=two,
            boundary=[ocp.Dirichlet("left", one), ocp.Robin("right", two, one), ocp.Neumann("top", two)],
            actuators=[
                ocp.Actuator(point=[f"{one}/2", 0.7], lower=f"-{one}", upper=two, price=f"{one}/100", rate=two),
                ocp.Actuator(side="bottom", profile=f"{two}*x", amplitude=one),
            ],
            targets=[ocp.Target("mean", value=one, weight=two, lower=f"-{two}", during=[0, one])],
            budget=f"2*{two}",
            regularization=0.1,
            time=ocp.Time(one, f"{one}/4", two),
            **given,
        )

    named, plain = problem("a", "b", parameters={"a": 1, "b": 2}), problem("(1)", "(2)")
    first, second = (ocp.solve(each, degree=2, max_levels=0, accuracy=1) for each in (named, plain))
    assert first.cost == pytest.approx(second.cost, rel=1e-8)
    assert first.state_series == pytest.approx(second.state_series, rel=1e-8)
    assert (first.parameters, first.state_uncertainties) == ({"a": 1, "b": 2}, None)


def test_a_python_function_takes_them_as_keywords():
    def source(x, *, q):
        return q * ufl.cos(0 * x[0])

    result = ocp.solve(rod(source=source, boundary=[ocp.Dirichlet("right")], parameters={"q": uncertain(2, 0.2)}))
    assert result.state_at_points == pytest.approx(1 - DEPTHS**2)
    assert result.state_uncertainties == pytest.approx(0.1 * (1 - DEPTHS**2), rel=1e-6)


def test_a_new_value_gives_the_same_forms():
    def signatures(a, b, e):
        problem = rod(
            diffusion="1 + a*b*x + b*T/1000",
            reaction="a",
            source="(a + b)*sin(x) + a*b",
            boundary=[ocp.Robin("right", "b"), ocp.Radiation("left", "eps", "20*b")],
            parameters={"a": a, "b": b, "eps": e},
            **UNITS,
        )
        discrete = ocp.solve(problem, degree=1, max_levels=0, accuracy=1).discrete
        forms = Forms(problem.model.terms, discrete.measure, discrete.equation.about)
        y, v = (kind(discrete.space.functions) for kind in (ufl.TrialFunction, ufl.TestFunction))
        return forms.matrix(y, v).signature(), forms.load(v).signature()

    assert signatures(1, 2, 0.5) == signatures(3, 1, 1) == signatures(0, 0.5, 0.25)


@pytest.mark.parametrize(
    ("given", "units", "formula", "value"),
    [
        ("2 kW/(m K)", {}, "1*k", 2000),
        ("170 W/mK", {"length": "mm"}, "1*k", 0.17),
        ("170 W/mK", {"length": "mm"}, "k", 0.17),
        ("50 %", {}, "4*k", 2),
        ("5 mm", {}, "k", None),
        ("68 °F", {}, "k/10", 2),
        ("20 °C", {"state": "K"}, "k/100", 2.9315),
        ("9 delta_degF", {}, "1*k", 5),
        ("5 K", {}, "1*k", 5),
        ("7.85 g/cm³", {}, "1*k", 7850),
        ("1440 m/d", {"time": "min", "state": "m", "power": "m^3/min"}, "1*k", 1),
        ("1 m/min", {"time": "min", "state": "m", "power": "m^3/d"}, "k", 1440),
        ("1 m/min", {"time": "min", "state": "m", "power": "m^3/d"}, "1*k", None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no unit")
def test_a_unit_is_converted_and_checked_where_it_stands_alone(given, units, formula, value):
    def diffusion():
        problem = rod(diffusion=formula, parameters={"k": given}, units=ocp.Units(**units), thickness=1)
        return problem.model.terms.in_regions[0].scalars[0].pieces[0][1].constant

    if value is None:
        with pytest.raises(ocp.InputError, match=r"wrong dimension|a formula cannot take"):
            diffusion()
    else:
        assert diffusion() == pytest.approx(value)


def test_kelvin_alone_is_a_temperature_and_in_a_formula_is_warned_of():
    def ambient(formula):
        problem = rod(boundary=[ocp.Robin("all", 1, formula)], parameters={"T0": "293.15 K"}, **UNITS)
        return problem.model.terms.sides[0].fields[1].constant

    assert ambient("T0") == pytest.approx(20)
    alone = rod(
        boundary=[ocp.Dirichlet("all", "T0")], parameters={"T0": "300 K"}, units=ocp.Units(state="°F"), thickness=1
    )
    assert alone.model.parameters.values == pytest.approx({"T0": 80.33})
    with pytest.warns(ocp.InputWarning, match="takes it as a difference"):
        ambient("T0 + 1")


@pytest.mark.parametrize(("given", "deviation"), [(("68 °F", "9 °F"), 5), (("2 kW", "10 %"), 200), ((4, "25 %"), 1)])
def test_an_uncertainty_is_a_difference_or_a_share(given, deviation):
    problem = rod(source="1*a", parameters={"a": uncertain(*given)}, **UNITS)
    assert problem.model.parameters.varied[0].uncertainty == pytest.approx(deviation)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        *(({name: 1}, "in a formula") for name in ("x", "t", "T", "sin", "pi", "lambda")),
        ({"k 1": 1}, "is no name"),
        ({"k": {"value": 1, "guess": 1}}, "either a value or a guess"),
        ({"k": {"value": 1, "lower": 0}}, "lower does not go with a value"),
        ({"k": {"guess": 1, "uncertainty": 1}}, "uncertainty does not go with a guess"),
        ({"k": {"value": 1, "uncertanty": 1}}, "Did you mean 'uncertainty'"),
        ({"k": {"value": 1, "uncertainty": -1}}, "negative"),
        ({"k": {"guess": 5, "lower": 1, "upper": 2}}, "must lie between"),
        ({"k": {"guess": 1, "lower": 1, "upper": 1}}, "must be less than upper"),
        ({"k": {"value": 1, "uncertainty": 1, "correlation": {"h": 0.5}}, "h": 1}, "each have an uncertainty"),
        ({"k": {"value": 1, "uncertainty": 1, "correlation": {"h": 2}}, "h": uncertain(1, 1)}, "from -1 to 1"),
        ({"k": float("nan")}, "finite"),
        ({"k": "2 W"}, "units are not converted yet"),
        ({"kk": 1}, "unknown name 'k'.*Did you mean 'kk'"),
        ({"k": 1, "h": {"guess": 1}}, "h is to be fitted, but no formula uses it"),
        ({"k": {"guess": 1}}, "there are no readings"),
        ({f"k{n}": 1 for n in range(1001)}, "the limit is 1,000"),
    ],
)
def test_a_bad_parameter_is_refused(parameters, cause):
    with pytest.raises(ocp.InputError, match=cause):
        rod(diffusion="k", parameters=parameters)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"diffusion": "1 + (x < a)"}, "moves a jump of equation.diffusion"),
        ({"boundary": [ocp.Dirichlet("all", "x < a")]}, "moves a jump"),
        ({"source": "x < a*t", "time": ocp.Time(1, 0.5)}, "moves a jump"),
        ({"time": ocp.Time("2*a", 0.5)}, "cannot stand in time.end"),
        ({"source": "a", "regularization": 1}, "a distributed control"),
        ({"source": "a", "actuators": [ocp.Actuator(region="all", price=1)]}, "price"),
        ({"source": "a", "targets": [ocp.Target("max", value=1)]}, "no reading to fit to"),
    ],
)
def test_what_has_no_derivative_or_no_fit_is_refused(given, cause):
    rows = ocp.Observations([[0.5, 0.5]], [1])
    with pytest.raises(ocp.InputError, match=cause):
        ocp.Problem(ocp.shape("square"), rows, parameters={"a": {"guess": 0.5}}, **given)


def test_an_unused_one_is_warned_of():
    with pytest.warns(ocp.InputWarning, match="parameters.spare is used by no formula"):
        rod(diffusion="k", parameters={"k": 1, "spare": 2})


def test_a_copy_with_units_still_follows_its_parameters():
    actuators = [ocp.Actuator(side="left", lower="q", upper="q")]
    given = {"boundary": COOLED[1:], "diffusion": 2, "actuators": actuators}
    first = rod([0.5], ["goal"], parameters={"q": "1 kW", "h": 4, "goal": 1}, **given, **UNITS)
    second = dataclasses.replace(first, parameters={"q": 10, "h": 4, "goal": 3})
    assert second.model.observations.targets == pytest.approx([3])
    assert ocp.solve(second).state_at_points == pytest.approx(cooled(depths=[0.5]))


def test_a_file_is_read_before_firedrake_is_imported(tmp_path):
    (tmp_path / "rod.toml").write_text(FILE.replace('diffusion = "k"', 'diffusion = "1 + x"\nsource = "k"'))
    done = launch(sys.executable, "-c", "import pointwise_ocp as ocp; ocp.read_problem('rod.toml')", cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_set_overrides_the_file(command, tmp_path):
    (tmp_path / "rod.toml").write_text(FILE)
    status, output, _ = command("solve", "rod.toml", "--set", "k=5", "--set", "h = 2", "--no-plots")
    summary = json.loads((tmp_path / "results/rod/summary.json").read_text())
    assert (status, summary["parameters"]) == (0, {"k": 5, "h": 2})
    assert summary["state_at_points"] == pytest.approx(cooled(k=5, h=2, depths=[0.5]))
    assert summary["state_uncertainties"] == pytest.approx([10 / 2**2 * 0.1], rel=1e-4)
    assert "h (100 %)" in output
    for words, cause in (
        (["--set", "kk=1"], "no parameter 'kk' to set. Did you mean 'k'"),
        (["--set", "k"], "sets no parameter"),
        (["--set", "k=fast"], "parameters.k"),
        (["--set", "k=3", "--resume"], "has changed in equation.diffusion"),
    ):
        status, _, errors = command("solve", "rod.toml", *words)
        assert status == 2 and cause in errors


def test_the_uncertainty_of_readings_sets_the_weights_that_are_not_given(tmp_path):
    (tmp_path / "s.csv").write_text("x,y,target,weight,uncertainty [°F]\n.2,.5,1,,0.9\n.4,.5,1,3,0.9\n.6,.5,1,,\n")
    rows = ocp.read_observations(tmp_path / "s.csv", with_units=True)
    with pytest.warns(ocp.InputWarning, match=r"row 4 .* has no uncertainty, while other sensors have one"):
        problem = ocp.Problem(ocp.shape("square"), rows, actuators=[ocp.Actuator(region="all")], **UNITS)
        copied = dataclasses.replace(problem)
    for each in (problem, copied):
        assert each.model.observations.weights == pytest.approx([4, 3, 1])
        assert each.model.observations.uncertainty == pytest.approx([0.5, 0.5, np.nan], nan_ok=True)
    with pytest.raises(ocp.InputError, match="greater than 0"):
        ocp.Observations([[0, 0]], [1], uncertainty=0)
