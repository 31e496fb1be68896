"""Choosing the saved level from which a run goes on exactly as an unbroken one would."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..adaptive.level import Start
from ..adaptive.limits import stop_reason
from ..adaptive.solving import solve_on, warm_start
from ..discrete.carried import CarriedState
from ..discrete.discretization import Discretization
from ..errors import InfeasibleError, InputError
from ..estimation.estimator import Earlier
from ..mesh.labels import labels_of
from ..mesh.likeness import is_mesh_of
from ..mesh.partition import rebalance
from ..mesh.simplices import join
from ..model.fields import UNNAMED_FUNCTION
from ..model.model import Model
from ..model.settings import Settings
from ..model.terms import EQUATION_DATA
from ..parallel import Comm, largest, on_root
from ..solvers import Duals
from .checkpoint import Record, read_record, read_snapshot
from .fingerprint import FIXED_SETTINGS, Fingerprint, differences, is_sampled
from .folder import BASE_CHECKPOINT, CHECKPOINT, RUN_FILES, present
from .saved_grid import SavedGrid
from .snapshot import Snapshot
from .summary import problem_description

# The data that the summary gives as text, under the beginnings of its keys in a fingerprint.
_TEXTS = {
    **{f"equation.{name}": name for name in EQUATION_DATA},
    "control.lower": "lower",
    "control.upper": "upper",
    "boundary": "boundary",
    "contact": "contacts",
}
# How closely a level is solved again, as a share of its fields' range. A sensor on a curved side is held a little
# inside it, in a way that depends on the first mesh.
_REPEATED = 1e-4


def saved_degree(folder: Path, comm: Comm) -> int | None:
    path = folder / CHECKPOINT
    return on_root(comm, lambda: read_record(path)["summary"]["settings"].get("degree") if path.exists() else None)


def resumed_start(folder: Path, model: Model, settings: Settings, problem_print: Fingerprint) -> Start | None:
    """None if the run has to begin at the first level."""
    comm, path = model.comm, folder / CHECKPOINT
    record = on_root(comm, lambda: _last_record(folder))
    if record is None:
        return None
    saved, current = record["summary"]["settings"], settings.as_record()
    changed, doubtful = on_root(comm, lambda: _changes(path, record, model, problem_print))
    changed = changed or [f"adapt.{name}" for name in FIXED_SETTINGS if saved.get(name) != current[name]]
    if changed or (doubtful and not _is_solved_alike(path, record, model, settings)):
        raise InputError(
            f"{folder} cannot be resumed, because the problem has changed in "
            f"{', '.join(changed) or ' or '.join(doubtful)}. "
            "Undo the change, or start anew with --overwrite or another --out."
        )
    if record["is_aimed"] and _aims(saved) != _aims(current) and not stop_reason(settings, record["history"]):
        # The last mesh was cut to the old limits; a run with the new ones would never have made it.
        path = folder / BASE_CHECKPOINT
        base = on_root(comm, lambda: read_record(path) if path.exists() else None)
        return None if base is None else _start(read_snapshot(path, comm), base, model)
    return _start(read_snapshot(path, comm), record, model)


def _last_record(folder: Path) -> Record | None:
    if (folder / CHECKPOINT).exists():
        return read_record(folder / CHECKPOINT)
    if present(folder, RUN_FILES):
        raise InputError(f"{folder} has no checkpoint to resume from: it was run with --no-fields. Use --overwrite.")
    return None


def _start(saved: Snapshot, record: Record, model: Model) -> Start:
    *earlier, row = record["history"]
    duals = Duals(*(np.array(record["start"][name], float) for name in ("misfits", "multipliers")))
    readings = Earlier(*map(np.array, record["earlier"])) if record.get("earlier") else None
    mesh = rebalance(join([saved.mesh]) if model.terms.contacts else saved.mesh, model.comm)
    state = None if model.terms.is_linear else CarriedState(saved.mesh, saved.degree, saved.on_cells["state_nodes"])
    return Start(mesh, duals, tuple(earlier), record["is_aimed"], row, readings, state=state)


def _changes(path: Path, record: Record, model: Model, problem_print: Fingerprint) -> tuple[list[str], list[str]]:
    """The keys of what has changed, and of what may have.

    A fingerprint samples the data on the first mesh. Where that is now made otherwise, formulas are compared as text.
    """
    saved = record["fingerprint"]
    keys = differences(saved, problem_print)
    if "mesh" not in keys or not is_mesh_of(model.domain, join([read_snapshot(path, MPI.COMM_SELF).mesh])):
        return keys, []
    old_texts, new_texts = record["summary"]["problem"], problem_description(model)
    changed, doubtful = [], []
    for key in keys:
        name = next((name for start, name in _TEXTS.items() if key.startswith(start)), None)
        if not is_sampled(saved.get(key), problem_print.get(key)) or (name and old_texts[name] != new_texts[name]):
            changed.append(key)
        elif not name or UNNAMED_FUNCTION in str(new_texts[name]):
            doubtful.append(key)
    return [key for key in changed if key != "mesh"], doubtful


def _is_solved_alike(path: Path, record: Record, model: Model, settings: Settings) -> bool:
    """Whether the problem has the saved solution on the saved cells. This tells of data that has no text."""
    comm = model.comm
    grid = SavedGrid(read_snapshot(path, comm), comm, labels_of(model.domain))
    model = model.but(follows_rough_data="error_bar_parts" in record["summary"])
    try:
        start = _start(grid.snapshot, record, model)
        discrete = Discretization(model, grid, settings, about=partial(warm_start, model, start.state))
        discrete, solution = solve_on(discrete, start)
    except InfeasibleError:
        return False
    saved = grid.field("state")
    spread = largest(comm, saved, -np.inf) + largest(comm, -saved, -np.inf) + 1e-6 * largest(comm, np.abs(saved))
    is_alike = largest(comm, np.abs(solution.state - saved)) <= _REPEATED * spread
    costs = solution.cost(discrete), record["history"][-1]["cost"]
    return is_alike and math.isclose(*costs, rel_tol=_REPEATED, abs_tol=(_REPEATED * spread) ** 2)


def _aims(settings: Mapping[str, Any]) -> tuple[Any, ...]:
    return settings["tolerance"], settings.get("accuracy"), settings["max_dofs"], settings["max_levels"] == 0
