"""Choosing the planes that the figures show, and a view of the control in which it cannot be missed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..mesh.simplices import Simplices, signed_volumes
from ..parallel import Comm, anywhere, combine
from ..store.series import is_in_time
from ..store.snapshot import Snapshot
from ..store.summary import Summary
from ..units.captions import Captions
from .course import time_text
from .fields import Field, fields_of, samplers
from .mark import Mark
from .marks import marks_of
from .pieces import AtPoints
from .raster import Plane, Raster, rasterize

# A control region that covers less of a picture than this gets a close-up, and if that is not enough, dots.
_LEAST_SHARE = 0.01
_MOST_DOTS = 2000
# A plane through sensors is shown only if it cuts at least this share of what the plane through the middle does.
_LEAST_SECTION = 0.4


@dataclass(frozen=True, eq=False)
class ControlView:
    raster: Raster
    is_close_up: bool = False
    dots: dict[str, np.ndarray] | None = None
    """The "position" and the fields in some of the region's cells."""


@dataclass(frozen=True, eq=False)
class Slices:
    fields: Sequence[Field]
    marks: Sequence[Mark]
    rasters: Sequence[Raster]
    controls: Sequence[ControlView]
    """One for each raster, if there is a control to show."""
    cell_count: int
    captions: Captions
    when: str = ""
    """In a run in time, the time of the fields."""


def slices_of(snapshot: Snapshot, summary: Summary, comm: Comm) -> Slices:
    fields, marks = fields_of(snapshot, summary, comm), marks_of(summary)
    planes = _through_the_body(snapshot.mesh, telling_planes(_box(snapshot, summary, comm), marks), comm)
    rasters = [rasterize(snapshot, plane, samplers(snapshot, summary, fields), comm) for plane in planes]
    controls = [
        _control_view(snapshot, raster, field.name, samplers(snapshot, summary, [field]), comm)
        for field in fields
        if field.is_control
        for raster in rasters
    ]
    when = f"t = {time_text(summary, summary['times'][-1])}" if is_in_time(summary) else ""
    return Slices(fields, marks, rasters, controls, summary["cells"], Captions.of(summary), when)


def telling_planes(box: np.ndarray, marks: Sequence[Mark]) -> list[Plane]:
    """In 3D, the one or two with the most marks, the fullest first: across z, or a flat body's thickness."""
    if box.shape[1] == 2:
        return [Plane(box)]
    size = box[1] - box[0]
    axis = int(size.argmin()) if size.min() < size[2] / 2 else 2
    sensors = [mark for mark in marks if mark.kind == "sensor"] or marks
    heights = Counter(mark.position[axis] for mark in sensors).most_common(2)
    if len(heights) == 2 and abs(heights[0][0] - heights[1][0]) < size[axis] / 50:
        heights.pop()
    return [Plane(box, height, axis) for height, _ in heights] or [Plane(box, box[:, axis].mean(), axis)]


def _box(snapshot: Snapshot, summary: Summary, comm: Comm) -> np.ndarray:
    """That of the first mesh, and of what curved sides have added to it."""
    first = summary["problem"]["bounding_box"]
    nodes = snapshot.on_cells.get("position_nodes", snapshot.mesh.vertices).reshape(-1, snapshot.mesh.dimension)
    points = np.concatenate([first, nodes]).T.copy()
    return np.array([combine(comm, points.min(axis=1), MPI.MIN), combine(comm, points.max(axis=1), MPI.MAX)])


def _through_the_body(mesh: Simplices, planes: list[Plane], comm: Comm) -> list[Plane]:
    """Those that cut enough of it; or else the parallel one with half of its volume on either side."""
    if planes[0].height is None:
        return planes
    middle = Plane(planes[0].box, _middle_height(mesh, planes[0].axis, 1.0, comm), planes[0].axis)
    areas = combine(comm, np.array([plane.area_in(mesh) for plane in (middle, *planes)]))
    return [plane for plane, area in zip(planes, areas[1:], strict=True) if area > _LEAST_SECTION * areas[0]] or [
        middle
    ]


def _middle_height(mesh: Simplices, axis: int, density: np.ndarray | float, comm: Comm) -> float:
    """That of a cell's centre, so the plane does meet the cells even if they lie in separate groups."""
    heights, volumes = mesh.centroids()[:, axis], density * np.abs(signed_volumes(mesh.corners()))
    order = np.argsort(heights)
    middle = heights[order[np.searchsorted(volumes[order].cumsum(), volumes.sum() / 2)]] if len(order) else 0.0
    return float(max(comm.allgather((volumes.sum(), middle)))[1])


def _control_view(
    snapshot: Snapshot, whole: Raster, control: str, fields: dict[str, AtPoints], comm: Comm
) -> ControlView:
    # In 3D, the plane may also pass through the region where the control is off.
    is_missed = whole.plane.height is not None and not np.nan_to_num(whole.images[control]).any()
    if _share(whole) >= _LEAST_SHARE and not (is_missed and anywhere(comm, snapshot.on_cells["control"])):
        return ControlView(whole)
    cells = np.flatnonzero(snapshot.on_cells["control_region"])
    region, plane = snapshot.mesh.select(cells), whole.plane
    if plane.height is not None:
        strength = np.abs(snapshot.on_cells["control"][cells])
        density = strength if anywhere(comm, strength) else 1.0
        plane = Plane(plane.box, _middle_height(region, plane.axis, density, comm), plane.axis)
    met = plane.cells(region)
    corners = region.corners(met).reshape(-1, region.dimension)
    low = combine(comm, corners.min(axis=0, initial=np.inf), MPI.MIN)
    high = combine(comm, corners.max(axis=0, initial=-np.inf), MPI.MAX)
    # The close-up keeps the picture's shape, and stays inside it.
    size = plane.box[1] - plane.box[0]
    zoom = min(1.5 * ((high - low) / size)[plane.axes].max(), 1)
    is_close_up = bool(zoom < 0.3)
    if is_close_up:
        box = plane.box.copy()
        start = np.clip((low + high - zoom * size) / 2, box[0], box[1] - zoom * size)
        box[:, plane.axes] = np.array([start, start + zoom * size])[:, plane.axes]
        plane = Plane(box, plane.height, plane.axis)
    raster = rasterize(snapshot, plane, fields, comm)
    if _share(raster) >= _LEAST_SHARE:
        return ControlView(raster, is_close_up)
    chosen = cells[met[:: 1 + comm.allreduce(len(met)) // _MOST_DOTS]]
    centres = np.full((len(chosen), region.dimension + 1), 1 / (region.dimension + 1))
    dots = {name: sample(chosen, centres) for name, sample in fields.items()}
    dots["position"] = snapshot.positions(chosen, centres)[:, plane.axes]
    return ControlView(raster, is_close_up, {name: np.concatenate(comm.allgather(dots[name])) for name in dots})


def _share(raster: Raster) -> float:
    return float(np.mean(raster.images["control_region"] > 0))
