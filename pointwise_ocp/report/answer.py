"""A run's headline figures, and what limits its result, in words."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..model.reading_kinds import TARGET_KINDS
from ..store.series import is_in_time
from ..store.summary import Summary
from ..units.captions import Captions
from .columns import energy_word, with_unit
from .course import at_the_end, held, is_optimised, rows_of, vague_times
from .numerals import bar_of, bar_text, figure, percent, point, with_bar
from .uncertainty import total_uncertainty

_MOST_NAMED = 6


def headline(summary: Summary) -> list[tuple[str, str]]:
    """Pairs of a figure and what it is."""
    is_controlled = is_optimised(summary)
    misfit = "rms misfit" if is_in_time(summary) else "misfit"
    misfits = [abs(row[misfit]) for row in rows_of(summary, "sensors") if row[misfit] is not None and row["weight"]]
    captions, figures = Captions.of(summary), []
    if is_in_time(summary) and summary["actuators"]:
        figures.append((total(summary, "energy"), f"total {energy_word(captions)}{captions.per_thickness}"))
    elif is_controlled and "total_power" in summary:
        figures.append((total(summary, "power"), f"total {captions.words.power}{captions.per_thickness}"))
    if found := total_uncertainty(summary):
        figures.append((found[0], f"uncertainty of that {found[1]}, one standard deviation"))
    if misfits:
        figures.append((captions.after(figure(max(misfits), 3), "difference"), f"largest {misfit}"))
    if is_controlled:
        figures.append((captions.after(with_bar(summary["cost"], summary.get("cost_error_bar")), "cost"), "cost"))
    if summary.get("error_bar") is not None:
        asked = f" (aim {captions.after(figure(summary.get('accuracy'), 2), 'difference')})" * bool(
            summary.get("accuracy")
        )
        figures.append((captions.after(bar_text(summary["error_bar"]), "difference"), f"largest error bar{asked}"))
    else:
        figures.append((captions.after(figure(summary["estimator"], 3), "difference"), "error estimator"))
    degree = f" of degree {summary['degree']}" if summary.get("degree", 1) > 1 else ""
    return [*figures, (f"{summary['ndof']:,}", f"unknowns{degree}, level {summary['level']}")]


def total(summary: Summary, what: str) -> str:
    """The "power" or the "energy"."""
    bar = summary.get(f"total_{what}_error_bar", 0)
    return Captions.of(summary).after(with_bar(summary[f"total_{what}"], math.inf if bar is None else bar), what)


def extremes(summary: Summary) -> list[str]:
    """Sentences on the highest and the lowest state. They have no bars, so they get only a few digits."""
    found, captions = summary.get("extremes", {}), Captions.of(summary)
    values = [each["value"] for each in found.values() if each["value"] is not None]
    values += [row["reached"] for row in summary["sensors"]]
    spread = max(values, default=0) - min(values, default=0) or max(map(abs, values), default=0) or 1.0
    sentences = []
    for key in (key for key in ("highest", "lowest") if key in found):
        title, (value, at, where) = getattr(captions.words, key).capitalize(), found[key].values()
        title += at_the_end(summary)
        if value is None:
            sentences.append(f"{title}: at {where}, where the model's {captions.words.state} has no finite value.")
        else:
            shown = captions.after(figure(round(value, 3 - math.ceil(math.log10(spread) - 0.5)), 10), "state")
            sentences.append(f"{title}: about {shown}, at {_place(summary, at)}{f', in {where}' * bool(where)}.")
    return sentences + list(_where_targets_lie(summary))


def _where_targets_lie(summary: Summary) -> Iterator[str]:
    axes = "xyz"[: summary["problem"]["dimension"]]
    rows = [(number, row) for number, row in enumerate(summary.get("targets", ()), 1) if row.get("x") is not None]
    for number, row in rows[:_MOST_NAMED]:
        subject, place = f"The {row['kind']} {_name(number, row)}", _place(summary, [row[axis] for axis in axes])
        subject = (
            subject.replace(f" {number}", f" of target {number}") if _name(number, row) == str(number) else subject
        )
        subject += at_the_end(summary)
        if row.get("infinite_at"):
            yield f"{subject} is infinite, at the point source {row['infinite_at']}."
        elif row.get("lowest_x") is None:
            yield f"{subject} lies at {place}."
        else:
            yield f"{subject} runs from {_place(summary, [row[f'lowest_{axis}'] for axis in axes])} up to {place}."


def _place(summary: Summary, at: Sequence[float]) -> str:
    low, high = summary["problem"]["bounding_box"]
    decimals = 3 - math.floor(math.log10(max(b - a for a, b in zip(low, high, strict=True))))
    return Captions.of(summary).after(point(tuple(round(x, decimals) for x in at)), "length")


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
    if not is_optimised(summary):
        return []
    captions = Captions.of(summary)
    bounds, vague = (_bounds_in_time, _vague_schedules) if is_in_time(summary) else (_bounds, _vague_amplitudes)
    sentences = [*bounds(summary, "sensor"), *bounds(summary, "target"), *bounds(summary, "actuator")]
    if (budget := summary.get("budget")) and budget["active"]:
        worth = _worth(budget["multiplier"], captions["budget"], captions)
        ending = " at some times." if is_in_time(summary) else f". {worth}"
        sentences.append(f"The budget of {captions.after(figure(budget['limit']), 'budget')} is used up{ending}")
    for side, share in summary["control_at_bounds"].items():
        if share:
            sentences.append(f"The control is at its {side} bound on {percent(share, 3)} % of its region.")
    if not sentences:
        sentences.append("No bound is active.")
    if share := _regularization_share(summary):
        weight = captions.after(figure(problem["regularization"], 3), "regularization")
        sentences.append(
            f"The regularization λ = {weight} makes up {figure(100 * share, 2)} % of the "
            "cost. A smaller λ trades a larger control for a closer fit; sweep shows by how much."
        )
    return sentences + list(vague(summary)) + local_optimum(summary)


def local_optimum(summary: Summary) -> list[str]:
    sentence = "The equation is not linear, so this optimum is local: no control near it does better."
    return [sentence] * (is_optimised(summary) and not summary["problem"].get("is_linear", True))


def _bounds(summary: Summary, noun: str) -> Iterator[str]:
    rows = [(number, row) for number, row in enumerate(summary.get(f"{noun}s", ()), 1) if row["active"]]
    rows.sort(key=lambda pair: -abs(pair[1]["multiplier"] or 0))
    for number, row in rows[:_MOST_NAMED]:
        side, unit, captions = row["active"], row.get("unit", ""), Captions.of(summary)
        worth = _worth(row["multiplier"], captions["difference"] if unit == captions["state"] else unit, captions)
        bound = with_unit(row, side, captions)
        yield f"{noun.capitalize()} {_name(number, row)} is at its {side} bound, {bound}. {worth}"
    if len(rows) > _MOST_NAMED:
        yield f"{len(rows) - _MOST_NAMED:,} more of the {noun}s are at a bound, each with less effect on the cost."


def _bounds_in_time(summary: Summary, noun: str) -> Iterator[str]:
    found = list(held(summary, noun))
    for each, predicate in found[:_MOST_NAMED]:
        yield f"{noun.capitalize()} {_name(each.number, each.row)} {predicate}"
    if len(found) > _MOST_NAMED:
        yield f"{len(found) - _MOST_NAMED:,} more of the {noun}s meet a limit, none for longer."


def _worth(multiplier: float | None, unit: str, captions: Captions) -> str:
    if not multiplier:
        return "Relaxing it would not lower the cost."
    saving = captions.after(figure(abs(multiplier), 3), "cost")
    return f"Relaxing it would lower the cost by {saving} per {unit or 'unit'}."


def _regularization_share(summary: Summary) -> float:
    """Of the cost; 0 where prices leave a share without meaning."""
    actuators, cost = summary.get("actuators", ()), summary["cost"]
    if cost <= 0 or any(row["price"] for row in actuators):
        return 0
    if is_in_time(summary):
        return float(summary["regularization_share"] or 0)
    if actuators:
        return summary["problem"]["regularization"] / 2 * sum(row["amplitude"] ** 2 for row in actuators) / cost
    rows = [row for row in (*summary["sensors"], *summary.get("targets", ())) if row["target"] is not None]
    share = 1 - sum(row["weight"] * _misfit(row) ** 2 for row in rows) / 2 / cost
    return share if share > 1e-9 else 0


def _misfit(row: dict[str, Any]) -> float:
    """Of an extreme, only what lies beyond its value."""
    signs = TARGET_KINDS[row["kind"]].signs if "kind" in row else ()
    return max(signs[0] * (row["reached"] - row["target"]), 0) if signs else row["reached"] - row["target"]


def _vague_amplitudes(summary: Summary) -> Iterator[str]:
    rows = summary.get("actuators", ())
    size = max((abs(row["amplitude"]) for row in rows), default=0)
    vague = [_name(number, row) for number, row in enumerate(rows, 1) if 0 < size / 10 < (bar_of(row) or 0)]
    if vague:
        yield _badly_determined("amplitude", vague)


def _vague_schedules(summary: Summary) -> Iterator[str]:
    if vague := [f"{_name(each.number, each.row)} ({when})" for each, when in vague_times(summary)]:
        yield _badly_determined("schedule", vague)


def _badly_determined(what: str, vague: Sequence[str]) -> str:
    names = ", ".join(vague[:_MOST_NAMED]) + f" and {len(vague) - _MOST_NAMED:,} more" * (len(vague) > _MOST_NAMED)
    return (
        f"At this accuracy the {what} of {names} is badly determined: its bar exceeds a tenth of the largest "
        "amplitude. Ask for a finer accuracy, add sensors near it, or add a regularization."
    )


def _name(number: int, row: Mapping[str, Any]) -> str:
    return f"“{row['name']}”" if row["name"] not in ("", f"actuator {number}", f"target {number}") else str(number)
