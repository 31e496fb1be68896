"""Pictures of the fields, the active sets and the mesh, with the points marked; slices in 3D."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, patches, patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..parallel import Comm, total
from ..store.snapshot import Snapshot
from ..store.summary import Summary
from .raster import Raster, rasterize

_MOST_NUMBERED = 30
# Light throughout, so that the edges show on it.
_SIZE_COLOURS = colors.LinearSegmentedColormap.from_list(
    "sizes", ["#d7301f", "#fc8d59", "#fee090", "#c6e2f0", "#f4f9fc"]
)
_ACTIVE_COLOURS = {
    "no control": "#dddddd",
    "at lower bound": "#4477aa",
    "between": "#eeeecc",
    "at upper bound": "#cc3311",
}


def rasters(snapshot: Snapshot, summary: Summary, comm: Comm) -> list[Raster]:
    box = np.array(summary["problem"]["bounding_box"])
    heights = [None] if snapshot.mesh.dimension == 2 else _slice_heights(snapshot, summary, comm)
    return [rasterize(snapshot, box, height, comm) for height in heights]


def fields_figure(slices: Sequence[Raster], summary: Summary) -> Figure:
    is_variational = summary["problem"]["control_space"] == "variational"
    panels = [
        ("state", "state y", "inferno"),
        ("adjoint", "adjoint p", "viridis"),
        ("projected_control" if is_variational else "control", "control u", "cividis"),
    ]
    figure, axes = _panels(slices, len(panels))
    for row, raster in zip(axes, slices, strict=True):
        for ax, (name, title, colour_map) in zip(row, panels, strict=True):
            image = raster.images[name]
            if name.endswith("control"):
                _show(ax, raster, np.where(np.isnan(image), np.nan, 0.9), cmap="gray", vmin=0, vmax=1)
                image = np.where(raster.images["control_region"] > 0, image, np.nan)
            # The adjoint's poles would take up the whole colour scale.
            is_cut = name == "adjoint"
            values = image[np.isfinite(image)]
            low, high = np.percentile(values, (0.1, 99.9) if is_cut else (0, 100)) if len(values) else (0, 1)
            if high - low <= 1e-9 * abs(high):  # rounding is no pattern
                low, high = high - (abs(high) / 20 or 1), high + (abs(high) / 20 or 1)
            picture = _show(ax, raster, image, cmap=colour_map, vmin=low, vmax=high)
            figure.colorbar(picture, cax=_beside(ax), extend="both" if is_cut else "neither")
            _finish(ax, title, raster, summary)
    return figure


def active_sets_figure(slices: Sequence[Raster], summary: Summary) -> Figure:
    figure, axes = _panels(slices, 1)
    palette = colors.ListedColormap(list(_ACTIVE_COLOURS.values()))
    for ax, raster in zip(axes[:, 0], slices, strict=True):
        images = raster.images
        kinds = images["control_region"] * (2 + np.rint(images["active_upper"] - images["active_lower"]))
        _show(ax, raster, kinds, cmap=palette, vmin=-0.5, vmax=3.5)
        _finish(ax, "where the control is at its bounds", raster, summary)
    handles = [
        patches.Patch(facecolor=palette(k), edgecolor="0.5", label=label) for k, label in enumerate(_ACTIVE_COLOURS)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize="small")
    return figure


def mesh_figure(slices: Sequence[Raster], summary: Summary) -> Figure:
    figure, axes = _panels(slices, 1)
    for ax, raster in zip(axes[:, 0], slices, strict=True):
        cells, diameters = raster.images["cell"], raster.images["diameter"]
        picture = _show(ax, raster, diameters, cmap=_SIZE_COLOURS, norm="log" if np.isfinite(diameters).any() else None)
        is_edge = (np.diff(cells, axis=0, append=cells[-1:]) != 0) | (np.diff(cells, axis=1, append=cells[:, -1:]) != 0)
        lines = np.zeros((*cells.shape, 4))
        # Edges fade where cells are a few pixels wide, or they would hide the colour.
        pixels_across = np.nan_to_num(diameters) * cells.shape[1] / (raster.extent[1] - raster.extent[0])
        lines[..., 3] = is_edge * np.clip(pixels_across / 30, 0, 0.7)
        _show(ax, raster, lines)
        figure.colorbar(picture, cax=_beside(ax), label="cell diameter")
        _finish(ax, f"mesh of {summary['cells']:,} cells", raster, summary, marker_size=8)
    return figure


def _slice_heights(snapshot: Snapshot, summary: Summary, comm: Comm) -> list[Any]:
    """The two planes with the most points, and one through the control region if they miss it."""
    heights = [height for height, _ in Counter(sensor["z"] for sensor in summary["sensors"]).most_common(2)]
    z = snapshot.mesh.vertices[:, 2][snapshot.mesh.cells[snapshot.on_cells["control_region"] > 0]]
    if not any(total(comm, (z.min(axis=1) <= height) & (height <= z.max(axis=1))) for height in heights):
        heights.append(total(comm, z) / comm.allreduce(z.size))
    return sorted(heights)


def _panels(slices: Sequence[Raster], count: int) -> tuple[Figure, np.ndarray]:
    """Axes indexed by slice, then panel. Wide domains are stacked."""
    left, right, bottom, top = slices[0].extent
    aspect = (top - bottom) / (right - left)
    is_stacked = aspect < 0.6
    rows, columns = (count, len(slices)) if is_stacked or count == 1 else (len(slices), count)
    width = 7.5 if is_stacked else 5.2 if count == 1 else 3.3
    figure = Figure((columns * (width + 1.3), rows * (width * np.clip(aspect, 0.12, 1.6) + 0.8)), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    return figure, axes.T if is_stacked or count == 1 else axes


def _beside(ax: Axes) -> Axes:
    return ax.inset_axes((1.03, 0, 0.035, 1))


def _show(ax: Axes, raster: Raster, image: np.ndarray, **style: Any) -> Any:
    return ax.imshow(image, origin="lower", extent=raster.extent, interpolation_stage="rgba", **style)


def _finish(ax: Axes, title: str, raster: Raster, summary: Summary, marker_size: float = 22) -> None:
    """Title the panel and mark the points in its plane, numbered as in the table of sensors."""
    tolerance = 0.01 * (raster.extent[1] - raster.extent[0])
    shown = [
        (number, sensor["x"], sensor["y"])
        for number, sensor in enumerate(summary["sensors"], 1)
        if raster.height is None or abs(sensor["z"] - raster.height) <= tolerance
    ]
    is_few = len(shown) <= _MOST_NUMBERED
    _, x, y = np.reshape(shown, (-1, 3)).T
    ax.scatter(x, y, s=marker_size if is_few else 3, c="white", edgecolors="black", linewidths=0.7 if is_few else 0.2)
    outline = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "path_effects": outline}
    for number, *position in shown if is_few else ():
        # Near the right or the top edge, a label turns inwards.
        across, up = (np.subtract(position, raster.extent[::2]) / np.diff(raster.extent)[::2] > 0.9).tolist()
        offset = (-4 if across else 4, -11 if up else 4)
        ax.annotate(str(number), tuple(position), offset, ha="right" if across else "left", **style)
    ax.set(title=title if raster.height is None else f"{title}, z = {raster.height:.4g}", xlabel="x", ylabel="y")
    ax.set(xlim=raster.extent[:2], ylim=raster.extent[2:])
