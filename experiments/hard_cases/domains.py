"""The `[mesh]` tables of the cases."""

from collections.abc import Callable, Sequence
from itertools import combinations, permutations
from pathlib import Path

import meshio
import numpy as np
from netgen import occ

from .stating import Point, Table

Shape = occ.TopoDS_Shape
SQUARE, CUBE, L_SHAPE = ({"shape": name} for name in ("square", "cube", "l-shape"))
HALF_PLANE = {"polygon": [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, 0)]}
"""Sides 1 and 5 meet at the origin."""
_SIDES = ("left", "right", "bottom", "top", "front", "back")


def rectangle(width: float, height: float) -> Table:
    """Its sides count from the bottom, anticlockwise."""
    return {"polygon": [(0, 0), (width, 0), (width, height), (0, height)]}


def self_dual(half: list[Point], mark: int) -> tuple[list[Point], list[int], list[int]]:
    """The outline that mirrors `half` in x = 0, and the sides of two electrodes with the conductance 1.

    The mirror swaps the electrodes with the insulated sides, and that swap inverts a plane conductance.
    """
    count = len(half) - 1
    outline = half + [(-x, y) for x, y in half[-2:0:-1]]
    return outline, list(range(1, mark + 1)), list(range(count + 1, 2 * count - mark + 1))


def named(shape: Shape, side: str) -> Shape:
    (shape.faces if len(shape.solids) else shape.edges).name = side
    return shape


def disc(radius: float, centre: Point = (0, 0), side: str = "rim") -> Shape:
    return named(occ.WorkPlane().Circle(*centre, radius).Face(), side)


def ellipse(level: float, side: str) -> Shape:
    """The line μ = level of the elliptic coordinates x + iy = cosh(μ + iν)."""
    return named(occ.WorkPlane().Ellipse(np.cosh(level), np.sinh(level)).Face(), side)


def plate(low: Point, high: Point, side: str = "frame") -> Shape:
    return named(occ.WorkPlane().MoveTo(*low).Rectangle(high[0] - low[0], high[1] - low[1]).Face(), side)


def ball(radius: float, centre: Point = (0, 0, 0), side: str = "rim") -> Shape:
    return named(occ.Sphere(centre, radius), side)


def block(high: Point) -> Shape:
    box = occ.Box((0, 0, 0), high)
    for face, side in zip(box.faces, _SIDES, strict=True):
        face.name = side
    return box


def cad(scale: float = 1, **regions: Shape) -> Table:
    """As a STEP file, which keeps the names, and lengths to 12 digits."""

    def write(folder: Path) -> Path:
        for name, shape in regions.items():
            (shape.solids if len(shape.solids) else shape.faces).name = name
        occ.Glue(list(regions.values())).WriteStep(str(folder / "model.step"))
        return folder / "model.step"

    return {"file": write, "scale": scale}


def stack(layers: Sequence[tuple[float, float]], width: float = 1, dimension: int = 2) -> tuple[Table, Table]:
    """A Gmsh mesh of layers (thickness, κ) from the bottom up, each one cell thick, and κ by "layer1", "layer2"..."""
    across, heights = np.linspace(0, width, 5), np.cumsum([0, *(thickness for thickness, _ in layers)])
    names = [f"layer{count + 1}" for count in range(len(layers))]
    diffusion = {name: kappa for name, (_, kappa) in zip(names, layers, strict=True)}
    return {"file": _grid_writer([across, heights, across][:dimension], names)}, diffusion


def _grid_writer(axes: list[np.ndarray], names: list[str]) -> Callable[[Path], Path]:
    dimension, counts = len(axes), np.array([len(axis) for axis in axes])
    grid = np.indices(counts).reshape(dimension, -1).T
    strides = [counts[axis + 1 :].prod() for axis in range(dimension)]
    walks = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    cells = (np.flatnonzero((grid < counts - 1).all(axis=1))[:, None, None] + walks).reshape(-1, dimension + 1)
    facets = cells[:, list(combinations(range(dimension + 1), dimension))].reshape(-1, dimension)
    sides = [facets[(grid[facets, axis] == end).all(1)] for axis in range(dimension) for end in (0, counts[axis] - 1)]
    tags = [np.repeat(np.arange(len(sides)) + 1, list(map(len, sides))), grid[cells[:, 0], 1] + 1]
    groups = {name: (tag, dimension - 1) for tag, name in enumerate(_SIDES[: len(sides)], 1)}
    mesh = meshio.Mesh(
        np.column_stack([axis[rows] for axis, rows in zip(axes, grid.T, strict=True)]),
        list(zip(("line", "triangle", "tetra")[dimension - 2 :], (np.concatenate(sides), cells), strict=False)),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=groups | {name: (tag, dimension) for tag, name in enumerate(names, 1)},
    )

    def write(folder: Path) -> Path:
        meshio.write(folder / "stack.msh", mesh, "gmsh22")
        return folder / "stack.msh"

    return write
