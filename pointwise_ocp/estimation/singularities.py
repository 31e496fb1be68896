"""How singular the solution is at the corners and edges of the domain and of its materials.

Near such a *ridge*, a vertex in 2D and an edge in 3D, it behaves like r^α. A higher degree gains little there.
"""

import numpy as np
from mpi4py import MPI

from ..errors import point_text, warn
from ..mesh.quadrature import corners, place
from ..mesh.simplices import Simplices, entity_keys, local_edges, over_corners
from ..model.model import Model
from ..parallel import combine, failing_together
from .sampling import diffusion_jumps

SMOOTH, STRONG = 100.0, 0.85
_SMALLEST_EXPONENT, _CONTRAST = 0.02, 1.05
# A cell that κ jumps in gains about as little from a higher degree as one at a corner with this exponent.
_ACROSS_A_JUMP = 0.25
# Of a quadratic element on the unit interval: its ends, then its middle.
_STIFFNESS = np.array([[7, 1, -8], [1, 7, -8], [-8, -8, 16]]) / 3
_MASS = np.array([[4, -1, 2], [-1, 4, 2], [2, 2, 16]]) / 30


class Singularities:
    def __init__(self, model: Model) -> None:
        self._model, self._comm = model, model.comm
        self._ridges, self._exponents = _singular_ridges(model)
        self._known = [(self._ridges.ravel(), np.repeat(self._exponents, model.dimension - 1))]

    def exponents(self, mesh: Simplices) -> np.ndarray:
        """For each cell of a refined mesh, the smallest α of the ridges that it touches, or SMOOTH."""
        order = np.argsort(mesh.vertex_ids)
        ids = mesh.vertex_ids[order]

        def rows_of(sought: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = np.searchsorted(ids, sought)
            is_held = rows < len(ids)
            is_held[is_held] = ids[rows[is_held]] == sought[is_held]
            return rows, is_held

        while mesh.dimension == 3:
            middles = entity_keys(self._ridges)
            is_cut = combine(self._comm, rows_of(middles)[1].astype(np.int8), MPI.MAX) > 0
            if not is_cut.any():
                break
            self._known.append((middles[is_cut], self._exponents[is_cut]))
            halves = [np.column_stack([ends, middles[is_cut]]) for ends in self._ridges[is_cut].T]
            self._ridges = np.concatenate([self._ridges[~is_cut], *halves])
            self._exponents = np.r_[self._exponents[~is_cut], np.tile(self._exponents[is_cut], 2)]
        known, exponents = map(np.concatenate, zip(*self._known, strict=True))
        rows, is_held = rows_of(known)
        at_vertices = np.full(len(ids), SMOOTH)
        np.minimum.at(at_vertices, order[rows[is_held]], exponents[is_held])
        with failing_together(self._comm):
            jumps = diffusion_jumps(self._model, mesh)
        return np.minimum(over_corners(at_vertices, mesh.cells, np.minimum), np.where(jumps, _ACROSS_A_JUMP, SMOOTH))


def _singular_ridges(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Rows of vertex ids, and their exponents. A *sector* is the part of one cell around one ridge."""
    mesh, dimension = model.domain.mesh, model.dimension
    is_rough = mesh.boundary_vertices(model.domain.boundary.all_tags)
    if len(model.diffusion.pieces) > 1 or not model.diffusion.is_cellwise_constant:
        kappa = model.diffusion(place(corners(dimension), mesh.corners()), mesh.regions)
        is_rough |= _is_mixed(mesh.cells.ravel(), kappa.ravel())
    pairs = local_edges(dimension)
    spans = np.array([[v for v in range(dimension + 1) if v not in pair] for pair in pairs.tolist()])
    cells, sectors = np.nonzero(is_rough[mesh.cells][:, spans].all(axis=2))
    ends, facets = mesh.cells[cells[:, None], spans[sectors]], pairs[sectors]
    _, first, ridges = np.unique(entity_keys(mesh.vertex_ids[ends]), return_index=True, return_inverse=True)

    wings = mesh.cells[cells[:, None], facets[:, ::-1]]
    angles, tags = _angles(mesh.vertices[ends], mesh.vertices[wings]), mesh.facet_tags[cells[:, None], facets]
    middles = mesh.vertices[ends].mean(axis=1)
    inside = middles + 1e-6 * (mesh.vertices[wings].mean(axis=1) - middles)
    kappa, is_fixed = model.diffusion(inside[:, None], mesh.regions[cells])[:, 0], np.isin(tags, model.dirichlet_tags)

    walls, fixed = (np.bincount(ridges, flags.sum(axis=1)) for flags in (tags >= 0, is_fixed))
    exponents = np.where(walls > 0, np.pi / np.bincount(ridges, angles) / np.where(fixed == 1, 2, 1), SMOOTH)
    is_mixed = _is_mixed(ridges, kappa)
    sectors = np.flatnonzero(is_mixed[ridges])
    exponents[is_mixed] = _link_exponents(*(each[sectors] for each in (ridges, wings, angles, kappa, is_fixed)))

    lowest, highest = _ranges(np.repeat(ridges, 2), np.where(tags >= 0, tags, np.nan).ravel())
    curved = list(model.domain.geometry.curved_sides) if model.domain.geometry else []
    is_straight = np.abs(exponents - 1) < np.where(is_mixed, 0.03, 1e-6)
    exponents[~(lowest < highest) & (is_straight | np.isin(lowest, curved) & ~is_mixed)] = SMOOTH
    # Where the fixed value jumps, only the Green's function is small; the product has half the order.
    junctions = np.flatnonzero((fixed == 2) & (lowest < highest))
    jumps = junctions[_has_jump(model, middles[first[junctions]], lowest[junctions], highest[junctions])]
    exponents[jumps] /= 2
    for target in (target for target in model.targets if target.kind == "flux"):
        if len(ends_at := jumps[np.isin(lowest[jumps], target.tags) != np.isin(highest[jumps], target.tags)]):
            warn(
                f"{target.described}: the true flux is infinite, because the fixed value jumps where this side ends, "
                f"as at {point_text(middles[first[ends_at[0]]])}. What is computed grows with every refinement."
            )
    is_singular = exponents < SMOOTH
    return mesh.vertex_ids[ends[first[is_singular]]], exponents[is_singular].clip(min=_SMALLEST_EXPONENT)


def _angles(ends: np.ndarray, wings: np.ndarray) -> np.ndarray:
    arms = wings - ends[:, :1]
    if ends.shape[1] == 2:
        arms = np.cross(arms, ends[:, 1:] - ends[:, :1])
    arms /= np.linalg.norm(arms, axis=2, keepdims=True)
    return np.arccos((arms[:, 0] * arms[:, 1]).sum(axis=1).clip(-1, 1))


def _link_exponents(
    ridges: np.ndarray, wings: np.ndarray, angles: np.ndarray, kappa: np.ndarray, is_fixed: np.ndarray
) -> np.ndarray:
    """α² is the first eigenvalue above 0 of −(κ φ′)′ = α² κ φ around the ridge; each sector is a quadratic element."""
    ridges = np.unique(ridges, return_inverse=True)[1]
    wings, is_fixed = np.column_stack([wings, 2**31 + np.arange(len(wings))]), np.pad(is_fixed, ((0, 0), (0, 1)))
    codes, nodes = np.unique(ridges[:, None].astype(np.int64) << 32 | wings, return_inverse=True)
    sizes = np.bincount(codes >> 32)
    nodes = nodes.reshape(wings.shape) - (np.cumsum(sizes) - sizes)[ridges, None]
    exponents = np.empty(len(sizes))
    for size in np.unique(sizes):
        own = np.flatnonzero(sizes[ridges] == size)
        chosen, rows = np.unique(ridges[own], return_inverse=True)
        where = rows[:, None, None], nodes[own][:, :, None], nodes[own][:, None]
        stiffness, mass = np.zeros((2, len(chosen), size, size))
        springs = _STIFFNESS + 1e7 * is_fixed[own][:, :, None] * np.eye(3)
        np.add.at(stiffness, where, (kappa / angles)[own, None, None] * springs)
        np.add.at(mass, where, (kappa * angles)[own, None, None] * _MASS)
        inverse = np.linalg.inv(np.linalg.cholesky(mass))
        values = np.linalg.eigvalsh(inverse @ stiffness @ inverse.swapaxes(1, 2))
        is_held = np.bincount(rows, is_fixed[own].any(axis=1)) > 0
        exponents[chosen] = np.sqrt(np.where(is_held, values[:, 0], values[:, 1]).clip(min=0))
    return exponents


def _has_jump(model: Model, points: np.ndarray, *tags: np.ndarray) -> np.ndarray:
    """Whether the two Dirichlet sides that meet at each point disagree there."""
    values = np.zeros((2, len(points)))
    for side in (side for side in model.sides if side.is_dirichlet):
        for row, own in zip(values, tags, strict=True):
            row[np.isin(own, side.tags)] = side.data(points[np.isin(own, side.tags)])
    return np.abs(values[0] - values[1]) > 1e-9 * np.abs(values).max(initial=0)


def _is_mixed(groups: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    lowest, highest = _ranges(groups, kappa)
    return highest > _CONTRAST * lowest


def _ranges(groups: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each group's lowest and highest value that is not NaN."""
    lowest, highest = np.full((2, groups.max() + 1), np.nan)
    np.fmin.at(lowest, groups, values)
    np.fmax.at(highest, groups, values)
    return lowest, highest
