"""First meshes that Netgen makes of STEP, BREP and IGES models."""

import pickle
from pathlib import Path

from ...errors import warn
from ...mesh.curved import from_netgen
from ...mesh.domain import Domain
from ...parallel import Comm, on_root
from .cad_mesher import first_mesh


def mesh_model(path: Path, max_size: float | None, comm: Comm, scale: float = 1.0) -> Domain:
    """`scale` multiplies the model's lengths, and `max_size` is in the scaled unit."""
    pickled, notices = on_root(comm, lambda: first_mesh(path, max_size, scale))
    for notice in notices:
        warn(notice)
    return from_netgen(pickle.loads(pickled), comm, scale=scale)
