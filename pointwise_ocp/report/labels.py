"""Users' names on a figure: as typed, and clear of each other."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import font_manager, patheffects
from matplotlib.axes import Axes

from .mark import Mark
from .raster import Plane
from .table import printable

_MOST_NAMED, _LONGEST_NAME, _FONT_SIZE = 30, 22, 8
_MARK_REACH = 4.5
_STYLES = {"sensor": ("o", "white"), "actuator": ("D", "#5fe0d0")}
# From a mark to its label's centre, in halves of the label's size; the first is the best.
_DIRECTIONS = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1.2), (0, -1.2), (1.1, 0), (-1.1, 0)])


def label_of(name: str, number: int) -> str:
    """The name, shortened; or the number, if there is none or the font lacks its letters."""
    name = printable(name).strip()
    if not name or not set(map(ord, name)) <= _letters():
        return str(number)
    half = _LONGEST_NAME // 2
    # Names often differ only at the end.
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def draw_marks(
    ax: Axes, plane: Plane, planes: Sequence[Plane], marks: Sequence[Mark], width_in_points: float, marker_size: float
) -> None:
    """Those in the plane; and, hollow, the other actuators and the sensors that are in none of the `planes`."""
    low, high = plane.box[:, plane.axes]
    margin, named = 1e-3 * (high - low), []
    for kind, (marker, colour) in _STYLES.items():
        own = [mark for mark in marks if mark.kind == kind]
        positions = np.reshape([mark.position for mark in own], (-1, plane.box.shape[1]))
        flat, is_in_plane = positions[:, plane.axes], plane.holds(positions)
        is_elsewhere = np.any([each.holds(positions) for each in planes], axis=0) & (kind == "sensor")
        is_seen = ((low - margin <= flat) & (flat <= high + margin)).all(axis=1)
        shown = np.flatnonzero(is_seen & (is_in_plane | ~is_elsewhere))
        if not len(shown):
            continue
        is_few = len(shown) <= _MOST_NAMED
        ax.scatter(
            flat[shown, 0],
            flat[shown, 1],
            s=marker_size if is_few else 3 if kind == "sensor" else marker_size / 2,
            marker=marker,
            facecolors=[colour if is_in_plane[k] else "none" for k in shown],
            edgecolors=["black" if is_in_plane[k] else colour for k in shown],
            path_effects=[patheffects.withStroke(linewidth=1.6, foreground="0.25")] * is_few,
            zorder=4,
            linewidths=0.7 if is_few or kind == "actuator" else 0.2,
            clip_on=False,
            in_layout=False,
        )
        named += [(label_of(own[k].name, own[k].number), flat[k]) for k in shown if is_few]
    scale = width_in_points / (high - low)[0]
    centres = np.reshape([scale * (position - low) for _, position in named], (-1, 2))
    offsets = _placed(centres, [len(text) for text, _ in named], scale * (high - low))
    outline = [patheffects.withStroke(linewidth=2.2, foreground="white")]
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": _FONT_SIZE, "path_effects": outline}
    style |= {"textcoords": "offset points", "parse_math": False, "in_layout": False, "annotation_clip": False}
    for (text, position), offset in zip(named, offsets, strict=True):
        ax.annotate(text, tuple(position), tuple(offset), **style)


def _placed(points: np.ndarray, lengths: Sequence[int], size: np.ndarray) -> list[np.ndarray]:
    """For each label in turn, the offset at which it covers least of the others, the marks and the margins."""
    centres, halves, offsets = points, np.full(points.shape, _MARK_REACH), []
    for point, length in zip(points, lengths, strict=True):
        half = np.array([0.32 * _FONT_SIZE * length + 1, 0.55 * _FONT_SIZE])
        trials = point + _DIRECTIONS * (half + _MARK_REACH)
        shared = np.minimum(trials[:, None] + half, centres + halves) - np.maximum(
            trials[:, None] - half, centres - halves
        )
        inside = np.minimum(trials + half, size) - np.maximum(trials - half, 0)
        covered = shared.clip(min=0).prod(axis=2).sum(axis=1) + 4 * half.prod() - inside.clip(min=0).prod(axis=1)
        best = trials[covered.round().argmin()]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
        offsets.append(best - point)
    return offsets


@functools.cache
def _letters() -> set[int]:
    return set(font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap())
