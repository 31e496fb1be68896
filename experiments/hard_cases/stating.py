"""A case is written as a problem file, as a user would, and read back."""

import json
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from known_cases import Known

import pointwise_ocp as ocp

Table = dict[str, Any]
Point = tuple[float, ...]
Reading = tuple[Table, float]
"""A target, and its true value."""
Build = Callable[[], Known]


def case(*accuracies: float | None) -> Callable[[Build], Build]:
    def marked(build: Build) -> Build:
        build.accuracies = accuracies
        return build

    return marked


def cases_of(*modules: ModuleType) -> dict[str, tuple[Build, tuple[float | None, ...]]]:
    builds = [each for module in modules for each in vars(module).values() if hasattr(each, "accuracies")]
    return {build.__name__.replace("_", " "): (build, build.accuracies) for build in builds}


def fixed(on: Any, value: float | str) -> Table:
    return {"on": on, "dirichlet": value}


def inflow(on: Any, value: float | str) -> Table:
    return {"on": on, "neumann": value}


def cooled(on: Any, coefficient: float, ambient: float | str) -> Table:
    return {"on": on, "robin": {"coefficient": coefficient, "ambient": ambient}}


def flux(truth: float, side: Any, **keys: Any) -> Reading:
    return {"kind": "flux", "side": side, **keys}, truth


def mean(truth: float, **keys: Any) -> Reading:
    return {"kind": "mean", **keys}, truth


GROUNDED_ENDS = [fixed(["left", "right"], 0)]


def known(
    mesh: Table,
    boundary: list[Table],
    sensors: dict[Point, float] | None = None,
    readings: Sequence[Reading] = (),
    *,
    tables: Table | None = None,
    cost: float | None = None,
    amplitudes: np.ndarray | None = None,
    doubt: float | None = None,
    **equation: Any,
) -> Known:
    """`sensors` gives the true state by point, and `tables` the rest of the file. A mesh's `file` is a function that
    writes it into a folder. By default the truth is trusted to 13 digits of its largest number."""
    document = {"boundary": boundary, "equation": equation, "target": [table for table, _ in readings]} | (tables or {})
    if sensors:
        document["observations"] = {"points": list(sensors)} | document.get("observations", {})
    with tempfile.TemporaryDirectory() as folder:
        document["mesh"] = mesh | ({"file": mesh["file"](Path(folder)).name} if "file" in mesh else {})
        path = Path(folder, "problem.toml")
        path.write_text("\n".join(f"{key} = {_toml(value)}" for key, value in document.items()), encoding="utf-8")
        problem = ocp.read_problem(path).problem
    values, targets = np.array([*(sensors or {}).values()], float), np.array([truth for _, truth in readings], float)
    if doubt is None:
        doubt = 1e-13 * np.abs([*values, *targets, cost or 0, *(() if amplitudes is None else amplitudes)]).max()
    return Known(problem, values, cost, amplitudes, targets=targets, doubt=float(doubt))


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value)
