"""Sensors and targets against what they are aimed at, and schedules against their bounds, over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..store.series import Series, series_of
from ..store.summary import Summary
from ..units.captions import Captions, titled
from .columns import energy_word, is_power, with_unit
from .course import binding, is_known
from .labels import label_of
from .numerals import bar_text, figure
from .tiles import Tiles

MOST_TILES = 24
"""With more, the foremost get a tile each, after one with all of a unit."""
_FOREMOST, _MOST_CURVES, _MOST_DOTTED = 11, 500, 30
_BLUE, _RED, _ORANGE, _GREEN = "#1769c2", "#cc3311", "#e08a00", "#228833"


def series_figure(summary: Summary) -> Tiles:
    listed, captions, times = series_of(summary, "sensor", "target"), Captions.of(summary), np.array(summary["times"])
    urgency = [(each.noun == "sensor", not each.aim["bound_times"], -(each.aim["misfit"] or 0)) for each in listed]
    tiles, chosen = _begun(summary, listed, urgency)
    for each in chosen:
        unit, misfit = each.difference_unit(captions), each.aim["misfit"]
        bar = bar_text(each.bars[1:].max()) if np.isfinite(each.bars[1:]).all() else "∞"
        remarks = [f"rms misfit {figure(misfit, 3)} {unit}"] * (misfit is not None) + [f"bar up to {bar} {unit}"]
        ax, *strips = _tile(tiles, _title(each), ", ".join(map(str.strip, remarks)), summary, _is_measured(each))
        ax.set_ylabel(_quantity(each, captions), parse_math=False)
        _draw_aim(ax, each, times)
        _draw_course(ax, each, times, "computed", each.aim["values"])
        for places in binding(each, times).values():
            ax.plot(times[places], each.values[places], "o", color=_RED, markersize=3, label="at a bound", zorder=4)
        for strip in strips:
            _draw_residuals(strip, each, times)
            strip.set_ylabel(titled("misfit", unit), parse_math=False, size=9)
    return _finished(tiles)


def schedules_figure(summary: Summary) -> Tiles:
    listed, captions, times = series_of(summary, "actuator"), Captions.of(summary), np.array(summary["times"])
    tiles, chosen = _begun(summary, listed, [-abs(each.row["energy"]) for each in listed])
    for each in chosen:
        remark = "known, " * is_known(each) + f"{energy_word(captions)} {with_unit(each.row, 'energy', captions)}"
        (ax,) = _tile(tiles, _title(each), remark, summary)
        ax.set_ylabel(_quantity(each, captions), parse_math=False)
        _draw_course(ax, each, times, "mean of a step" if is_known(each) else "schedule", [0])
    return _finished(tiles)


def _begun(summary: Summary, listed: Sequence[Series], urgency: Sequence[Any]) -> tuple[Tiles, list[Series]]:
    """The figure with any tiles for many at once, and those that are to get their own. The least urgency is first."""
    chosen, groups, captions = list(listed), dict[str, list[Series]](), Captions.of(summary)
    if len(listed) > MOST_TILES:
        chosen = [listed[k] for k in sorted(sorted(range(len(listed)), key=urgency.__getitem__)[:_FOREMOST])]
        for each in listed:
            groups.setdefault(_quantity(each, captions), []).append(each)
    groups = {quantity: own for quantity, own in groups.items() if not set(own) <= set(chosen)}
    tiles = Tiles()
    tiles.lay_out(len(groups) + len(chosen), any(map(_is_measured, chosen)))
    for quantity, own in groups.items():
        drawn, nouns = own[:: 1 + (len(own) - 1) // _MOST_CURVES], " and ".join({f"{e.noun}s": 0 for e in own})
        title = f"{f'{len(drawn):,} of ' * (len(drawn) < len(own))}{len(own):,} {nouns}"
        (ax,) = _tile(tiles, title, "the foremost follow, one by one", summary)
        ax.set_ylabel(quantity, parse_math=False)
        style = {"color": _BLUE, "linewidth": 0.7, "alpha": max(len(drawn) ** -0.25, 0.2)}
        for each in drawn:
            ax.plot(summary["times"], each.values, drawstyle="steps-post" if _has_steps(each) else "default", **style)
    return tiles, chosen


def _finished(tiles: Tiles) -> Tiles:
    handles = {label: each for ax in tiles.axes for each, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    tiles.add_legend(list(handles.values()))
    return tiles


def _tile(tiles: Tiles, title: str, remark: str, summary: Summary, has_strip: bool = False) -> list[Axes]:
    axes = tiles.add_tile(title, remark, Captions.of(summary).titled("time", "time"), has_strip)
    for ax in axes:
        ax.set_xlim(np.array([-0.02, 1.02]) * summary["times"][-1])
    return axes


def _title(series: Series) -> str:
    label = label_of(series.row["name"], series.number)
    return label if label != str(series.number) or label == series.row["name"] else f"{series.noun} {label}"


def _quantity(series: Series, captions: Captions) -> str:
    """Which keeps unlike things apart even where there are no units."""
    if series.noun == "actuator":
        is_its_power = captions.units and is_power([series.row])
        return titled(captions.words.power if is_its_power else "amplitude", series.unit)
    return titled(series.row.get("kind", captions.words.state), series.unit)


def _is_measured(series: Series) -> bool:
    return bool(series.aim.get("is_measured") and series.aim["times"])


def _has_steps(series: Series) -> bool:
    return series.row.get("schedule", "ramps") != "ramps"


def _draw_course(ax: Axes, series: Series, times: np.ndarray, label: str, also_seen: Sequence[float]) -> None:
    """Its values, its bar as a band, and its bounds."""
    values, bounds = series.values, [series.bound(side) for side in ("lower", "upper")]
    low, high = _limits(series, bounds, np.array(also_seen, float))
    ax.set_ylim(low, high)
    style: dict[str, Any] = {"drawstyle": "steps-post"} if _has_steps(series) else {"marker": _dots(times)}
    ax.plot(times, values, color=_BLUE, linewidth=1.4, label=label, zorder=3, **style)
    if not np.isfinite(values).any():
        ax.set_yticks([])
        ax.text(0.5, 0.5, "no finite value", ha="center", transform=ax.transAxes)
    bars = np.minimum(series.bars, 2 * (high - low))
    _draw_band(ax, times, values - bars, values + bars, "post" if _has_steps(series) else None)
    if series.deviations is not None and series.deviations.any():
        reach = np.minimum(2 * series.deviations, 2 * (high - low))
        band: dict[str, Any] = {"step": "post" if _has_steps(series) else None, "color": _GREEN, "alpha": 0.2}
        ax.fill_between(times, values - reach, values + reach, linewidth=0, label="two standard deviations", **band)
    for bound in (bound for bound in bounds if ((low <= bound) & (bound <= high)).any()):
        is_alone = np.convolve(np.isfinite(bound), (1, 3, 1))[1:-1] == 3
        style = {"marker": "_", "markevery": is_alone, "markersize": 10} if is_alone.any() else {}
        style |= {"drawstyle": "steps-post"} if _has_steps(series) else {}
        ax.plot(times, bound, color=_RED, linewidth=1, linestyle=(0, (4, 2)), label="bound", **style)


def _dots(times: np.ndarray) -> str:
    """The line between few times is no result, so those are marked."""
    return "." * (len(times) <= _MOST_DOTTED)


def _draw_band(ax: Axes, times: np.ndarray, low: np.ndarray, high: np.ndarray, step: Any = None) -> None:
    ax.fill_between(times, low, high, step=step, color=_BLUE, alpha=0.25, linewidth=0, label="error bar")


def _limits(series: Series, bounds: Sequence[np.ndarray], also_seen: np.ndarray) -> tuple[float, float]:
    """A far bound or a huge bar would squeeze the curve flat, so they are seen only within a reach of it."""
    seen = np.concatenate([series.values, also_seen])
    seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.zeros(1)
    size = np.abs(seen).max()
    reach = np.ptp(seen) if np.ptp(seen) > 1e-9 * size else size / 20 or np.inf
    near = [bound[np.abs(bound - seen.mean()) <= 4 * reach] for bound in bounds]
    widths = series.bars if series.deviations is None else np.maximum(series.bars, 2 * series.deviations)
    bars = np.minimum(np.nan_to_num(widths, posinf=0), reach / 2)
    ends = [series.values - bars, series.values + bars]
    seen = np.concatenate([seen, *near, *ends])
    low, high = seen[np.isfinite(seen)].min(), seen[np.isfinite(seen)].max()
    margin = 0.06 * (high - low) if high - low > 1e-9 * size else size / 20 or 1
    return float(low - margin), float(high + margin)


def _draw_aim(ax: Axes, series: Series, times: np.ndarray) -> None:
    at, values = series.aim["times"], series.aim["values"]
    if _is_measured(series):
        ax.plot(at, values, label="measured", **_readings_style(len(at)))
    elif at:
        ax.plot(at, values, color=_ORANGE, linewidth=3.2, alpha=0.75, marker="o" * (len(at) == 1), label="target")


def _readings_style(count: int) -> dict[str, Any]:
    return {
        "marker": "o",
        "linestyle": "",
        "color": _ORANGE,
        "markeredgewidth": 0,
        "markersize": 4 if count < 200 else 2,
    }


def _draw_residuals(ax: Axes, series: Series, times: np.ndarray) -> None:
    at, misfits = series.aim["times"], np.array(series.aim["misfits"], float)
    reach = 1.15 * np.abs(misfits[np.isfinite(misfits)]).max(initial=0) or 1
    ax.set_ylim(-reach, reach)
    ax.plot(at, misfits, **_readings_style(len(at)))
    ax.plot(times[[0, -1]], [0, 0], color=_BLUE, linewidth=0.8)
    _draw_band(ax, times, -np.minimum(series.bars, reach), np.minimum(series.bars, reach))
