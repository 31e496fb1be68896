"""What the interactive view is handed: a body, its fields and its marks, as data for view.js."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from plotly.colors import sequential

from ..mesh.simplices import UNTAGGED
from .body import Body
from .fields import value_range
from .mark import Mark
from .packing import differences, numbers
from .palettes import PALETTE
from .pieces import INSIDE_CELL

MOST_MARKS = 5000


@dataclass(frozen=True)
class Shown:
    """One entry of the view's list of fields."""

    title: str
    name: str
    """Among the body's fields; or "sides" for the boundary's tags."""
    colours: str | Sequence[str] = ()
    """A scale's name or its colours; or a colour for each of the `labels`."""
    labels: Mapping[int, str] | None = None
    """For a field whose values stand for names."""
    within: str = ""
    """The field on cells that is 0 where this one has no meaning."""
    limits: tuple[float, float] | None = None
    """Of the colour scale; by default the field's own."""
    is_logarithm: bool = False
    is_from_zero: bool = False


def scene(
    body: Body, fields: Sequence[Shown], marks: Sequence[Mark], cut: tuple[int, float | None], length_unit: str
) -> dict[str, Any]:
    """`cut` is the axis and the place of the first cut; without a place the body is whole."""
    low, high = body.vertices.min(axis=0), body.vertices.max(axis=0)
    bits = 1 << np.arange(body.cells.shape[1])
    return {
        "dimension": len(low),
        "lengthUnit": length_unit,
        "low": low.tolist(),
        "high": high.tolist(),
        "vertices": [numbers(axis, 24) for axis in body.vertices.T],
        "cells": [differences(column) for column in body.cells.T],
        # Bit i: facet i is part of a cell's facet. Bit 4 + i: it is on the boundary.
        "facets": differences((body.facet_tags != INSIDE_CELL) @ bits + (body.facet_tags >= UNTAGGED) @ (bits << 4)),
        "outline": [numbers(axis.ravel(), 24) for axis in body.outline.transpose(2, 0, 1)],
        "fields": [_field(body, shown) for shown in fields],
        "marks": [asdict(mark) for mark in sorted(marks, key=lambda mark: mark.kind)[:MOST_MARKS]],
        "cut": {"axis": cut[0], "at": cut[1]},
    }


def _field(body: Body, shown: Shown) -> dict[str, Any]:
    on = "sides" if shown.name == "sides" else "vertices" if shown.name in body.on_vertices else "cells"
    is_side = body.facet_tags >= UNTAGGED
    values = body.facet_tags[is_side] if on == "sides" else {**body.on_cells, **body.on_vertices}[shown.name]
    holds = body.on_cells[shown.within] != 0 if shown.within else np.ones(len(body.cells), bool)
    entry = {"title": shown.title, "on": on, "holds": differences(holds), "isLogarithm": shown.is_logarithm}
    if shown.labels is not None:
        known = np.array(sorted(shown.labels))
        labels = [shown.labels[key] for key in known.tolist()]
        colours = list(shown.colours) or PALETTE
        return entry | {"values": differences(np.searchsorted(known, values)), "labels": labels, "colours": colours}
    held = body.cells[holds] if on == "vertices" else holds
    limits = shown.limits or value_range(values[held], is_from_zero=shown.is_from_zero)
    colours = getattr(sequential, shown.colours.capitalize()) if isinstance(shown.colours, str) else shown.colours
    return entry | {"values": numbers(values, 8 if shown.is_logarithm else 17), "limits": limits, "colours": colours}
