"""Plots against Ndof: convergence, contributions, effectivity and the solvers' comparison."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..model.settings import METHODS

History = Sequence[Mapping[str, Any]]
LABELS = {
    "estimator": "estimator $E$",
    "estimator_state": "$E_y$",
    "estimator_adjoint": "$E_p$",
    "estimator_control": "$E_u$",
    "oscillation": "oscillation",
    "error": "error",
    "error_state": r"$\|e_y\|_\infty$",
    "error_adjoint": r"$\|\nabla e_p\|_\rho$",
    "error_control": r"$\|e_u\|$",
    "error_projected": r"$\|\bar u - \Pi(-p/\lambda)\|$",
    "effectivity": "$E$ / error",
}


def new_figure(columns: int = 1, rows: int = 1) -> tuple[Figure, np.ndarray]:
    figure = Figure((5 * columns, 3.9 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def plot(ax: Axes, history: History, key: str, label: str | None = None, against: str = "ndof", **style: Any) -> None:
    """One column on logarithmic axes. Zeros, which those cannot show, are left out."""
    points = [(row[against], row[key]) for row in history if (row.get(key) or 0) > 0 and row[against] > 0]
    if points:
        ax.loglog(*zip(*points, strict=True), **{"marker": "o", "markersize": 3, **style}, label=label or LABELS[key])


def reference_slope(ax: Axes, history: History, key: str, slope: Fraction, dashes: str = "--") -> None:
    """A line of this slope just under the end of the column's curve."""
    last = history[-1]
    if len(history) > 1 and last.get(key):
        ndof = np.array([max(history[0]["ndof"], last["ndof"] / 100), last["ndof"]])
        values = 0.6 * last[key] * (ndof / last["ndof"]) ** float(slope)
        ax.loglog(ndof, values, dashes, color="0.4", linewidth=1, label=f"slope {slope}".replace("-", "−"))


def finish(ax: Axes, title: str, xlabel: str = "Ndof", has_legend: bool = True) -> None:
    ax.set(title=title, xlabel=xlabel)
    ax.grid(alpha=0.3)
    if has_legend and ax.lines:
        ax.legend(fontsize="small")


def draw_convergence(ax: Axes, history: History, dimension: int) -> None:
    for key in ("estimator", "error"):
        plot(ax, history, key)
    reference_slope(ax, history, "error" if "error" in history[-1] else "estimator", Fraction(-1, dimension))
    finish(ax, "convergence")


def draw_contributions(ax: Axes, history: History, dimension: int, total: str, title: str | None = None) -> None:
    """The parts of `total`, which is "estimator" or "error"."""
    for part in ("state", "adjoint", "control"):
        plot(ax, history, f"{total}_{part}")
    plot(ax, history, "oscillation" if total == "estimator" else "error_projected", markerfacecolor="none")
    reference_slope(ax, history, f"{total}_adjoint", Fraction(-1, dimension))
    reference_slope(ax, history, f"{total}_state", Fraction(-2, dimension), ":")
    finish(ax, title or f"contributions to the {total}")


def draw_effectivity(ax: Axes, history: History) -> None:
    plot(ax, history, "effectivity")
    ax.set(yscale="linear", ylim=(0, None))
    finish(ax, "effectivity")


def history_figures(history: History, dimension: int) -> dict[str, Figure]:
    totals = [key for key in ("estimator", "error") if key in history[-1]]
    figures = {}
    figures["convergence"], (ax,) = new_figure()
    draw_convergence(ax, history, dimension)
    figures["contributions"], axes = new_figure(len(totals))
    for ax, total in zip(axes, totals, strict=True):
        draw_contributions(ax, history, dimension, total)
    if "error" in totals:
        figures["effectivity"], (ax,) = new_figure()
        draw_effectivity(ax, history)
    return figures


def draw_trials(
    axes: Sequence[Axes] | np.ndarray, trials: History, against: str = "ndof", xlabel: str = "Ndof"
) -> None:
    """Iterations, PDE solves and seconds of each method. A cross marks a failure."""
    methods = list(dict.fromkeys(trial["method"] for trial in trials))
    for ax, (key, title) in zip(
        axes, {"iterations": "iterations", "pde_solves": "PDE solves", "seconds": "seconds"}.items(), strict=True
    ):
        for method in methods:
            plot(ax, [t for t in trials if t["method"] == method], key, method, against, **_method_style(method))
        failed = [trial for trial in trials if not trial["converged"]]
        plot(ax, failed, key, "not converged", against, marker="x", markersize=9, linestyle="", color="black")
        if key != "seconds":
            ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            ax.yaxis.set_major_formatter("{x:g}")
        finish(ax, title, xlabel, has_legend=False)
    if axes[-1].lines:
        axes[-1].legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))


def _method_style(label: str) -> dict[str, Any]:
    """A method looks the same in every figure. A variant, such as "tron, unscaled", is dashed."""
    method, _, variant = label.partition(", ")
    index = METHODS.index(method)
    line = {"linestyle": "--", "markerfacecolor": "none"} if variant else {}
    return {"color": f"C{index}", "marker": "os^vD<>p"[index % 8], "markersize": 4, **line}
