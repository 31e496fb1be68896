"""A run's headline figures, and what limits its result, in words."""

from collections.abc import Iterator
from typing import Any

from ..store.summary import Summary, control_kind
from .numerals import bar_of, bar_text, figure, with_bar

_MOST_NAMED = 6


def headline(summary: Summary) -> list[tuple[str, str]]:
    """Pairs of a figure and what it is."""
    is_controlled = control_kind(summary).is_free
    misfits = [abs(row["misfit"]) for row in summary["sensors"] if row["misfit"] is not None and row["weight"]]
    figures = []
    if misfits:
        figures.append((figure(max(misfits), 3), "largest misfit"))
    if is_controlled and "total_power" in summary:
        figures.append((figure(summary["total_power"], 5), "total power"))
    if is_controlled:
        figures.append((with_bar(summary["cost"], summary.get("cost_error_bar")), "cost"))
    if summary.get("error_bar") is not None:
        asked = f" (aim {figure(summary['accuracy'], 2)})" if summary.get("accuracy") else ""
        figures.append((bar_text(summary["error_bar"]), f"largest error bar{asked}"))
    else:
        figures.append((figure(summary["estimator"], 3), "error estimator"))
    degree = f" of degree {summary['degree']}" if summary.get("degree", 1) > 1 else ""
    return [*figures, (f"{summary['ndof']:,}", f"unknowns{degree}, level {summary['level']}")]


def falls_short(summary: Summary) -> bool:
    """Whether the run ended without the accuracy that it aimed at, or with bars that are not to be trusted."""
    return (
        summary["stop_reason"] is None
        or bool(summary.get("untrusted"))
        or (bool(summary.get("accuracy")) and summary["stop_reason"] != "accuracy")
    )


def limits(summary: Summary) -> list[str]:
    """Sentences on what keeps the cost from being lower; none for a plain simulation."""
    problem = summary["problem"]
    if not control_kind(summary).is_free:
        return []
    sentences = [*_bounds(summary, "sensor"), *_bounds(summary, "target"), *_bounds(summary, "actuator")]
    if (budget := summary.get("budget")) and budget["active"]:
        sentences.append(f"The budget of {figure(budget['limit'])} is used up. {_worth(budget)}")
    for side, share in summary["control_at_bounds"].items():
        if share:
            percent = figure(100 * share, 3) if share >= 0.001 else "under 0.1"
            sentences.append(f"The control is at its {side} bound on {percent} % of its region.")
    if not sentences:
        sentences.append("No bound is active.")
    if share := _regularization_share(summary):
        sentences.append(
            f"The regularization λ = {figure(problem['regularization'], 3)} makes up {figure(100 * share, 2)} % of the "
            "cost. A smaller λ trades a larger control for a closer fit; sweep shows by how much."
        )
    return sentences + list(_vague_amplitudes(summary))


def _bounds(summary: Summary, noun: str) -> Iterator[str]:
    rows = [(number, row) for number, row in enumerate(summary.get(f"{noun}s", ()), 1) if row["active"]]
    rows.sort(key=lambda pair: -abs(pair[1]["multiplier"] or 0))
    for number, row in rows[:_MOST_NAMED]:
        side = row["active"]
        yield f"{noun.capitalize()} {_name(number, row)} is at its {side} bound, {figure(row[side])}. {_worth(row)}"
    if len(rows) > _MOST_NAMED:
        yield f"{len(rows) - _MOST_NAMED:,} more of the {noun}s are at a bound, each with less effect on the cost."


def _worth(row: dict[str, Any]) -> str:
    if not row["multiplier"]:
        return "Relaxing it would not lower the cost."
    return f"Relaxing it would lower the cost by {figure(abs(row['multiplier']), 3)} per unit."


def _regularization_share(summary: Summary) -> float:
    """Of the cost; 0 where prices leave a share without meaning."""
    actuators, cost = summary.get("actuators", ()), summary["cost"]
    if cost <= 0 or any(row["price"] for row in actuators):
        return 0
    if actuators:
        return summary["problem"]["regularization"] / 2 * sum(row["amplitude"] ** 2 for row in actuators) / cost
    rows = [row for row in (*summary["sensors"], *summary.get("targets", ())) if row["target"] is not None]
    share = 1 - sum(row["weight"] * (row["reached"] - row["target"]) ** 2 for row in rows) / 2 / cost
    return share if share > 1e-9 else 0


def _vague_amplitudes(summary: Summary) -> Iterator[str]:
    rows = summary.get("actuators", ())
    size = max((abs(row["amplitude"]) for row in rows), default=0)
    vague = [_name(number, row) for number, row in enumerate(rows, 1) if 0 < size / 10 < (bar_of(row) or 0)]
    if vague:
        names = ", ".join(vague[:_MOST_NAMED]) + f" and {len(vague) - _MOST_NAMED:,} more" * (len(vague) > _MOST_NAMED)
        yield (
            f"At this accuracy the amplitude of {names} is badly determined: its bar exceeds a tenth of the largest "
            "amplitude. Ask for a finer accuracy, add sensors near it, or add a regularization."
        )


def _name(number: int, row: dict[str, Any]) -> str:
    return f"“{row['name']}”" if row["name"] not in ("", f"actuator {number}", f"target {number}") else str(number)
