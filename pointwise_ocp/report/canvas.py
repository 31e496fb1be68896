"""What all figures share: their class, their files, and logarithmic axes that stay legible."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from ..store.folder import atomically

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Canvas(Figure):
    """A figure that a notebook shows although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, format="png", dpi=dpi, pil_kwargs={"compress_level": 4})


def plain_logarithmic_ticks(axis: Axis) -> None:
    """Matplotlib's own labels run into each other where an axis spans about one decade."""
    axis.set(major_locator=_FewTicks(), major_formatter=_Plain(), minor_locator=NullLocator())


class _FewTicks(Locator):
    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = math.log10(high / low)
        if decades < 0.9:
            ticks = MaxNLocator(4, steps=(1, 2, 2.5, 5, 10)).tick_values(low, high)
        else:
            subs = (1, 2, 5) if decades < 1.7 else (1, 3) if decades < 2.6 else (1,)
            ticks = LogLocator(subs=subs, numticks=9).tick_values(low, high)
        return [tick for tick in np.asarray(ticks).tolist() if low <= tick <= high]


class _Plain(Formatter):
    def format_ticks(self, values: list[float]) -> list[str]:
        if all(1e-3 <= value < 1e5 for value in values):
            return [f"{value:,.8g}" for value in values]
        return [self(value) for value in values]

    def __call__(self, value: float, pos: int | None = None) -> str:
        factor, power = f"{value:.7e}".split("e")
        return f"{float(factor):.8g}·10".removeprefix("1·") + str(int(power)).translate(_RAISED)
