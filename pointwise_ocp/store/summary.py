"""The content of summary.json."""

import functools
import math
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from .. import __version__
from ..adaptive.level import Level, Row
from ..model.fields import RegionalField
from ..model.model import Model, Side
from ..parallel import total
from .folder import PLAIN_FORMAT_VERSION
from .snapshot import Snapshot

Summary = dict[str, Any]
STOP_REASONS = {
    "tolerance": "Stopped because the estimator reached the tolerance.",
    "max_dofs": "Stopped because the number of unknowns reached max_dofs.",
    "max_levels": "Stopped because the number of refinements reached max_levels.",
    None: "The run has not finished; this is its last saved level.",
}


def summarize(level: Level, snapshot: Snapshot, title: str) -> Summary:
    model, discrete = level.problem.model, level.discrete
    states, multipliers = level.state_at_points, level.multipliers
    volumes = discrete.grid.volumes * discrete.controls.is_controlled
    return {
        "format_version": PLAIN_FORMAT_VERSION,
        "title": title,
        **level.history[-1],
        "stop_reason": level.stop_reason,
        "optimality_residual": level.optimality_residual,
        "state_at_points": states.tolist(),
        "multipliers": multipliers.tolist(),
        "bound_active": (multipliers != 0).tolist(),
        "sensors": _sensors(model, states, multipliers),
        "control_at_bounds": {
            side: total(model.comm, volumes @ snapshot.on_cells[f"active_{side}"]) / total(model.comm, volumes)
            for side in ("lower", "upper")
        },
        "rates": observed_rates(level.history),
        "problem": _description(model),
        "settings": level.settings.as_record(),
        "linear_solver": discrete.linear.preset,
        "ranks": model.comm.size,
        "phase_seconds": dict(level.phase_seconds),
        "versions": _versions(),
    }


def observed_rates(history: Sequence[Row], span: float = 20) -> dict[str, float]:
    """Least-squares slopes against Ndof in log-log, over its last factor of `span` or the last two levels."""
    recent = [row for row in history if row["ndof"] * span >= history[-1]["ndof"]]
    recent = [row for row in (recent if len(recent) > 1 else history[-2:]) if row["ndof"] > 0]
    if len({row["ndof"] for row in recent}) < 2:
        return {}
    return {
        key: float(np.polyfit(np.log([row["ndof"] for row in recent]), np.log([row[key] for row in recent]), 1)[0])
        for key in history[-1]
        if key.startswith(("estimator", "error")) and all(row[key] > 0 for row in recent)
    }


def _sensors(model: Model, states: np.ndarray, multipliers: np.ndarray) -> list[dict[str, Any]]:
    rows = model.observations
    columns = {
        **dict(zip("xyz", rows.points.T, strict=False)),
        "target": rows.targets,
        "reached": states,
        "misfit": states - rows.targets,
        "weight": rows.weights,
        "lower": rows.lower,
        "upper": rows.upper,
        "multiplier": multipliers,
    }
    return [
        {
            "name": name,
            **{key: value if math.isfinite(value) else None for key, value in zip(columns, values, strict=True)},
            "active": "upper" if values[-1] > 0 else "lower" if values[-1] < 0 else None,
        }
        for name, values in zip(rows.names, np.column_stack(list(columns.values())).tolist(), strict=True)
    ]


def _description(model: Model) -> dict[str, Any]:
    domain = model.domain

    def by_region(data: RegionalField) -> str:
        if len(data.pieces) == 1:
            return str(data.pieces[0][1])
        return "; ".join(f"{domain.regions.describe(tags)}: {field}" for tags, field in data.pieces)

    def condition(side: Side) -> str:
        if side.coefficient:
            return f"Robin, coefficient {side.coefficient}, ambient {side.data}"
        return f"y = {side.data}" if side.is_dirichlet else f"flux in = {side.data}"

    sides = [(side.tags, condition(side)) for side in model.sides]
    sides += [(model.insulated_tags, "insulated")] * bool(model.insulated_tags)
    return {
        "dimension": model.dimension,
        "bounding_box": [domain.mesh.vertices.min(axis=0).tolist(), domain.mesh.vertices.max(axis=0).tolist()],
        **{name: by_region(getattr(model, name)) for name in ("source", "diffusion", "reaction")},
        "boundary": [{"on": domain.boundary.describe(tags), "condition": text} for tags, text in sides],
        "regularization": model.regularization,
        "lower": model.lower and str(model.lower),
        "upper": model.upper and str(model.upper),
        "control_region": domain.regions.describe(model.control_tags),
        "control_space": "variational" if model.is_variational else "constant",
    }


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pointwise-ocp": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        **{name: metadata.version(name) for name in ("firedrake", "pyadjoint-ad", "netgen-mesher", "numpy", "scipy")},
    }
