"""The figures' files, and report.html with the figures inside it."""

import base64
from collections.abc import Mapping
from importlib import resources
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from ..parallel import Comm, on_root
from ..store.folder import FIGURES, REPORT, atomically
from ..store.snapshot import Snapshot
from ..store.summary import STOP_REASONS, Summary
from .curves import History, history_figures
from .field_figures import active_sets_figure, fields_figure, mesh_figure, rasters


def save_figure(figure: Figure, path: Path, dpi: int = 130) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, format="png", dpi=dpi)


def write_report(folder: Path, summary: Summary, history: History, snapshot: Snapshot | None, comm: Comm) -> None:
    """Without a snapshot, the fields' pictures are those that the folder already has, if any."""
    slices = rasters(snapshot, summary, comm) if snapshot else []

    def write() -> None:
        figures = history_figures(history, summary["problem"]["dimension"])
        if slices:
            drawers = {"fields": fields_figure, "active_sets": active_sets_figure, "mesh": mesh_figure}
            figures |= {name: draw(slices, summary) for name, draw in drawers.items()}
        for name, figure in figures.items():
            save_figure(figure, folder / f"{name}.png")
        paths = {name: folder / f"{name}.png" for name in FIGURES}
        images = {name: base64.b64encode(path.read_bytes()).decode() for name, path in paths.items() if path.exists()}
        with atomically(folder / REPORT) as draft:
            draft.write_text(_page(summary, history, images), encoding="utf-8")

    on_root(comm, write)


def _page(summary: Summary, history: History, images: Mapping[str, str]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters["figure"] = lambda value, digits=6: "–" if value is None else f"{value:.{digits}g}"
    environment.filters["count"] = lambda value: f"{int(value):,}"
    template = environment.from_string(resources.files(__package__).joinpath(REPORT).read_text(encoding="utf-8"))
    return template.render(run=summary, history=history, images=images, stopped=STOP_REASONS[summary["stop_reason"]])
