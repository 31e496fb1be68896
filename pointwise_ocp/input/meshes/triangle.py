"""Triangle's and TetGen's .node and .ele, with the markers in .edge, .poly or .face."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ..files import blaming
from . import listing as shapes
from .listing import Listing, NodeSet, Numbering, damaged, is_whole, rows_by_value, whole
from .tag_arrays import Tags, add_best_tags, add_tags
from .text import Lines, find_file, read_text, warn_if_unfinished

_SHAPES = {(2, 3): shapes.TRIANGLE, (2, 6): shapes.TRIANGLE, (3, 4): shapes.TETRAHEDRON, (3, 10): shapes.TETRAHEDRON}


class _Lists:
    """A file of lists, each with a head line that begins with its length."""

    def __init__(self, path: Path) -> None:
        text = re.sub(r"#[^\n]*", "", read_text(path))
        warn_if_unfinished(text, path)
        with blaming(path.name):
            self.name, self.lines, self.row = path.name, Lines.of(text.replace(",", " ")), 0

    def head(self, *defaults: int) -> list[int]:
        if self.row >= len(self.lines.counts):
            raise damaged(f"{self.name} lacks a head line")
        start = self.lines.starts[self.row]
        given = whole(self.lines.values[start : start + self.lines.counts[self.row]], "counts").tolist()
        self.row += 1
        return [*given, *defaults[len(given) :]][: len(defaults)]

    def table(self, count: int, width: int, is_last: bool = True) -> np.ndarray:
        left = len(self.lines.counts) - self.row
        if not 0 <= count <= left or (is_last and count < left):
            raise damaged(f"{self.name} announces {count:,} lines and holds {left:,}")
        self.row += count
        with blaming(self.name):
            return self.lines.columns(0, width, slice(self.row - count, self.row))


def read_triangle(path: Path, tags: Sequence[str]) -> Listing:
    files = {suffix: find_file(path.with_suffix(suffix)) for suffix in (".node", ".ele", ".edge", ".poly", ".face")}
    node_file, cell_file = files[".node"], files[".ele"]
    if not (node_file and cell_file):
        absent = path.with_suffix(".ele" if node_file else ".node").name
        raise InputError(f"a mesh of Triangle or TetGen needs {absent} beside it, and there is no such file.")
    lists = _Lists(node_file)
    count, dimension, attributes, markers = lists.head(0, 2, 0, 0)
    nodes = lists.table(count, 1 + dimension + attributes + markers)
    listing, numbering = Listing(nodes[:, 1 : 1 + dimension]), Numbering("node", whole(nodes[:, 0], "node numbers"))

    lists = _Lists(cell_file)
    count, width, attributes = lists.head(0, dimension + 1, 0)
    if (dimension, width) not in _SHAPES:
        raise shapes.unknown_element(f"'{width} nodes in {dimension}D'")
    table = lists.table(count, 1 + width + attributes)
    cells = listing.add(_SHAPES[dimension, width], numbering.positions(whole(table[:, 1 : 1 + width], "nodes")))
    arrays = {f"attribute {place}": Tags(cells, values) for place, values in enumerate(table.T[1 + width :], 1)}
    if tags:
        add_best_tags(listing, arrays, tags)
    elif arrays and is_whole(arrays["attribute 1"].values):
        add_tags(listing, arrays["attribute 1"])
        if attributes > 1:
            warn(f"the first of {attributes} attributes gives the regions. mesh.tags = 'attribute 2' takes another.")
    elif arrays:
        warn("the cells' first attribute holds other than whole numbers, so it gives no regions.")

    marked = [own for suffix in ((".edge", ".poly") if dimension == 2 else (".face",)) if (own := files[suffix])]
    if not any(_add_facets(listing, numbering, own, is_quadratic=width == 10) for own in marked) and markers:
        _add_node_markers(listing, whole(nodes[:, -markers], "markers"))
    return listing


def _add_facets(listing: Listing, numbering: Numbering, path: Path, is_quadratic: bool) -> bool:
    """False if the file has no markers for this mesh."""
    lists, dimension, is_poly = _Lists(path), listing.points.shape[1], path.suffix.lower() == ".poly"
    own_nodes = lists.table(lists.head(0)[0], 3, is_last=False)[:, 1:] if is_poly else ()
    if len(own_nodes) and not np.array_equal(own_nodes, listing.points):
        warn(f"{path.name} lists other nodes than the mesh has, so its markers are left out.")
        return False
    count, has_markers = lists.head(0, 0)
    if not (count and has_markers):
        return False
    # TetGen 1.5 and later put a quadratic face's middle nodes before its marker.
    middles = 3 * bool(is_quadratic and lists.lines.counts[-1] >= 8)
    table = whole(lists.table(count, dimension + middles + 2, is_last=not is_poly), "nodes and markers")
    facets = listing.add(shapes.Shape(dimension - 1, dimension), numbering.positions(table[:, 1 : 1 + dimension]))
    add_tags(listing, Tags(facets, table[:, -1]))
    return True


def _add_node_markers(listing: Listing, markers: np.ndarray) -> None:
    listing.node_sets = [NodeSet(marker, [], nodes) for marker, nodes in rows_by_value(markers).items() if marker]
    if len(listing.node_sets) > 1:
        warn(
            "the sides come from the nodes' markers, so a facet between two markers is in neither. "
            "Keep the .edge, .poly or .face file beside the mesh."
        )
