"""A figure of small plots that each stand alone, so that a page can cut it up and lay them out to its width."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from PIL import Image

from .canvas import Canvas

# In inches. A layout engine would take longer than the drawing.
_WIDTH, _HEIGHT, _STRIP_HEIGHT, _LEGEND_HEIGHT = 4.4, 2.7, 0.8, 0.5
_LEFT, _RIGHT, _BELOW, _ABOVE, _GAP = 0.85, 0.2, 0.5, 0.5, 0.1


class Tiles(Canvas):
    def lay_out(self, count: int, has_strips: bool) -> None:
        self._columns = count if count < 3 else 2 if count == 4 else 3 if count <= 12 else 4
        self._height = _HEIGHT + _STRIP_HEIGHT * has_strips
        self._captions: list[str] = []
        self.set_size_inches(self._columns * _WIDTH, math.ceil(count / self._columns) * self._height + _LEGEND_HEIGHT)

    def add_tile(self, title: str, remark: str, xlabel: str, has_strip: bool = False) -> list[Axes]:
        """Its plot, and any strip under that. The title and the remark stay as they are typed."""
        left, top = self._corner(len(self._captions))
        self._captions.append(f"{title}: {remark}" if remark else title)
        strip = _STRIP_HEIGHT * has_strip
        height = self._height - _ABOVE - _BELOW - strip
        axes = [self._axes(left, top + _ABOVE, height, 5)]
        if has_strip:
            axes.append(self._axes(left, top + _ABOVE + height + _GAP, strip - _GAP, 2))
            axes[0].tick_params(labelbottom=False)
        axes[-1].set_xlabel(xlabel, labelpad=2)
        right = left + _WIDTH - _RIGHT
        self.text(*self._share(left + _LEFT, top + 0.22), title, weight="bold", parse_math=False)
        self.text(*self._share(right, top + 0.41), remark, ha="right", size=9, color="0.3", parse_math=False)
        return axes

    def add_legend(self, handles: Sequence[Artist]) -> None:
        """Above the first tile, and no wider."""
        place = self._share(_WIDTH / 2, _LEGEND_HEIGHT / 2)
        self.legend(
            handles=handles, loc="center", bbox_to_anchor=place, ncols=3, frameon=False, fontsize=9, columnspacing=1.2
        )

    def cut_up(self, path: Path) -> list[tuple[str, bytes]]:
        """From the file that it was saved to: the legend, then each tile, with a description."""
        boxes = [("The legend", 0.0, 0.0, _LEGEND_HEIGHT)]
        boxes += [(caption, *self._corner(k), self._height) for k, caption in enumerate(self._captions)]
        pictures = []
        with Image.open(path) as whole:
            dpi = whole.width / self.get_figwidth()
            for caption, left, top, height in boxes:
                box = (round(dpi * left), round(dpi * top), round(dpi * (left + _WIDTH)), round(dpi * (top + height)))
                part = whole.crop((*box[:3], min(box[3], whole.height)))
                part.convert("RGB").save(file := io.BytesIO(), "png", compress_level=3)
                pictures.append((caption, file.getvalue()))
        return pictures

    def _corner(self, number: int) -> tuple[float, float]:
        row, column = divmod(number, self._columns)
        return column * _WIDTH, _LEGEND_HEIGHT + row * self._height

    def _share(self, from_left: float, from_top: float) -> tuple[float, float]:
        return from_left / self.get_figwidth(), 1 - from_top / self.get_figheight()

    def _axes(self, left: float, top: float, height: float, ticks: int) -> Axes:
        size = (_WIDTH - _LEFT - _RIGHT) / self.get_figwidth(), height / self.get_figheight()
        ax = self.add_axes((*self._share(left + _LEFT, top + height), *size))
        for axis, most in ((ax.xaxis, 5), (ax.yaxis, ticks)):
            axis.set_major_locator(MaxNLocator(most, steps=(1, 2, 5, 10)))
        ax.yaxis.set_label_coords((0.2 - _LEFT) / (_WIDTH - _LEFT - _RIGHT), 0.5)
        ax.ticklabel_format(scilimits=(-3, 6))
        ax.tick_params(labelsize=9)
        ax.grid(alpha=0.3)
        return ax
