"""The content of summary.json."""

import functools
import platform
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from .. import __version__
from ..adaptive.level import Level, Row
from ..adaptive.trust import distrust
from ..errors import point_text
from ..model.control_kinds import CONTROL_KINDS, ControlKind
from ..model.description import conditions, equation_facts, regional_text
from ..model.model import Model
from ..units.captions import Captions
from ..units.dimensions import COST, DIFFERENCE, LENGTH, POWER, STATE, TIME, VOLUME
from .folder import BARS_FORMAT_VERSION, FORMAT_VERSION, PLAIN_FORMAT_VERSION
from .outcome import outcome, sensor_rows
from .time_outcome import in_time
from .uncertain_outcome import with_parameters

Summary = dict[str, Any]
STOP_REASONS = {
    "accuracy": "Stopped because the error bars meet the accuracy.",
    "rounding": "Stopped because rounding in double precision keeps the error bars from falling further.",
    "smallest_cells": "Stopped because the cells that matter are as small as double precision can place them.",
    "stalled": "Stopped because refining no longer narrows the error bars.",
    "tolerance": "Stopped because the estimator reached the tolerance.",
    "max_dofs": "Stopped because the number of unknowns reached max_dofs.",
    "max_levels": "Stopped because the number of refinements reached max_levels.",
    None: "The run has not finished; this is its last saved level.",
}


def summarize(level: Level, title: str) -> Summary:
    model, discrete = level.discrete.model, level.discrete
    states, multipliers = level.state_at_points, level.multipliers
    controls, is_plain = discrete.controls, not level.settings.has_error_bars
    size = controls.inner(np.ones(1), np.ones(len(controls.weights))) or 1.0
    summary = {
        "format_version": FORMAT_VERSION if model.time else PLAIN_FORMAT_VERSION if is_plain else BARS_FORMAT_VERSION,
        "title": title,
        **({"units": model.units.named, "derived_units": captions_of(model).units} if model.units else {}),
        **level.history[-1],
        "stop_reason": level.stop_reason,
        "optimality_residual": level.optimality_residual,
        "state_at_points": states.tolist(),
        "multipliers": multipliers.tolist(),
        "bound_active": (multipliers != 0).tolist(),
        "sensors": sensor_rows(level),
        **outcome(level),
        "control_at_bounds": {
            side: controls.inner(np.ones(1), level.at_bounds.get(side, np.zeros(len(controls.weights)))) / size
            for side in ("lower", "upper")
        },
        "rates": observed_rates(level.history),
        "problem": problem_description(model),
        "settings": level.settings.as_record(),
        "linear_solver": discrete.linear.preset,
        "ranks": model.comm.size,
        "phase_seconds": dict(level.phase_seconds),
        "versions": _versions(),
    }
    summary |= in_time(level, summary) if model.time else {}
    return summary | with_parameters(level, summary)


def captions_of(model: Model) -> Captions:
    total, norm, regularization = model.control_dimensions
    dimensions = {"length": LENGTH, "state": STATE, "difference": DIFFERENCE, "power": POWER, "cost": COST}
    dimensions |= {"source": POWER / VOLUME, "adjoint": COST / POWER}
    if model.time:
        dimensions |= {"time": TIME, "energy": POWER * TIME, "cost": COST * TIME}
        norm = norm and norm * TIME**0.5
    own = {"budget": total, "control_norm": norm, "regularization": regularization}
    labels = {name: model.units[due].label for name, due in {**dimensions, **own}.items()}
    return Captions(labels if model.units else {}, model.units.words, model.dimension == 2 and not model.depth)


def control_kind(summary: Summary) -> type[ControlKind]:
    return CONTROL_KINDS[summary["problem"]["control_space"]]


def stop_message(summary: Summary) -> str:
    reason, accuracy = summary["stop_reason"], summary.get("accuracy")
    sentences, captions = [STOP_REASONS[reason]], Captions.of(summary)
    if reason == "rounding":
        floor = captions.after(f"{summary['worst_bar']:.0e}", "difference")
        sentences = [f"Stopped because rounding in double precision allows no error bars below about {floor} here."]
    if reason in ("smallest_cells", "stalled"):
        sentences.append(
            f"Most of the error arises near {captions.after(point_text(summary['trouble_near']), 'length')}."
        )
    if "repeats" in summary:
        sentences.append(f"This is level {summary['repeats']} again, whose bars were the narrowest.")
    if accuracy is not None and reason is not None:
        wanted = captions.after(f"{accuracy:g}", "difference")
        wanted += " (chosen, since none was given)" * summary["accuracy_was_chosen"]
        if reason == "accuracy":
            return f"Stopped because the error bars meet the accuracy {wanted}."
        reached = captions.after(f"{summary['error_bar']:.1e}", "difference") + " (the largest)"
        if control_kind(summary).is_free:
            reached += " and " + captions.after(f"{summary['cost_error_bar']:.1e}", "cost") + " (the cost's)"
        sentences.append(f"The accuracy {wanted} is NOT met: the bars are {reached}.")
    if names := summary.get("untrusted_values"):
        sentences.append(f"The {distrust(names, summary['trouble_near'])}")
    return " ".join(sentences)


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


def problem_description(model: Model) -> dict[str, Any]:
    domain = model.domain
    return {
        "dimension": model.dimension,
        "bounding_box": [domain.mesh.vertices.min(axis=0).tolist(), domain.mesh.vertices.max(axis=0).tolist()],
        **equation_facts(model),
        "boundary": [{"on": domain.boundary.describe(tags), "condition": text} for tags, text in conditions(model)],
        **({} if model.terms.is_linear else {"is_linear": False}),
        "regularization": model.regularization,
        "lower": model.lower and regional_text(model.lower, domain),
        "upper": model.upper and regional_text(model.upper, domain),
        "control_region": domain.regions.describe(model.control_tags),
        "control_space": model.control_space,
        **({"subject": model.units.words.conserved} if model.units else {}),
    }


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pointwise-ocp": __version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        **{name: metadata.version(name) for name in ("firedrake", "pyadjoint-ad", "netgen-mesher", "numpy", "scipy")},
    }
