"""A level's answer as rows and numbers: its sensors, actuators, targets, powers and heat balance."""

import math
from typing import Any

import numpy as np

from ..adaptive.level import Level
from ..adaptive.trust import untrusted_values
from ..estimation.estimator import Bars
from ..model.settings import ChosenAccuracy

Rows = list[dict[str, Any]]


def outcome(level: Level) -> dict[str, Any]:
    model, settings = level.problem.model, level.settings
    content: dict[str, Any] = {"regularization": level.regularization}
    if settings.has_error_bars:
        content |= {"accuracy": settings.accuracy, "accuracy_was_chosen": isinstance(settings.accuracy, ChosenAccuracy)}
        for key in ("error_bars", "amplitudes", "amplitude_error_bars", "target_values", "target_error_bars"):
            content[key] = getattr(level, key).tolist()
        content |= {"actuators": actuator_rows(level), "targets": target_rows(level)}
    if bars := level.estimate.bars:
        content |= {"error_bar_parts": _bar_parts(level, bars), "untrusted_values": untrusted_values(level)}
        content["trouble_near"] = list(bars.trouble)
    if model.budget is not None:
        multiplier = float(level.solution.duals.multipliers[-1])
        used = float(level.site_values[-1])
        content["budget"] = {"limit": model.budget, "used": used, "active": multiplier > 0, "multiplier": multiplier}
    content["powers"] = [{"name": name, "power": power} for name, power in level.powers.items()]
    content["total_power"] = sum(level.powers.values(), 0.0)
    # It takes a pass over the mesh, which the levels on the way can do without.
    return content | ({"heat_balance": level.heat_balance} if level.stop_reason else {})


def _bar_parts(level: Level, bars: Bars) -> dict[str, Any]:
    """Those that are not 0 throughout."""
    sites, fields = bars.site_parts, bars.field_parts
    no_sites, by_target = np.zeros(len(bars.sites)), level.discrete.sites.by_target
    kinds = {
        "sensors": {name: part[level.discrete.sites.of_row] for name, part in sites.items()},
        "targets": {name: by_target(sites.get(name, no_sites), fields.get(name, 0.0)) for name in sites | fields},
        "amplitudes": bars.amplitude_parts,
        "cost": {name: part[0] for name, part in bars.cost_parts.items()},
    }
    return {kind: {name: part.tolist() for name, part in parts.items() if part.any()} for kind, parts in kinds.items()}


def sensor_rows(level: Level) -> Rows:
    rows, states, multipliers = level.problem.model.observations, level.state_at_points, level.multipliers
    return _rows(
        name=rows.names,
        **dict(zip("xyz", rows.points.T, strict=False)),
        target=rows.targets,
        reached=states,
        **({} if level.error_bars is None else {"error_bar": level.error_bars}),
        misfit=states - rows.targets,
        weight=rows.weights,
        lower=rows.lower,
        upper=rows.upper,
        multiplier=multipliers,
        active=_sides(multipliers),
    )


def actuator_rows(level: Level) -> Rows:
    model, amplitudes = level.problem.model, level.amplitudes
    if not len(amplitudes):
        return []
    controls, multipliers = level.discrete.controls, level.solution.amplitude_multipliers
    is_at = (amplitudes >= controls.upper).astype(int) - (amplitudes <= controls.lower)
    return _rows(
        name=model.actuator_names,
        amplitude=amplitudes,
        error_bar=level.amplitude_error_bars,
        power=list(level.powers.values()),
        lower=controls.lower,
        upper=controls.upper,
        active=_sides(np.where(multipliers != 0, multipliers, is_at)),
        price=[each.price for each in model.actuators],
        multiplier=multipliers,
        where=[each.where for each in model.actuators],
        **dict(zip("xyz", _places(level).T, strict=False)),
    )


def target_rows(level: Level) -> Rows:
    targets = level.problem.model.targets
    return _rows(
        name=[each.name or f"target {number}" for number, each in enumerate(targets, 1)],
        kind=[each.kind for each in targets],
        where=[each.where for each in targets],
        target=[each.value and each.reading.shown(each.value) for each in targets],
        reached=level.target_values,
        error_bar=[None] * len(targets) if level.target_error_bars is None else level.target_error_bars,
        **{key: [getattr(each, key) for each in targets] for key in ("weight", "lower", "upper")},
        active=_sides(level.target_multipliers),
        multiplier=level.target_multipliers,
    )


def _places(level: Level) -> np.ndarray:
    """For each actuator a point on it, near its middle."""
    model, mesh = level.problem.model, level.problem.model.domain.mesh
    cells, sides = mesh.boundary_facets()
    in_cells, on_sides = mesh.centroids(), mesh.vertices[mesh.facet_vertices(cells, sides)].mean(axis=1)
    places = []
    for each in model.actuators:
        points, tags = (on_sides, mesh.facet_tags[cells, sides]) if each.on_sides else (in_cells, mesh.regions)
        own = each.point[None] if each.kind == "point" else points[np.isin(tags, each.tags)]
        places.append(own[np.linalg.norm(own - own.mean(axis=0), axis=1).argmin()])
    return np.array(places)


def _sides(multipliers: np.ndarray) -> list[str | None]:
    return ["upper" if value > 0 else "lower" if value < 0 else None for value in multipliers]


def _rows(**columns: Any) -> Rows:
    """With None for what is infinite or NaN."""
    listed = [column.tolist() if isinstance(column, np.ndarray) else column for column in columns.values()]
    return [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in zip(columns, row, strict=True)}
        for row in zip(*listed, strict=True)
    ]
