"""Writes the files in this folder: one bar, saved by programs that the tests do not need.

    python make.py WRITER...

`gmsh` goes first. The others are `pynastran`, `medcoupling`, `pyexodus` and `dolfinx`, each with the package of that
name, and `tetgen`, with the program. They have conflicting needs, so each may run in an environment of its own.

The bar is 2 long, with the regions soft (1) and hard (2), and the ends cold (3) and hot (4).
"""

import itertools
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
NAMES = {1: "soft", 2: "hard", 3: "cold", 4: "hot"}


def bar(dimension):
    """The points; the cells and the facets, each with their numbers. Nodes count from 0."""
    lines = (HERE / f"{dimension}d.msh").read_text().splitlines()
    nodes, elements = (
        lines[lines.index(f"${name}") + 2 : lines.index(f"$End{name}")] for name in ("Nodes", "Elements")
    )
    rows = [[int(word) for word in line.split()] for line in elements]
    cells, facets = (np.array([row for row in rows if len(row) == 5 + count]) for count in (dimension + 1, dimension))
    return np.loadtxt(nodes)[:, 1:], cells[:, 5:] - 1, cells[:, 3], facets[:, 5:] - 1, facets[:, 3]


def gmsh():
    import gmsh

    gmsh.initialize()
    for name, dimension in (("2d", 2), ("3d", 3), ("mixed", 3)):
        gmsh.clear()
        for option, value in (("MeshSizeMin", 1), ("MeshSizeMax", 1), ("SaveElementTagType", 2), ("Binary", 0)):
            gmsh.option.setNumber(f"Mesh.{option}", value)
        occ, mesh = gmsh.model.occ, gmsh.model.mesh
        halves = [(2, occ.addRectangle(x, 0, 0, 1, 1)) for x in (0, 1)]
        occ.fragment(halves[:1], halves[1:])
        if name == "3d":
            occ.extrude(halves, 0, 0, 1)
        if name == "mixed":  # hexahedra and prisms below; above, tetrahedra with pyramids on the quadrilaterals
            occ.extrude(halves, 0, 0, 0.5, [1], recombine=True)
            occ.synchronize()
            tops = gmsh.model.getEntitiesInBoundingBox(-1, -1, 0.4, 3, 3, 0.6, 2)
            occ.extrude(tops, 0, 0, 0.5)
        occ.synchronize()
        if name == "mixed":
            mesh.setRecombine(*halves[0])
        for number, (start, end) in enumerate(((0, 1), (1, 2), (0, 0), (2, 2)), 1):
            own = dimension - (start == end)
            entities = gmsh.model.getEntitiesInBoundingBox(start - 0.1, -1, -1, end + 0.1, 2, 2, own)
            gmsh.model.addPhysicalGroup(own, [tag for _, tag in entities], number, NAMES[number])
        mesh.generate(dimension)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.write(str(HERE / f"{name}.msh"))
        gmsh.option.setNumber("Mesh.SaveGroupsOfNodes", 1)
        gmsh.option.setNumber("Mesh.BdfFieldFormat", {"2d": 0, "3d": 1, "mixed": 2}[name])
        for suffix in ("inp", "bdf", "vtk") if name == "mixed" else ("inp", "bdf", "vtk", "mesh"):
            gmsh.write(str(HERE / f"{name}-gmsh.{suffix}"))
        if name == "mixed":
            gmsh.write(str(HERE / f"{name}-gmsh.med"))
            mesh.setOrder(2)
            gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
            gmsh.option.setNumber("Mesh.Binary", 1)
            gmsh.write(str(HERE / "mixed-quadratic.msh"))
        else:
            gmsh.option.setNumber("Mesh.SaveParametric", 1)
            for version, binary in itertools.product((2.2, 4.1), (0, 1)):
                gmsh.option.setNumber("Mesh.MshFileVersion", version)
                gmsh.option.setNumber("Mesh.Binary", binary)
                gmsh.write(str(HERE / f"{name}-parametric-{version}-{binary}.msh"))
            gmsh.option.setNumber("Mesh.SaveParametric", 0)
    for path in HERE.glob("*.inp"):  # its heading is the whole path
        path.write_text(path.read_text().replace(f"{HERE}/", ""))


def pynastran():
    """In a cylindrical system that rests on a spherical one, which rests on a rectangular one."""
    from pyNastran.bdf.bdf import BDF

    for dimension in (2, 3):
        points, cells, regions, facets, sides = bar(dimension)
        model = BDF(debug=None)
        model.add_cord2r(5, [0.3, -1, 2], [1, 1, 3], [2, 0, 0])
        model.add_cord2s(6, [1, 2, 3], [0, 1, 5], [4, 4, 1], rid=5)
        model.add_cord2c(7, [2, 30, 70], [1, 100, -20], [3, 45, 200], rid=6)
        model.cross_reference()
        for node, point in enumerate(points, 1):
            system = 5 + node % 3
            model.add_grid(node, model.coords[system].transform_node_to_local(point), cp=system)
        for label, (nodes, number) in enumerate(zip([*cells, *facets], [*regions, *sides], strict=True), 1):
            add = {2: model.add_crod, 3: model.add_ctria3, 4: model.add_ctetra}[len(nodes)]
            add(label, int(number), (nodes + 1).tolist())
        model.write_bdf(str(HERE / f"{dimension}d-pynastran.bdf"), size=16, enddata=True, write_header=False)


def medcoupling():
    """The cold end is a group of facets, and the hot one a group of nodes."""
    import medcoupling as mc

    for dimension in (2, 3):
        points, cells, regions, facets, sides = bar(dimension)
        file, coordinates = mc.MEDFileUMesh(), mc.DataArrayDouble(points[:, :dimension].copy())
        groups = {0: {1: np.flatnonzero(regions == 1), 2: np.flatnonzero(regions == 2)}}
        groups |= {-1: {3: np.flatnonzero(sides == 3)}, 1: {4: np.unique(facets[sides == 4])}}
        for level, table in ((0, cells), (-1, facets)):
            mesh = mc.MEDCouplingUMesh("bar", dimension + level)
            mesh.setCoords(coordinates)
            mesh.allocateCells()
            for nodes in table.tolist():
                mesh.insertNextCell({2: mc.NORM_SEG2, 3: mc.NORM_TRI3, 4: mc.NORM_TETRA4}[len(nodes)], nodes)
            file.setMeshAtLevel(level, mesh)
        for level, members in groups.items():
            arrays = [mc.DataArrayInt(own.tolist()) for own in members.values()]
            for array, number in zip(arrays, members, strict=True):
                array.setName(NAMES[number])
            file.setGroupsAtLevel(level, arrays)
        file.write(str(HERE / f"{dimension}d-medcoupling.med"), 2)


def pyexodus():
    from pyexodus import exodus

    faces = {2: ((0, 1), (1, 2), (2, 0)), 3: ((0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1))}
    for dimension in (2, 3):
        points, cells, regions, facets, sides = bar(dimension)
        (path := HERE / f"{dimension}d-pyexodus.e").unlink(missing_ok=True)
        sizes = {"numNodes": len(points), "numElems": len(cells), "numBlocks": 2, "numNodeSets": 0, "numSideSets": 2}
        with exodus(str(path), mode="w", title="bar", array_type="numpy", numDims=dimension, **sizes) as file:
            file.put_coords(*points.T)
            for number in (1, 2):
                own = cells[regions == number]
                file.put_elem_blk_info(number, "TRI3" if dimension == 2 else "TETRA", len(own), dimension + 1, 0)
                file.put_elem_connectivity(number, (own + 1).ravel())
            places = {
                frozenset(cell[list(face)]): (element, side)
                for element, cell in enumerate(cells[np.argsort(regions, kind="stable")], 1)
                for side, face in enumerate(faces[dimension], 1)
            }
            for number in (3, 4):
                elements, own_sides = np.array([places[frozenset(facet)] for facet in facets[sides == number]]).T
                file.put_side_set_params(number, len(elements), 0)
                file.put_side_set(number, elements, own_sides)
                file.put_side_set_name(number, NAMES[number])


def dolfinx():
    """Written for DOLFINx 0.5."""
    import ufl
    from dolfinx import io, mesh
    from mpi4py import MPI

    for dimension in (2, 3):
        points, cells, *_ = bar(dimension)
        element = ufl.VectorElement("Lagrange", "triangle" if dimension == 2 else "tetrahedron", 1)
        domain = mesh.create_mesh(MPI.COMM_SELF, cells, points[:, :dimension], ufl.Mesh(element))
        domain.topology.create_connectivity(dimension - 1, dimension)
        ends = mesh.locate_entities_boundary(domain, dimension - 1, lambda x: np.isclose(np.abs(x[0] - 1), 1))
        with io.XDMFFile(MPI.COMM_SELF, str(HERE / f"{dimension}d-dolfinx.xdmf"), "w") as file:
            file.write_mesh(domain)
            for name, own, entities, first in (
                ("materials", dimension, np.arange(len(cells)), 1),
                ("ends", dimension - 1, ends, 3),
            ):
                entities = np.sort(entities).astype(np.int32)
                is_right = mesh.compute_midpoints(domain, own, entities)[:, 0] > 1
                tags = mesh.meshtags(domain, own, entities, (first + is_right).astype(np.int32))
                tags.name = name
                file.write_meshtags(tags)


def tetgen():
    """TetGen rebuilds the mesh, and writes it in its own way."""
    points, cells, regions, facets, sides = bar(3)
    tables = {".node": ("3 0 0", points), ".ele": ("4 1", np.c_[cells, regions]), ".face": ("1", np.c_[facets, sides])}
    for suffix, (head, table) in tables.items():
        numbered = np.c_[np.arange(len(table)), table]
        np.savetxt(HERE / f"3d-tetgen{suffix}", numbered, "%.17g", header=f"{len(table)} {head}", comments="")
    subprocess.run(["tetgen", "-r", "3d-tetgen"], cwd=HERE, check=True)
    for suffix in tables:
        (HERE / f"3d-tetgen{suffix}").unlink()


if __name__ == "__main__":
    for writer in sys.argv[1:]:
        globals()[writer]()
