"""Pictures of the fields, the active sets and the mesh, with sensors and actuators marked; slices in 3D."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors, patches
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from .canvas import Canvas, plain_logarithmic_ticks
from .fields import ACTIVE_COLOURS, SIZE_COLOURS, value_range
from .labels import draw_marks
from .raster import Plane, Raster
from .slices import ControlView, Slices

# In inches, around each panel: left, right, below, above. A layout engine would take longer than the drawing.
_MARGINS = (0.95, 1.05, 0.55, 0.35)


def fields_figure(slices: Slices) -> Figure:
    figure, axes = _panels(slices.rasters, len(slices.fields))
    for column, field in zip(axes.T, slices.fields, strict=True):
        views = slices.controls if field.is_control else [ControlView(raster) for raster in slices.rasters]
        images = [view.raster.images[field.name] for view in views]
        if field.is_control:
            images = [
                np.where(v.raster.images["control_region"] > 0, v.raster.images[field.name], np.nan) for v in views
            ]
        seen = [*(image.ravel() for image in images), *(view.dots[field.name] for view in views if view.dots)]
        low, high = value_range(np.concatenate(seen), field.has_poles, field.is_from_zero)
        scale = {"cmap": field.colours, "vmin": low, "vmax": high}
        for ax, view, image, whole in zip(column, views, images, slices.rasters, strict=True):
            if ax is not column[0] and _is_same(view.raster.plane, views[0].raster.plane):
                ax.remove()
                continue
            # The body lies behind, since the control's own plane may cut little else.
            for raster in (whole, view.raster) if field.is_control else ():
                ax.imshow(_tint(np.isfinite(raster.images["cell"]), 0.9), **_placing(raster))
            picture = _show(ax, view, image, field.name, scale)
            figure.colorbar(picture, cax=_beside(ax), extend="both" if field.has_poles else "neither")
            title = field.title + ", close up" * view.is_close_up + f", {slices.when}" * bool(slices.when)
            _finish(ax, title, view.raster.plane, slices)
    return figure


def active_sets_figure(slices: Slices) -> Figure:
    figure, axes = _panels(slices.rasters, 1, legend_height=0.3)
    palette = colors.ListedColormap(list(ACTIVE_COLOURS.values()))
    for ax, view in zip(axes[:, 0], slices.controls, strict=True):
        _show(ax, view, view.raster.images["active"], "active", {"cmap": palette, "vmin": -0.5, "vmax": 3.5})
        _finish(ax, "the control's bounds" + ", close up" * view.is_close_up, view.raster.plane, slices)
    handles = [patches.Patch(facecolor=colour, edgecolor="0.5", label=text) for text, colour in ACTIVE_COLOURS.items()]
    figure.legend(handles=handles, loc="lower center", ncols=4, frameon=False, fontsize="small", columnspacing=1)
    return figure


def mesh_figure(slices: Slices) -> Figure:
    figure, axes = _panels(slices.rasters, 1)
    palette = colors.LinearSegmentedColormap.from_list("sizes", SIZE_COLOURS)
    low, high = np.exp(
        value_range(np.log(np.concatenate([each.images["diameter"].ravel() for each in slices.rasters])))
    )
    for ax, raster in zip(axes[:, 0], slices.rasters, strict=True):
        cells, diameters = np.nan_to_num(raster.images["cell"], nan=-1), raster.images["diameter"]
        scale = colors.LogNorm(min(low, high / 4), high)
        picture = ax.imshow(diameters, cmap=palette, norm=scale, **_placing(raster))
        is_edge = (np.diff(cells, axis=0, append=cells[-1:]) != 0) | (np.diff(cells, axis=1, append=cells[:, -1:]) != 0)
        # Edges fade where cells are a few pixels wide, or they would hide the colour.
        left, right, *_ = raster.plane.extent
        pixels_across = np.nan_to_num(diameters, nan=np.inf) * cells.shape[1] / (right - left)
        ax.imshow(_tint(is_edge * np.clip(pixels_across / 30, 0, 0.6), 0), **_placing(raster))
        plain_logarithmic_ticks(
            figure.colorbar(picture, cax=_beside(ax), label=slices.captions.titled("cell diameter", "length")).ax.yaxis
        )
        _finish(ax, f"mesh of {slices.cell_count:,} cells", raster.plane, slices, marker_size=8)
    return figure


def _panels(rasters: Sequence[Raster], count: int, legend_height: float = 0) -> tuple[Figure, np.ndarray]:
    """Axes indexed by slice, then panel. Wide domains are stacked."""
    left, right, bottom, top = rasters[0].plane.extent
    aspect = (top - bottom) / (right - left)
    is_stacked = aspect < 0.6
    rows, columns = (count, len(rasters)) if is_stacked or count == 1 else (len(rasters), count)
    width = (7.0 if columns == 1 else 4.8) if is_stacked else 4.8 if count == 1 else 3.3
    height = width * float(np.clip(aspect, 0.12, 1.6))
    left, right, below, above = _MARGINS
    size = np.array([columns * (left + width + right), rows * (below + height + above) + legend_height])
    figure = Canvas(tuple(size))
    spacing = {
        "left": left / size[0],
        "right": 1 - right / size[0],
        "bottom": (below + legend_height) / size[1],
        "top": 1 - above / size[1],
        "wspace": (left + right) / width,
        "hspace": (below + above) / height,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing)
    return figure, axes.T if is_stacked or count == 1 else axes


def _is_same(first: Plane, second: Plane) -> bool:
    return (first.height, first.extent) == (second.height, second.extent)


def _beside(ax: Axes) -> Axes:
    box = ax.get_position(original=True)
    inch = 1 / ax.figure.bbox.width * ax.figure.dpi
    return ax.figure.add_axes((ax.get_position().x1 + 0.1 * inch, box.y0, 0.13 * inch, box.height))


def _placing(raster: Raster) -> dict[str, Any]:
    return {"origin": "lower", "extent": raster.plane.extent, "interpolation": "nearest"}


def _tint(opacity: np.ndarray, brightness: float) -> np.ndarray:
    image = np.full((*opacity.shape, 4), round(255 * brightness), np.uint8)
    image[..., 3] = 255 * opacity
    return image


def _show(ax: Axes, view: ControlView, image: np.ndarray, name: str, scale: dict[str, Any]) -> Any:
    if view.dots:
        x, y = view.dots["position"].T
        ax.scatter(x, y, c=view.dots[name], s=70, marker="s", linewidths=0, **scale)
    return ax.imshow(image, **scale, **_placing(view.raster))


def _finish(ax: Axes, title: str, plane: Plane, slices: Slices, marker_size: float = 22) -> None:
    xlabel, ylabel = (slices.captions.titled("xyz"[axis], "length") for axis in plane.axes)
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=plane.extent[:2], ylim=plane.extent[2:])
    if plane.height is not None:
        title += slices.captions.after(f", {'xyz'[plane.axis]} = {plane.height:.4g}", "length")
    ax.set_title(title, y=1, fontsize="medium")
    width, height = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    for axis, inches in ((ax.xaxis, width / 0.8), (ax.yaxis, height / 0.5)):
        axis.set_major_formatter(StrMethodFormatter("{x:.10g}"))  # map coordinates in full
        axis.set_major_locator(MaxNLocator(max(int(inches), 1), steps=(1, 2, 2.5, 5, 10), min_n_ticks=1))
    others = [raster.plane for raster in slices.rasters]
    draw_marks(ax, plane, others, slices.marks, 72 * width, marker_size)
