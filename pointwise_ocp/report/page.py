"""The figures' files, and report.html with the figures and the interactive view inside it."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..model.terms import IN_REGIONS
from ..parallel import Comm, on_root
from ..store.folder import FIGURES, REPORT, TIME_FIGURES, atomically
from ..store.series import is_in_time
from ..store.snapshot import Snapshot
from ..store.summary import Summary, control_kind, stop_message
from ..units.captions import Captions
from . import answer, figures, tables, uncertainty
from .body import Body, Source, gather_body
from .canvas import save_figure
from .course import at_the_end, is_optimised
from .curves import History
from .fields import ACTIVE_COLOURS, SIZE_COLOURS, Field, samplers, value_range
from .film import film
from .markup import render
from .scene import Shown, scene
from .slices import Slices, slices_of
from .tiles import Tiles

_MOST_ROWS = 2000


def write_report(folder: Path, summary: Summary, history: History, snapshot: Snapshot | None, comm: Comm) -> None:
    """Without a snapshot there is no view, and the fields' pictures are those that the folder already has, if any."""
    slices = slices_of(snapshot, summary, comm) if snapshot else None
    body = gather_body(_source(snapshot, summary, slices), comm) if snapshot and slices else None

    def write() -> None:
        drawers = figures.plots(summary, history) | (figures.pictures(summary, lambda: slices) if slices else {})
        tiles = {}
        for name, draw in drawers.items():
            save_figure(drawn := draw(), path := folder / f"{name}.png")
            if isinstance(drawn, Tiles):
                tiles[name] = [(caption, base64.b64encode(part).decode()) for caption, part in drawn.cut_up(path)]
        paths = {name: folder / f"{name}.png" for name in FIGURES if name not in TIME_FIGURES}
        page = render(
            REPORT,
            run=summary,
            control=control_kind(summary),
            terms=[kind for kind in IN_REGIONS if kind.data[0].name in summary["problem"]],
            stopped=stop_message(summary),
            falls_short=answer.falls_short(summary),
            headline=answer.headline(summary),
            captions=Captions.of(summary),
            extremes=answer.extremes(summary),
            limits=answer.limits(summary),
            tables=tables.result_tables(summary, _MOST_ROWS),
            parameters=uncertainty.parameter_table(summary, _MOST_ROWS),
            sureness=uncertainty.sentences(summary),
            caveats=uncertainty.caveats(summary),
            explanation=uncertainty.EXPLANATION,
            balance=tables.heat_balance(summary),
            levels=tables.levels(summary, history),
            images={
                name: base64.b64encode(path.read_bytes()).decode() for name, path in paths.items() if path.exists()
            },
            tiles=tiles,
            is_optimised=is_optimised(summary),
            is_in_time=is_in_time(summary),
            scene=_scene(body, slices, summary, snapshot.frames) if body and slices and snapshot else None,
            is_thinned=body and body.is_thinned,
        )
        with atomically(folder / REPORT) as draft:
            draft.write_text(page, encoding="utf-8")

    on_root(comm, write)


def _source(snapshot: Snapshot, summary: Summary, slices: Slices) -> Source:
    on_cells = samplers(snapshot, summary, slices.fields)
    at_points = {field.name: on_cells.pop(field.name) for field in slices.fields if field.is_smooth}
    if snapshot.frames:
        at_points["frames"] = snapshot.in_frames
    sizes = np.log10(snapshot.mesh.diameters())
    on_cells["size"] = lambda cells, _: sizes[cells]
    if not (summary["problem"]["lower"] or summary["problem"]["upper"]):
        on_cells.pop("active", None)
    preferred = snapshot.on_cells["control_region"]
    return Source(snapshot.mesh, snapshot.degree, snapshot.positions, at_points, on_cells, preferred)


def _scene(body: Body, slices: Slices, summary: Summary, frames: Sequence[int]) -> dict[str, Any]:
    def shown(field: Field) -> Shown:
        # Pixels weigh a pole by its area; vertices crowd around it.
        seen = np.concatenate([raster.images[field.name].ravel() for raster in slices.rasters])
        limits = value_range(seen, has_poles=True) if field.has_poles else None
        within = "control_region" * field.is_control
        title = field.title + at_the_end(summary) * (field.is_control or not frames)
        return Shown(title, field.name, field.colours, None, within, limits, is_from_zero=field.is_from_zero)

    fields = [shown(field) for field in slices.fields]
    if "active" in body.on_cells:
        fields.append(Shown("active bounds", "active", list(ACTIVE_COLOURS.values()), dict(enumerate(ACTIVE_COLOURS))))
    fields.append(Shown(slices.captions.titled("cell diameter", "length"), "size", SIZE_COLOURS, is_logarithm=True))
    content = scene(body, fields, slices.marks, _first_cut(slices), slices.captions["length"])
    return content | ({"film": film(body, frames, summary, slices.fields[0].has_poles)} if frames else {})


def _first_cut(slices: Slices) -> tuple[int, float | None]:
    plane = slices.rasters[0].plane
    if plane.height is not None:
        # A cut that passes no mark would only take some away.
        places = np.reshape([mark.position for mark in slices.marks], (-1, 3))
        return plane.axis, None if len(places) and not plane.holds(places).any() else plane.height
    along = int(np.ptp(plane.box, axis=0).argmax())
    heights = [mark.position[1 - along] for mark in slices.marks if mark.kind == "sensor"]
    return 1 - along, heights[0] if heights else plane.box[:, 1 - along].mean()
