"""Cutting the first mesh along the planes at which a formula in the matrix, or for a bound of the control, jumps.

Inside a cell such a jump leaves an error that falls only like h, whatever the degree. On a facet it leaves none.
"""

from dataclasses import replace

import numpy as np

from ..mesh.simplices import INTERIOR, Simplices, entity_keys, local_edges
from ..model.fields import Field
from ..model.model import Model

# A plane that passes this near to a vertex, as a share of the region, passes through it.
_ON_A_VERTEX, _FLAT = 1e-12, 1e-10
# Cutting stops once it has added this many cells, and as many as there were.
_MORE_CELLS = 20_000


def cut_along_jumps(model: Model) -> Simplices:
    """The whole first mesh. Curved cells are left alone, since a cut would not stay flat in them."""
    mesh, geometry = model.domain.mesh, model.domain.geometry
    if geometry and geometry.curved_sides:
        return mesh
    most = 2 * len(mesh.cells) + _MORE_CELLS
    for tags, field in (*model.terms.formulas("diffusion", "absorption", "drift"), *model.bound_pieces):
        # Inner switches come first, so |x − a| < b is flat in each cell by the time it is reached.
        for number in range(field.switch_count):
            if len(mesh.cells) < most:
                mesh = _cut(mesh, *_crossings(mesh, np.isin(mesh.regions, tags), field, number))
    return mesh


def _crossings(mesh: Simplices, is_chosen: np.ndarray, field: Field, number: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges that a switch crosses, and where; none unless it is flat."""
    values, cells = field.switches(mesh.vertices)[:, number], mesh.cells[is_chosen]
    values[np.abs(values) <= _ON_A_VERTEX * np.abs(values[cells]).max(initial=0)] = 0
    cells = cells[(values[cells].min(axis=1) < 0) & (values[cells].max(axis=1) > 0)]
    ends = np.unique(np.sort(cells[:, local_edges(mesh.dimension)].reshape(-1, 2), axis=1), axis=0)
    first, second = values[ends].T
    between = field.switches(np.array([0.63, 0.37]) @ mesh.vertices[ends])[:, number]
    is_flat = (np.abs(between - 0.63 * first - 0.37 * second) <= _FLAT * np.abs(values).max()).all()
    is_cut = is_flat & (np.sign(first) * np.sign(second) < 0)
    starts, stops = mesh.vertices[ends[is_cut]].swapaxes(0, 1)
    return ends[is_cut], starts + (first[is_cut] / (first - second)[is_cut])[:, None] * (stops - starts)


def _cut(mesh: Simplices, ends: np.ndarray, points: np.ndarray) -> Simplices:
    """Every cell takes its edges in one order, the longest first, so that neighbours cut a facet alike."""
    if not len(ends):
        return mesh
    keys, edges = entity_keys(mesh.vertex_ids[ends]), local_edges(mesh.dimension)
    order = np.argsort(keys)
    keys, lengths = keys[order], np.linalg.norm(np.diff(mesh.vertices[ends[order]], axis=1)[:, 0], axis=1)
    ranks, first = 1 + np.argsort(np.argsort(lengths, kind="stable")), len(mesh.vertices)
    ids, cells, tags, regions = np.r_[mesh.vertex_ids, keys], mesh.cells, mesh.facet_tags, mesh.regions
    while True:
        own = entity_keys(ids[cells[:, edges]])
        places = np.searchsorted(keys, own).clip(max=len(keys) - 1)
        due = ranks[places] * (keys[places] == own)
        if not len(split := np.flatnonzero(due.any(axis=1))):
            break
        chosen, born = due[split].argmax(axis=1), len(cells) + np.arange(len(split))
        cells, tags, regions = (np.concatenate([each, each[split]]) for each in (cells, tags, regions))
        i, j = edges[chosen].T
        cells[split, j] = cells[born, i] = first + places[split, chosen]
        tags[split, i] = tags[born, j] = INTERIOR
    vertices = np.concatenate([mesh.vertices, points[order]])
    return replace(mesh, vertices=vertices, vertex_ids=ids, cells=cells, facet_tags=tags, regions=regions)
