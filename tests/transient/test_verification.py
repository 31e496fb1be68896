"""`verify` in time passes on all kinds of problems, and fails when the solver is broken on purpose."""

import json
import sys
from dataclasses import replace

import numpy as np
import pyadjoint
import pytest
from support import launch
from time_cases import SETS, slabs, stating

import pointwise_ocp as ocp
from pointwise_ocp.model.time.course import Course
from pointwise_ocp.model.time.schedules import Schedules
from pointwise_ocp.model.time.signals import Signal
from pointwise_ocp.solvers.sparse_program import SparseProgram
from pointwise_ocp.studies.plain_system import PlainSystem
from pointwise_ocp.studies.stepper import Stepper
from pointwise_ocp.transient import condensing, evolution, inputs, pencil, program, projection

pytestmark = pytest.mark.filterwarnings("ignore:the error bars of")
SMALL = {"accuracy": 1e-4, "max_levels": 0, "degree": 2}
POINTS = [(0.4, 0.45), (0.8, 0.2)]
CASES = SETS["published"] | SETS["hard"]


def heated(**changes):
    """Both kinds of schedule, a known amplitude, a flux, and fixed values that jump and slope."""
    arguments = {
        "observations": ocp.Observations(POINTS, ["1 + sin(7*t)", 0.8], weights=[1, 2]),
        "boundary": [ocp.Dirichlet("left", "y*t + (t > 0.23)/4"), ocp.Robin("right", 2, "cos(9*t)")],
        "actuators": [
            ocp.Actuator(side="top", schedule="ramps", lower=0, upper="3 + t", rate=12, price=0.003),
            ocp.Actuator(point=(0.7, 0.3), lower=-0.2, upper=2),
            ocp.Actuator(region="all", amplitude="2*t"),
        ],
        "targets": [ocp.Target("flux", side=["left", "top"], value=1, weight=0.01), ocp.Target("mean", upper=0.9)],
        "source": "3*(t < 0.31)",
        "budget": 4.5,
        "regularization": 1e-3,
        "capacity": 1.5,
        "time": ocp.Time(0.5, 0.05, "0.2 + x*y"),
    }
    return ocp.Problem(ocp.shape("square"), **arguments | changes)


def drifting():
    return heated(velocity=[25, 0], diffusion=[[1, 0.3], [0.3, 0.6]], time=ocp.Time(0.3, 0.05, "steady"))


def layered():
    """With a contact, a thickness by region, a source that moves, and an extreme that has a value."""
    return stating.layered(
        [slabs.Layer(0.25, 2, 3, conductance=4), slabs.Layer(0.25, 0.5)],
        ocp.Observations([(0.2, 0.45), (0.8, 0.15)], [2, None], lower=[None, "0.5*t"], during=(0.2, 0.4)),
        boundary=[ocp.Dirichlet("bottom", ocp.Series([0, 0.13, 0.13, 0.4], [0, 0.2, 0.1, 0.3]))],
        source={"layer1": "4*exp(-10*(x - 2*t)^2)", "layer2": 1},
        thickness={"layer1": 0.5, "layer2": 2},
        actuators=[
            ocp.Actuator(side="top", profile="1 + x", lower=0),
            ocp.Actuator(region="layer1", schedule="constant"),
        ],
        targets=[ocp.Target("max", value=1.8, weight=3), ocp.Target("spread"), ocp.Target("flux", side="bottom")],
        regularization=1e-3,
        time=ocp.Time(0.4, 0.1, {"layer1": 0, "layer2": 0.5}),
    )


def turned():
    """About an axis, with readings at uneven times from 0 on."""
    times = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 0.5, 12)), 0.5]
    return heated(
        axisymmetric=True,
        observations=ocp.Observations(POINTS, series=[ocp.Series(times, 1 + times), None]),
        boundary=[ocp.Dirichlet("bottom", "t"), ocp.Neumann("right", "y*sin(5*t)")],
        targets=[
            ocp.Target("flux", side="right"),
            ocp.Target("flux", side="bottom"),
            ocp.Target("min", side="top", lower=0.0),
        ],
        time=ocp.Time(0.5, 0.125, "0.2 + x*y"),
    )


def lengthy(steps=3000):
    return heated(
        observations=ocp.Observations(POINTS, ["1 + sin(t)", 0.8], during=(0.9 * steps / 100, steps / 100)),
        boundary=[ocp.Robin("all", 2, 0)],
        actuators=[ocp.Actuator(side="top", lower=0, upper=9)],
        targets=[],
        source=0,
        budget=None,
        time=ocp.Time(steps / 100, 0.01, 0),
    )


def failed(checks):
    return [check.name for check in checks if not check.passed]


def require_passed(checks, loosest=2e-3):
    assert not failed(checks), checks
    assert max(check.limit for check in checks) < loosest, checks


@pytest.mark.parametrize(
    "build", [heated, *(pytest.param(each, marks=pytest.mark.slow) for each in (drifting, layered, turned))]
)
def test_all_checks_pass_with_tight_limits(build):
    require_passed(checks := ocp.verify(build(), **SMALL))
    for word in ("sensors", "fluxes", "means", "cost", "budget", "state hold", "gradient against", "optimality"):
        assert any(word in check.name for check in checks), word
    assert not any("cut" in check.name for check in checks)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cylinder", "quench", "steady near 300", "plume", "limits in windows"])
def test_a_hard_case_passes(name):
    build, (accuracy, *_) = CASES[name]
    require_passed(ocp.verify(build()[0], accuracy=accuracy))


@pytest.mark.slow
def test_a_long_run_is_cut_short_and_says_so():
    require_passed(checks := ocp.verify(lengthy(), **SMALL))
    assert all(check.name.endswith("of its 3,000 steps") for check in checks)
    assert any("gradient against" in check.name for check in checks)


@pytest.mark.slow
def test_a_run_with_units_is_cut_short():
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(POINTS, ["30 degC", "25 + t/100"], during=("8 h", "10 h")),
        units={"length": "m", "state": "degC", "time": "min", "power": "W"},
        diffusion=50,
        thickness="1 m",
        capacity="3e6 J/(m^3 K)",
        boundary=[ocp.Robin("all", 10, 20)],
        actuators=[ocp.Actuator(side="top", lower=0, upper="50 kW", rate=100)],
        regularization=1e-9,
        time=ocp.Time("10 h", "30 s", 20),
    )
    require_passed(checks := ocp.verify(problem, accuracy=0.05))
    assert all(check.name.endswith("of its 1,200 steps") for check in checks)


@pytest.mark.slow
def test_a_long_log_that_begins_late_is_cut_short():
    times = np.arange(1, 20, 0.004)
    rows = ocp.Observations(POINTS[:1], series=ocp.Series(times, 1 + np.sin(times)))
    require_passed(checks := ocp.verify(replace(lengthy(), observations=rows, time=ocp.Time(20, 0.2)), **SMALL))
    assert all(check.name.endswith("of its 100 steps") for check in checks)


def test_bounds_that_cannot_be_met_are_checked_as_targets():
    problem = heated(observations=ocp.Observations(POINTS, lower=["50*t", None]), targets=[ocp.Target("mean", lower=9)])
    with pytest.warns(ocp.InputWarning, match="checked as targets"):
        require_passed(ocp.verify(problem, **SMALL))


def after(owner, name, change):
    """Passes what a function returns through `change`, which also gets its arguments."""

    def patch(monkeypatch):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, **named: change(original(*given, **named), *given))

    return patch


def made(owner, change):
    return after(owner, "__init__", lambda _, own, *rest: change(own) and None)


def flat(signal, *_):
    return Signal(signal.breaks, signal.coefficients[:, :1], signal.first)


def short_of_the_optimum(answer, *_):
    return answer._replace(point=0.99 * answer.point)


def without_a_transpose(monkeypatch):
    original = pencil.Pencil.stiffness
    monkeypatch.setattr(pencil.Pencil, "stiffness", lambda own, block, _=False: original(own, block))


FAULTS = {
    "a ramp's slope": (after(Schedules, "signal", flat), "sensors"),
    "the initial heat": (after(inputs.Inputs, "_heat_content", lambda heat, _: 1.01 * heat), "sensors"),
    "a flux's rate": (made(projection.Projection, lambda own: own.flux_masses.fill(0)), "fluxes"),
    "a weight": (
        after(program, "demands_of", lambda r, *_: (r[0]._replace(roots=r[0].roots ** 1.01), r[1])),
        "gradient against",
    ),
    "a ramp's ends": (after(condensing.Condensed, "_over", lambda r, *_: [r[0], r[2], r[1]]), "gradient against"),
    "a price's sign": (made(Schedules, lambda own: vars(own).update(prices=-own.prices)), "gradient against"),
    "the cost": (after(evolution.Evolution, "cost", lambda cost, *_: 1.001 * cost), "cost"),
    "the optimum": (after(SparseProgram, "solve", short_of_the_optimum), "optimality"),
    "a rate": (made(Schedules, lambda own: vars(own).update(changes=1.01 * own.changes)), "rates"),
    "the budget": (made(Schedules, lambda own: vars(own).update(budgets=own.budgets + 0.01)), "budget"),
}
OTHER_FAULTS = {
    "a transpose": (
        lambda: replace(drifting(), targets=[ocp.Target("flux", side="left")]),
        without_a_transpose,
        "fluxes",
    ),
    "a moving source": (layered, after(Course, "values", lambda values, *_: 1.01 * values), "sensors"),
    "the links": (
        lambda: lengthy(420),
        after(condensing.Condensed, "continuity", lambda links, own, onward: links + 0.01 * condensing.vstack(onward)),
        "gradient against",
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n not in ("a ramp's slope", "a weight"))) for n in FAULTS]
)
def test_a_fault_fails_its_check(name, monkeypatch):
    break_it, word = FAULTS[name]
    break_it(monkeypatch)
    assert any(word in name for name in failed(ocp.verify(heated(), **SMALL)))


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_FAULTS)
def test_a_fault_in_other_physics_fails_its_check(name, monkeypatch):
    build, break_it, word = OTHER_FAULTS[name]
    break_it(monkeypatch)
    assert any(word in name for name in failed(ocp.verify(build(), **SMALL)))


def test_the_stepper_meets_a_closed_form():
    """An even state that decays under an even source has no error in space."""
    problem = ocp.Problem(
        ocp.shape("square"),
        ocp.Observations(POINTS[:1]),
        boundary=[ocp.Neumann("all", 0)],
        control_region=None,
        reaction=6,
        capacity=2,
        source="6*(t > 0.25)",
        time=ocp.Time(1, 0.1, 3),
    )
    result = ocp.solve(problem, **SMALL)
    stepper = Stepper(system := PlainSystem(result.discrete), 1)
    states, times = stepper.states(np.empty((*stepper.times.shape, 0, 1)))[1:, :, 0], result.times[1:]
    exact = 3 * np.exp(-3 * times) + (1 - np.exp(-3 * (times - 0.25))).clip(min=0)
    assert (system.sites @ states.T)[0] == pytest.approx(exact, abs=1e-10)


def test_the_reduced_functional_has_the_cost_and_its_derivatives():
    result = ocp.solve(heated(), **SMALL)
    functional, random = ocp.reduced_functional(result), np.random.default_rng(0)
    schedule = [pyadjoint.AdjFloat(each) for each in np.concatenate(result.schedules[:2])]
    assert functional(schedule) == pytest.approx(result.cost, rel=1e-4)
    direction = [pyadjoint.AdjFloat(each) for each in random.uniform(0, 1, len(schedule))]
    slope = np.dot(functional.derivative(), direction)
    bend = np.dot(functional.hessian(direction), direction)
    base, moved = functional(schedule), functional([a + b for a, b in zip(schedule, direction, strict=True)])
    assert bend > 0 and moved - base == pytest.approx(slope + bend / 2, rel=1e-9)


def test_the_reduced_functional_refuses_the_misfit_of_an_extreme():
    with pytest.raises(ocp.InputError, match="misfit of an extreme"):
        ocp.reduced_functional(ocp.solve(heated(targets=[ocp.Target("min", side="top", value=0.1)]), **SMALL))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drifting", "layered"])
def test_two_ranks_pass(name):
    done = launch(sys.executable, __file__, name, ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == []


if __name__ == "__main__":
    print(json.dumps(failed(ocp.verify(globals()[sys.argv[1]](), **SMALL))) + "\n", end="")
