"""Choosing the saved level from which a run goes on exactly as an unbroken one would."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..adaptive.level import Start
from ..adaptive.limits import stop_reason
from ..errors import InputError
from ..mesh.partition import rebalance
from ..model.fields import UNNAMED_FUNCTION
from ..model.model import Model
from ..model.settings import Settings
from ..parallel import on_root
from ..solvers import Duals
from .checkpoint import Record, read_record, read_snapshot
from .fingerprint import FIXED_SETTINGS, Fingerprint, differences
from .folder import BASE_CHECKPOINT, CHECKPOINT, RUN_FILES, present
from .summary import problem_description


def resumed_start(folder: Path, model: Model, settings: Settings, problem_print: Fingerprint) -> Start | None:
    """None if the run has to begin at the first level."""
    comm = model.comm
    chosen = on_root(comm, lambda: _choose(folder, model, settings, problem_print))
    if chosen is None:
        return None
    path, record = chosen
    *earlier, row = record["history"]
    duals = Duals(*(np.array(record["start"][name], float) for name in ("misfits", "multipliers")))
    return Start(rebalance(read_snapshot(path, comm).mesh, comm), duals, tuple(earlier), record["is_aimed"], row)


def _choose(folder: Path, model: Model, settings: Settings, problem_print: Fingerprint) -> tuple[Path, Record] | None:
    if not (folder / CHECKPOINT).exists():
        if present(folder, RUN_FILES):
            raise InputError(
                f"{folder} has no checkpoint to resume from: it was run with --no-fields. Use --overwrite."
            )
        return None
    record = read_record(folder / CHECKPOINT)
    saved, current = record["summary"]["settings"], settings.as_record()
    changed = differences(record["fingerprint"], problem_print)
    if "mesh" in changed and "accuracy" not in saved and _was_meshed_otherwise(folder / CHECKPOINT, record, model):
        changed = [
            key for key in changed if key != "mesh" and (key == "exact" or isinstance(problem_print.get(key), str))
        ]
    changed = changed or [f"adapt.{name}" for name in FIXED_SETTINGS if saved.get(name) != current[name]]
    if changed:
        raise InputError(
            f"{folder} cannot be resumed, because the problem has changed in {', '.join(changed)}. "
            "Undo the change, or start anew with --overwrite or another --out."
        )
    if not record["is_aimed"] or _aims(saved) == _aims(current) or stop_reason(settings, record["history"]):
        return folder / CHECKPOINT, record
    # The last mesh was cut to the old limits; a run with the new ones would never have made it.
    base = folder / BASE_CHECKPOINT
    return (base, read_record(base)) if base.exists() else None


def _was_meshed_otherwise(path: Path, record: Record, model: Model) -> bool:
    """Whether this is the same problem on the same CAD model, of which release 0.1 made another first mesh.

    The fingerprint samples the data on that mesh, so the formulas are compared as text instead.
    """
    domain, mesh = model.domain, read_snapshot(path, MPI.COMM_SELF).mesh
    saved, current = (
        {**each, "bounding_box": None} for each in (record["summary"]["problem"], problem_description(model))
    )
    cells, sides = mesh.boundary_facets()
    corners, tags = mesh.facet_vertices(cells, sides)[:, 0], mesh.facet_tags[cells, sides]
    if domain.geometry is None or saved != current or UNNAMED_FUNCTION in str(current):
        return False
    if (set(tags.tolist()), set(mesh.regions.tolist())) != (
        set(domain.boundary.all_tags),
        set(domain.regions.all_tags),
    ):
        return False
    return bool(domain.geometry.distances(mesh.vertices[corners], tags).max() <= 1e-6 * domain.extent)


def _aims(settings: Mapping[str, Any]) -> tuple[Any, ...]:
    return settings["tolerance"], settings.get("accuracy"), settings["max_dofs"], settings["max_levels"] == 0
