"""Optima that are easy to get wrong: small prices, heavy weights, a tiny λ, and ties."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import series

import pointwise_ocp as ocp

FOLDERS = sorted((Path(__file__).parents[1] / "data" / "programs").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_optimum_is_right_with_a_warning_just_where_it_is_due(folder):
    expected = json.loads((folder / "expected.json").read_text())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ocp.InputWarning)
        result = ocp.solve(*ocp.read_problem(folder / "problem.toml"))
    messages = [str(each.message) for each in caught if each.category is ocp.InputWarning]
    errors, size = np.abs(result.amplitudes - expected["amplitudes"]), np.abs(expected["amplitudes"]).max()
    assert result.stop_reason == "accuracy" and (errors <= result.amplitude_error_bars).all()
    assert errors.max() <= expected["rtol"] * size
    if expected["unique"]:
        assert not messages and result.amplitude_error_bars.max() <= 1e-9 * size
    else:
        assert len(messages) == 1 and "not unique" in messages[0] and "west − east" in messages[0]


def mirrored(rows, offset=0.0, regularization=0.0, **each):
    """The mesh has no such symmetry, so on it the two sources act differently."""
    places = {"west": (0.27, 0.61), "east": (0.73 + offset, 0.61)}
    actuators = [ocp.Actuator(name, point=place, **each) for name, place in places.items()]
    response = series.rectangle_green(rows.points, list(places.values()), (1, 1), insulated=False)
    domain = ocp.polygon([(0, 0), (0.37, 0), (1, 0), (1, 1), (0, 1)])
    return ocp.Problem(domain, rows, actuators=actuators, regularization=regularization), response


ON_THE_MIRROR = [(0.5, 0.3), (0.5, 0.8)]


@pytest.mark.parametrize(
    ("rows", "each"),
    [
        pytest.param(ocp.Observations(ON_THE_MIRROR, [0.76, 0.9]), {"lower": 0}, id="a-multiplier-of-error"),
        pytest.param(ocp.Observations(ON_THE_MIRROR, [0.76, 0.9]), {}, id="a-rank-of-error"),
        pytest.param(ocp.Observations(ON_THE_MIRROR, [0.76, 0.9]), {"regularization": 1e-14}, id="a-tiny-lambda"),
        pytest.param(ocp.Observations(ON_THE_MIRROR[:1], [0.76]), {"price": 1e-9}, id="no-minimum-by-error"),
        pytest.param(ocp.Observations(ON_THE_MIRROR[:1], lower=[0.76]), {"lower": 0, "price": 1}, id="the-cheapest"),
    ],
)
def test_the_mesh_s_error_does_not_choose_between_mirrored_sources(rows, each):
    problem, response = mirrored(rows, **each)
    levels = ocp.adapt(problem, accuracy=1e-5)
    with pytest.warns(ocp.InputWarning, match="they feel west − east only through the mesh's error.*Add a sensor"):
        first = next(levels)
    *_, last = first, *levels
    both = response[:, 0]
    equal = both @ [0.76, 0.9][: len(both)] / (both @ both) / 2
    assert last.stop_reason == "accuracy" and last.amplitudes == pytest.approx([equal, equal], rel=1e-3)
    assert (last.amplitude_error_bars >= 0.999 * equal).all()
    assert (np.abs(last.state_at_points - 2 * equal * both) <= last.error_bars).all()
    assert not np.isfinite(rows.lower).any() or last.state_at_points[0] >= 0.76 - 1e-12


@pytest.mark.filterwarnings("ignore:.*the amplitudes of")
def test_verify_accepts_an_optimum_that_passes_over_the_mesh_s_error():
    problem, _ = mirrored(ocp.Observations(ON_THE_MIRROR, [0.76, 0.9]), lower=0)
    assert [check.name for check in ocp.verify(problem, max_levels=0) if not check.passed] == []


def test_prices_that_differ_slightly_still_have_no_minimum():
    twins = [ocp.Actuator(name, region="all", price=price) for name, price in (("a", 1), ("b", 1.001))]
    with pytest.raises(ocp.InputError, match=r"no minimum.*'a' goes up and 'b' goes down"):
        ocp.solve(ocp.Problem(ocp.shape("square"), ocp.Observations([(0.5, 0.5)], [1]), actuators=twins))


def test_sources_that_are_barely_told_apart_are_named_on_the_first_level_and_once():
    rows = ocp.Observations([*ON_THE_MIRROR, (0.2, 0.5)], [0, 0, np.nan], [1, 1, 0], names=["A", "B", "aside"])
    response = mirrored(rows, 0.02)[1]
    problem, _ = mirrored(ocp.Observations(rows.points, response @ [2, 3], [1, 1, 0], names=["A", "B", "aside"]), 0.02)
    levels = ocp.adapt(problem, accuracy=1e-3)
    with pytest.warns(ocp.InputWarning, match=r"hardly determine.*least is .*west − .*east\. Add a sensor.*'aside'"):
        assert not next(levels).stop_reason
    with warnings.catch_warnings():
        warnings.simplefilter("error", ocp.InputWarning)
        *_, last = levels
    assert (np.abs(last.amplitudes - [2, 3]) <= last.amplitude_error_bars).all()
