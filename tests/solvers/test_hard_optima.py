"""Optima that are easy to get wrong: small prices, heavy weights, a tiny λ, and ties."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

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
