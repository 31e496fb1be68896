"""A level's answer as rows and numbers: its sensors, actuators, targets, powers and heat balance."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..adaptive.level import Level
from ..adaptive.trust import untrusted_values
from ..discrete.extremes import Patch, peaks
from ..estimation.estimator import Bars
from ..model.hollows import hollows
from ..model.settings import ChosenAccuracy
from ..units.dimensions import COST, LENGTH, POWER, STATE, Dimension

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
        multiplier = float(level.solution.duals.multipliers[model.sites.budget_row])
        used = float(level.site_values[model.sites.budget_row])
        content["budget"] = {"limit": model.budget, "used": used, "active": multiplier > 0, "multiplier": multiplier}
    content["powers"] = [{"name": name, "power": power} for name, power in level.powers.items()]
    content["total_power"] = sum(level.powers.values(), 0.0)
    if len(level.amplitudes):
        content["total_power_error_bar"] = float(_power_bars(level).sum())
    content["extremes"] = _extremes(level)
    # It takes a pass over the mesh, which the levels on the way can do without.
    return content | ({"heat_balance": level.heat_balance} if level.stop_reason else {})


def _power_bars(level: Level) -> np.ndarray:
    assert level.amplitude_error_bars is not None
    return level.discrete.controls.power_bars(level.amplitude_error_bars)


def _extremes(level: Level) -> dict[str, Any]:
    """At a point source that is on, the true one is infinite, and has no value."""
    model, found = level.problem.model, {}
    tags = model.domain.regions.all_tags
    names = dict(zip(tags, model.domain.regions.labels(tags), strict=True))
    powers = zip(model.actuators, level.powers.items(), strict=False)
    sources = [(power, name, each.point) for each, (name, power) in powers if each.kind == "point"]
    patch = Patch.of(level.discrete.integrals, tags, False)
    for key, sign in (("lowest", -1), ("highest", 1)):
        own = patch.without(space := level.discrete.space, hollows(model, (sign,), level.amplitudes))
        ((height, spot),) = peaks(space, sign * level.solution.state, own)
        where = f"region {names[spot.region]}" if len(names) > 1 else ""
        found[key] = {"value": sign * height, "at": list(spot.point), "where": where}
        power, name, point = max(sources, key=lambda source: sign * source[0], default=(0, "", None))
        if point is not None and sign * power > 0:
            found[key] = {"value": None, "at": point.tolist(), "where": f"the point source {name}"}
    return found


def _units(level: Level, measured: Sequence[Dimension], **others: Sequence[Dimension]) -> dict[str, list[str]]:
    """The columns that name the rows' units, if the problem has any."""
    if not (units := level.problem.model.units):
        return {}
    label = functools.cache(units.label)
    per_unit = {each: COST / each for each in set(measured)}
    columns = {"unit": measured, "multiplier_unit": [per_unit[each] for each in measured]}
    columns |= {f"{name}_unit": own for name, own in others.items()}
    return {name: [label(each) for each in own] for name, own in columns.items()}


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
        **_units(level, [STATE] * len(rows), length=[LENGTH] * len(rows)),
    )


def actuator_rows(level: Level) -> Rows:
    model, amplitudes = level.problem.model, level.amplitudes
    if not len(amplitudes):
        return []
    controls, multipliers = level.discrete.controls, level.solution.amplitude_multipliers
    is_at = (amplitudes >= controls.upper).astype(int) - (amplitudes <= controls.lower)
    multipliers = multipliers * [each.schedule != "known" for each in model.actuators] + 0.0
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
        power_error_bar=_power_bars(level),
        **_units(
            level,
            [each.amplitude for each in model.actuators],
            power=[POWER] * len(amplitudes),
            length=[LENGTH] * len(amplitudes),
        ),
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
        **_units(level, [each.reading.reaches for each in targets], target=[each.reading.aims_at for each in targets]),
        **_where_extremes_lie(level),
    )


def _where_extremes_lie(level: Level) -> dict[str, list[Any]]:
    """Only the columns that some target needs."""
    model, sites, points = level.discrete.model, level.discrete.sites, level.target_points
    columns: dict[str, list[Any]] = {
        f"{prefix}{axis}": [float(own[row, k]) if len(own) > row else None for own in points]
        for row, prefix in enumerate(("", "lowest_"))
        for k, axis in enumerate("xyz"[: model.dimension])
    }
    sources = {sites.extremes[site]: model.actuator_names[number] for site, number in sites.infinite.items()}
    columns["infinite_at"] = [sources.get(target) for target in model.targets]
    return {name: column for name, column in columns.items() if any(each is not None for each in column)}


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
