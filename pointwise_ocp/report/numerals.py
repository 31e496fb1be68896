"""Numbers as they are shown."""

import math
from collections.abc import Mapping
from typing import Any

NOTHING = "–"
_WRITTEN_OUT = 1e7


def figure(value: float | None, digits: int = 6) -> str:
    if value is None or not math.isfinite(value):
        return NOTHING
    text = f"{value + 0.0:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < _WRITTEN_OUT else text


def with_bar(value: float | None, bar: float | None) -> str:
    """The value down to its bar's second digit, and the bar."""
    if value is None or not bar:
        return figure(value)
    if not math.isfinite(bar):
        return f"{figure(value)} ± ∞"
    place = math.floor(math.log10(float(bar_text(bar)))) - 1
    size = math.floor(math.log10(max(abs(value), bar)))
    if place <= 0 and size >= -4 and size - place < 15:
        text = f"{round(value, -place) + 0.0:.{-place}f}"
    else:
        text = figure(round(value, -place), min(size - place + 1, 15))
    return f"{text} ± {bar_text(bar)}"


def percent(share: float, digits: int) -> str:
    return figure(100 * share, digits) if share >= 0.001 else "under 0.1"


def bar_text(bar: float | None) -> str:
    """To two digits, and upwards, so that rounding never narrows it."""
    if not bar or not math.isfinite(bar):
        return figure(bar)
    unit = 10.0 ** (math.floor(math.log10(bar)) - 1)
    bar = math.ceil(bar / unit - 1e-9) * unit
    return figure(bar, 2) if bar >= 10 else f"{bar:#.2g}".rstrip(".")


def deviation_text(deviation: float | None) -> str:
    """JSON has no infinity, so None stands for it."""
    return "∞" if deviation is None or math.isinf(deviation) else figure(deviation, 2 + (deviation >= 100))


def bar_of(row: Mapping[str, Any], key: str = "error_bar") -> float | None:
    """Of a summary's row. JSON has no infinity, so an amplitude that nothing determines has none there."""
    return math.inf if "amplitude" in row and row.get(key, 0) is None else row.get(key)


def point(coordinates: tuple[float, ...]) -> str:
    return f"({', '.join(figure(coordinate, 8) for coordinate in coordinates)})"
