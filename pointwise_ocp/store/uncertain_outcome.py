"""What parameters and uncertainties add to a level's summary, and to its rows."""

from typing import Any

import numpy as np

from ..adaptive.level import Level
from ..adaptive.uncertain import Doubts
from ..model.variation import unit_labels
from ..uncertainty.propagation import READINGS
from .tables import finite_or_none

_MOST_PLOTTED = 5000
_LISTS = ("amplitude_uncertainties", "state_uncertainties", "target_uncertainties")
_SERIES = ("schedule_uncertainties", "state_series_uncertainties", "target_series_uncertainties")


def with_parameters(level: Level, summary: dict[str, Any]) -> dict[str, Any]:
    """The uncertainties cost some assemblies, which the levels on the way do without."""
    doubts, content = level.doubts if level.stop_reason else None, dict[str, Any]()
    parts = _parts(level, doubts) if doubts else {}
    if level.parameters:
        content |= {"parameters": level.parameters, "parameter_error_bars": level.parameter_error_bars}
        content["parameter_table"] = _parameter_rows(level, parts.get("parameters"))
    if not doubts:
        return content
    content |= {key: getattr(level, key).tolist() for key in _LISTS}
    content |= {key: [each.tolist() for each in getattr(level, key)] for key in _SERIES if level.evolution}
    content["parameter_uncertainties"] = level.parameter_uncertainties
    content["parameter_correlations"] = level.parameter_correlations.tolist()
    powers = doubts.uncertainty.deviations["powers"].tolist()
    content["uncertainty_parts"] = {
        kind: {source: np.sqrt(each).tolist() for source, each in own.items()} for kind, own in parts.items()
    }
    whole = "energy" if level.evolution else "power"
    for key, name in zip(("actuators", "sensors", "targets"), _LISTS, strict=True):
        content[key] = [
            row
            | {"uncertainty": finite_or_none(content[name][k]), "mostly_from": _largest(parts[key], k)}
            | ({f"{whole}_uncertainty": finite_or_none(powers[k])} if key == "actuators" else {})
            for k, row in enumerate(summary[key])
        ]
    if summary["actuators"]:
        content[f"total_{whole}_uncertainty"] = powers[-1]
    return content | {"residuals": _residuals(doubts), "caveats": doubts.caveats}


def _parameter_rows(level: Level, parts: dict[str, np.ndarray] | None) -> list[dict[str, Any]]:
    """`parts` are the fitted ones' variances by source, which only the last level has."""
    model, rows = level.discrete.model, []
    fitted = [each.name for each in model.parameters.fitted]
    for name, own in model.parameters.by_name.items():
        row: dict[str, Any] = {"name": name, "value": own.value}
        row["kind"] = "fitted" if own.is_fitted else "uncertain" if own.uncertainty else "given"
        row |= {
            "error_bar": finite_or_none(level.parameter_error_bars.get(name)),
            "uncertainty": own.uncertainty or None,
        }
        row["mostly_from"] = None
        if own.is_fitted and parts is not None:
            row["uncertainty"] = finite_or_none(level.parameter_uncertainties[name])
            row["mostly_from"] = _largest(parts, fitted.index(name))
        row |= {"guess": own.guess, "lower": finite_or_none(own.lower), "upper": finite_or_none(own.upper)}
        rows.append(row | dict(zip(("unit", "uncertainty_unit"), unit_labels(model, own), strict=True)))
    return rows


def _parts(level: Level, doubts: Doubts) -> dict[str, dict[str, np.ndarray]]:
    """By kind of row and by source, the variances. In time they are means over the run."""
    sites, found = level.discrete.sites, dict[str, dict[str, np.ndarray]]()
    for source, own in doubts.uncertainty.parts.items():
        reached = own["reached"].mean(axis=1) if level.evolution else own["reached"]
        rows = {
            "actuators": np.array([each.mean() for each in level.by_actuator(own["amplitudes"])]),
            "sensors": reached[sites.of_row],
            "targets": sites.by_target(reached, own["fields"]),
            "parameters": own["parameters"],
        }
        for kind, variances in rows.items():
            found.setdefault(kind, {})[source] = variances.clip(min=0)
    return {kind: found.get(kind, {}) for kind in ("actuators", "sensors", "targets", "parameters")}


def _largest(parts: dict[str, np.ndarray], row: int) -> str | None:
    """With its share of the variance."""
    if not (whole := sum(each[row] for each in parts.values())) > 0:
        return None
    source = max(parts, key=lambda source: parts[source][row])
    name = "the readings" if source == READINGS else source.removeprefix("parameter ")
    return f"{name} ({100 * parts[source][row] / whole:.0f} %)"


def _residuals(doubts: Doubts) -> dict[str, Any] | None:
    """Of the readings that have a noise, as computed less measured."""
    measured, noises, verdict = doubts.measured, doubts.uncertainty.noises, doubts.verdict
    if not len(rows := np.flatnonzero((noises > 0) & np.isfinite(noises))):
        return None
    estimated = noises[rows][np.isnan(measured.noises[rows])]
    shown = rows[:: len(rows) // _MOST_PLOTTED + 1]
    return {
        "readings": len(rows),
        "ratio_to_noise": verdict.ratio,
        "clustering": verdict.clustering,
        "estimated_noise": float(np.sqrt(np.mean(estimated**2))) if len(estimated) else None,
        "is_like_noise": not (verdict.is_too_large or verdict.correlated),
        "owners": measured.owners[shown].tolist(),
        "times": measured.times[shown].tolist(),
        "values": measured.misfits[shown].tolist(),
        "noises": noises[shown].tolist(),
    }
