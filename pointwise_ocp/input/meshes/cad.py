"""First meshes that Netgen makes of STEP, BREP and IGES models."""

import pickle
from dataclasses import replace
from pathlib import Path

from ...errors import warn
from ...mesh.domain import Domain
from ...parallel import Comm, on_root
from ...progress import report
from .cad_process import first_mesh
from .sketching import MAY_SKETCH


def mesh_model(path: Path, max_size: float | None, comm: Comm, scale: float = 1.0, tells_unit: bool = True) -> Domain:
    """`scale` multiplies the model's lengths, and `max_size` is in the scaled unit.

    With `tells_unit`, a file that is not in millimetres gets a notice.
    """
    pickled, notices, is_sketch = on_root(comm, lambda: first_mesh(path, max_size, scale, tells_unit, MAY_SKETCH.get()))
    for notice in notices:
        warn(notice)
    from ...mesh.curved import from_netgen  # only now, so that the mesher starts before Netgen is imported here

    report("following the CAD model's sides")
    return replace(from_netgen(pickle.loads(pickled), comm, scale=scale), is_sketch=is_sketch)
