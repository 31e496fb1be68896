"""Adaptive finite elements for optimal control with point observations."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `pointwise-ocp --help` needs neither Firedrake nor MPI.
_HOMES = {
    "errors": ("ConvergenceError", "InfeasibleError", "InputError", "InputWarning", "PointwiseError"),
    "input.actuator_table": ("read_actuators",),
    "input.meshes.mesh_file": ("read_mesh",),
    "input.meshes.polygon": ("polygon",),
    "input.problem_file": ("read_problem",),
    "input.sensor_table": ("read_observations",),
    "input.series_files": ("read_series",),
    "mesh.shapes": ("shape",),
    "model.actuators": ("Actuator",),
    "model.observations": ("Observations",),
    "model.parameters": ("Parameter",),
    "model.problem": ("Problem",),
    "model.series": ("Series",),
    "model.settings": ("Settings",),
    "model.statement": ("Contact", "Dirichlet", "ExactSolution", "Neumann", "Radiation", "Robin", "Time"),
    "model.targets": ("Target",),
    "units.system": ("Units",),
    "runs.result": ("Result",),
    "runs.run": ("run",),
    "runs.saved": ("SavedRun", "load"),
    "runs.solving": ("adapt", "solve"),
    "studies.comparison": ("compare", "compare_level"),
    "studies.examples": ("example",),
    "studies.sweeping": ("sweep",),
    "studies.verification": ("reduced_functional", "verify"),
}

__all__ = [
    "Actuator",
    "Contact",
    "ConvergenceError",
    "Dirichlet",
    "ExactSolution",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Neumann",
    "Observations",
    "Parameter",
    "PointwiseError",
    "Problem",
    "Radiation",
    "Result",
    "Robin",
    "SavedRun",
    "Series",
    "Settings",
    "Target",
    "Time",
    "Units",
    "adapt",
    "compare",
    "compare_level",
    "example",
    "load",
    "polygon",
    "read_actuators",
    "read_mesh",
    "read_observations",
    "read_problem",
    "read_series",
    "reduced_functional",
    "run",
    "shape",
    "solve",
    "sweep",
    "verify",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
