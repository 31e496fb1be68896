"""The residuals against the noise: by sensor, or over time."""

import numpy as np
from matplotlib.figure import Figure

from ..store.series import is_in_time
from ..store.summary import Summary
from ..units.captions import Captions
from .canvas import Canvas
from .labels import label_of

_MOST_NAMED = 10
_COLOURS = (
    "#1769c2",
    "#e08a00",
    "#228833",
    "#cc3311",
    "#882299",
    "#33aabb",
    "#774411",
    "#ee66aa",
    "#666666",
    "#999933",
)


def residuals_figure(summary: Summary) -> Figure:
    own, captions = summary["residuals"], Captions.of(summary)
    owners, noises = np.array(own["owners"]), np.array(own["noises"])
    rows = [*summary["sensors"], *summary["targets"]]
    names = {k: label_of(rows[k]["name"], k + 1) for k in np.unique(owners).tolist()}
    is_even = np.ptp(noises) <= 1e-9 * noises.max() and owners.max() < len(summary["sensors"])
    unit = noises[0] if is_even else 1.0
    values = np.array(own["values"]) / noises * unit
    figure = Canvas((7, 3.4), layout="constrained")
    ax = figure.subplots()
    for deviations, shade, label in ((2, "#e6ebf2", "two deviations of the noise"), (1, "#cfd9e6", "one")):
        ax.axhspan(-deviations * unit, deviations * unit, color=shade, linewidth=0, label=label)
    ax.axhline(0, color="#555555", linewidth=0.8)
    size = 5 if len(values) < 100 else 2.5
    if not is_in_time(summary):
        places = np.arange(len(values)) if len(names) <= 3 * _MOST_NAMED else owners + 1
        ax.plot(places, values, "o", color=_COLOURS[0], markersize=size)
        if len(names) <= 3 * _MOST_NAMED:
            ax.set_xticks(
                places, list(names.values()), parse_math=False, rotation=60 * (sum(map(len, names.values())) > 60)
            )
    elif len(names) > _MOST_NAMED:
        ax.plot(own["times"], values, "o", color=_COLOURS[0], markersize=size)
    else:
        for (owner, name), colour in zip(names.items(), _COLOURS, strict=False):
            label = " " + name.replace("$", r"\$") if rows[owner]["name"] else f"sensor {name}"
            ax.plot(
                np.array(own["times"])[owners == owner],
                values[owners == owner],
                "o",
                color=colour,
                markersize=size,
                label=label,
            )
    reach = 1.1 * max(np.abs(values).max(), 2.5 * unit)
    ax.set_ylim(-reach, reach)
    ax.set_xlabel(captions.titled("time", "time") if is_in_time(summary) else "sensor")
    ax.set_ylabel(captions.titled("computed − measured", "difference") if is_even else "(computed − measured) / noise")
    figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize="small")
    return figure
