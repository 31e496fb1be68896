"""The actuators' amplitudes, with their bars, against their bounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..units.captions import Captions, titled
from .canvas import Canvas
from .columns import is_power
from .labels import label_of

_MOST_NAMED = 40


def amplitudes_figure(actuators: Sequence[Mapping[str, Any]], captions: Captions) -> Figure:
    amplitudes, bars, lower, upper = (
        np.array([row[key] for row in actuators], float) for key in ("amplitude", "error_bar", "lower", "upper")
    )
    numbers, is_few = np.arange(1, len(actuators) + 1), len(actuators) <= _MOST_NAMED
    figure = Canvas((7, 1.5 + 0.26 * min(len(actuators), _MOST_NAMED * 0.7)), layout="constrained")
    ax = figure.subplots()
    # A bound far beyond every amplitude would squeeze them all into one spot.
    reach = 20 * np.abs(amplitudes).max() or np.inf
    spreads = np.minimum(2 * np.array([row.get("uncertainty") or 0 for row in actuators]), reach / 20)
    values = np.concatenate(
        [[0], amplitudes - spreads, amplitudes + spreads, *(bound[np.abs(bound) <= reach] for bound in (lower, upper))]
    )
    margin = 0.05 * np.ptp(values) or 1
    left, right = values.min() - margin, values.max() + margin
    starts, ends = np.fmax(lower, left), np.fmin(upper, right)
    ax.barh(numbers, ends - starts, 0.6 if is_few else 1, starts, color="#dde5ee", label="allowed")
    units = {row.get("unit", "") for row in actuators}
    noun = captions.words.power if captions.units and is_power(actuators) else "amplitude"
    is_active = np.array([bool(row["active"]) for row in actuators])
    for rows, colour, label in ((~is_active, "#1769c2", noun), (is_active, "#cc3311", "at a bound")):
        if rows.any():
            style: dict[str, Any] = {"fmt": "o", "color": colour, "label": label, "markersize": 6 if is_few else 2}
            ax.errorbar(amplitudes[rows], numbers[rows], xerr=np.nan_to_num(bars[rows]), **style)
    if (spreads := 2 * np.array([row.get("uncertainty", 0) for row in actuators], float)).any():
        spreads = np.nan_to_num(spreads, nan=right - left)
        ax.barh(numbers, 2 * spreads, 0.36, amplitudes - spreads, color="#8fc39a", label="two standard deviations")
    if is_few:
        labels = [label_of(row["name"], number) for number, row in enumerate(actuators, 1)]
        labels = [
            titled(text, row.get("unit", "") * (len(units) > 1)) for text, row in zip(labels, actuators, strict=True)
        ]
        ax.set_yticks(numbers, labels, parse_math=False)
    else:
        ax.set_ylabel("actuator")
    ax.set(xlim=(left, right), ylim=(len(actuators) + 0.6, 0.4), xlabel=titled(noun, ", ".join(sorted(units))))
    ax.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    return figure
