"""Plots on logarithmic axes, of rows such as a result's history."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
PARTS = {
    "estimator": {
        "estimator_state": "$E_y$",
        "estimator_adjoint": "$E_p$",
        "estimator_control": "$E_u$",
        "oscillation": "oscillation",
    },
    "error": {
        "error_state": r"$\|e_y\|_\infty$",
        "error_adjoint": r"$\|\nabla e_p\|_\rho$",
        "error_control": r"$\|e_u\|$",
        "error_projected": r"$\|\bar u - \Pi(-p/\lambda)\|$",
    },
}


def panels(columns: int, rows: int = 1) -> tuple[Figure, np.ndarray]:
    figure = Figure((5 * columns, 3.9 * rows), dpi=80, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def curve(ax: Axes, rows: Rows, key: str, label: str, against: str = "ndof", **style: Any) -> None:
    if shown := [row for row in rows if row[key] > 0]:
        style = {"marker": "o", "markersize": 3} | style
        ax.loglog([row[against] for row in shown], [row[key] for row in shown], label=label, **style)


def guide(ax: Axes, rows: Rows, key: str, slope: Fraction, dashes: str = "--") -> None:
    """A line of this slope under the curve's last two decades."""
    end = rows[-1]["ndof"]
    shares = np.array([max(rows[0]["ndof"] / end, 0.01), 1])
    heights, label = 0.6 * rows[-1][key] * shares ** float(slope), f"slope −{-slope}"
    ax.loglog(end * shares, heights, dashes, color="0.4", linewidth=1, label=label)


def titled(ax: Axes, title: str, xlabel: str = "Ndof", has_legend: bool = True) -> None:
    ax.set(title=title, xlabel=xlabel)
    ax.tick_params("x", which="minor", labelbottom=False)
    ax.grid(alpha=0.3)
    if has_legend:
        ax.legend(fontsize="small")


def contributions(ax: Axes, history: Rows, dimension: int, total: str, title: str) -> None:
    """The parts of `total`, which is "estimator" or "error"."""
    for key, label in PARTS[total].items():
        curve(ax, history, key, label)
    guide(ax, history, f"{total}_adjoint", Fraction(-1, dimension))
    guide(ax, history, f"{total}_state", Fraction(-2, dimension), ":")
    titled(ax, title)
