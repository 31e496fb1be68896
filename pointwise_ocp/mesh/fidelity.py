"""Whether a mesh of straight cells is still far from the CAD model that it stands for."""

import numpy as np

from ..errors import warn
from ..parallel import combine
from .domain import Domain
from .simplices import Simplices, batches, signed_volumes

_NOTEWORTHY = 0.01


def warn_of_wrong_volume(domain: Domain, part: Simplices) -> None:
    """`part` is this rank's own cells. The estimator of linear elements does not see this error."""
    if domain.geometry is None or not (exact := domain.geometry.volumes()):
        return
    sums = np.zeros(max(exact) + 1)
    for rows in batches(len(part.cells)):
        sums += np.bincount(part.regions[rows], np.abs(signed_volumes(part.corners(rows))), len(sums))
    sums = combine(domain.comm, sums)
    region = max(exact, key=lambda number: abs(sums[number] / exact[number] - 1))
    if abs(excess := sums[region] / exact[region] - 1) > _NOTEWORTHY:
        measure = "area" if domain.dimension == 2 else "volume"
        whose = f"region {domain.regions.describe([region])}" if len(exact) > 1 else "the domain"
        warn(
            f"on the last mesh the {measure} of {whose} is {abs(excess):.1%} too {'large' if excess > 0 else 'small'}, "
            "since flat cells cut across curved sides; the estimator does not count that. Set adapt.accuracy or "
            "adapt.degree = 2 to curve the cells, or allow more unknowns."
        )
