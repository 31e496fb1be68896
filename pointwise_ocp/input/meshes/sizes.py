"""The largest cell of a first mesh."""

import math

from ...errors import InputError
from ...value_checks import positive

MAX_FIRST_CELLS = 2_000_000


def cell_size(max_size: float | None, extent: float, measure: float, dimension: int) -> float:
    size = extent / 6 if max_size is None else positive("mesh.max_size", max_size)
    if size < (math.factorial(dimension) * measure / MAX_FIRST_CELLS) ** (1 / dimension):
        raise InputError(
            f"mesh.max_size = {size:g} would give more than {MAX_FIRST_CELLS:,} cells, the limit for a first mesh; "
            f"the domain is {extent:g} wide. Start coarser: the mesh is refined where it matters."
        )
    return size
