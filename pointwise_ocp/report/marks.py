"""A run's sensors and actuators as marks."""

from collections.abc import Mapping
from typing import Any

from ..store.summary import Summary
from ..units.captions import Captions
from .columns import energy_word, is_power, with_unit
from .course import at_the_end
from .mark import Mark
from .numerals import point


def marks_of(summary: Summary) -> list[Mark]:
    axes = "xyz"[: summary["problem"]["dimension"]]
    captions, when = Captions.of(summary), at_the_end(summary)
    return [
        Mark(kind, number, row["name"], position, _details(row, position, captions, when), bool(row["active"]))
        for kind in ("actuator", "sensor")
        for number, row in enumerate(summary.get(f"{kind}s", ()), 1)
        for position in [tuple(row[axis] for axis in axes)]
    ]


def _details(row: Mapping[str, Any], position: tuple[float, ...], captions: Captions, when: str) -> tuple[str, ...]:
    key = "amplitude" if "amplitude" in row else "reached"
    lines = [
        row.get("where") or f"at {captions.after(point(position), 'length')}",
        f"{key} {with_unit(row, key, captions)}{when}",
    ]
    for other in ("target", "power", "energy", "lower", "upper"):
        if row.get(other) is not None and not (other == "power" and is_power([row])):
            name = {"power": captions.words.power, "energy": energy_word(captions)}.get(other, other)
            varies = other == "power" or key == "reached"
            remark = " (active)" * (row["active"] == other) + when * varies
            lines.append(f"{name} {with_unit(row, other, captions)}{remark}")
    return tuple(lines)
