"""How long a large mesh takes to read in each format, and in how much memory.

    python experiments/mesh_reading.py [--cells 1e6] [--hexahedra] [FORMAT...]

The mesh is a cube with two regions and one named side, and its inner nodes are moved at random. Each file is read
by a process of its own. The time is that of `read_mesh`; the memory is the peak of the whole process, with
Firedrake loaded.
"""

import argparse
import itertools
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

BRICK = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
TETRAHEDRA = [(0, 1, 2, 6), (0, 2, 3, 6), (0, 3, 7, 6), (0, 7, 4, 6), (0, 4, 5, 6), (0, 5, 1, 6)]


def cube(count: float, hexahedra: bool) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The points, the cells of each half, and the facets at z = 0. Nodes count from 1."""
    n = int(np.ceil((count / (1 if hexahedra else 6)) ** (1 / 3) - 1e-9))
    points = np.array(list(itertools.product(range(n + 1), repeat=3)), float)
    is_inner = ((points > 0) & (points < n)).all(axis=1)
    points[is_inner] += np.random.default_rng(0).uniform(-0.1, 0.1, (is_inner.sum(), 3))
    nodes = 1 + np.arange(len(points)).reshape((n + 1,) * 3)
    bricks = np.stack([nodes[i : n + i, j : n + j, k : n + k] for i, j, k in BRICK], axis=-1)
    cells = bricks.reshape(-1, 8) if hexahedra else bricks[..., TETRAHEDRA].reshape(-1, 4)
    bottom = bricks[:, :, 0, :4].reshape(-1, 4)
    return points / n, np.array_split(cells, 2), bottom if hexahedra else bottom[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def numbered(file, table: np.ndarray, first: int = 1, separator: str = " ") -> None:
    kind = "%.16g" if table.dtype == float else "%d"
    np.savetxt(file, np.column_stack([first + np.arange(len(table)), table]), kind, separator)


def write_gmsh_2(path: Path, points, halves, facets) -> None:
    blocks = [(2 if facets.shape[1] == 3 else 3, 3, facets)]
    blocks += [(4 if cells.shape[1] == 4 else 5, number, cells) for number, cells in enumerate(halves, 1)]
    with path.open("w") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n")
        numbered(file, points)
        file.write(f"$EndNodes\n$Elements\n{sum(len(nodes) for *_, nodes in blocks)}\n")
        first = 1
        for code, number, nodes in blocks:
            numbered(file, np.column_stack([np.tile([code, 2, number, number], (len(nodes), 1)), nodes]), first)
            first += len(nodes)
        file.write("$EndElements\n")


def write_gmsh_4(path: Path, points, halves, facets) -> None:
    blocks = [(2, 3, 2 if facets.shape[1] == 3 else 3, facets)]
    blocks += [(3, number, 4 if cells.shape[1] == 4 else 5, cells) for number, cells in enumerate(halves, 1)]
    total = sum(len(nodes) for *_, nodes in blocks)
    with path.open("w") as file:
        file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 1 2\n")
        file.writelines(f"{number} 0 0 0 1 1 1 1 {number} 0\n" for _, number, *_ in blocks)
        file.write(f"$EndEntities\n$Nodes\n1 {len(points)} 1 {len(points)}\n3 1 0 {len(points)}\n")
        np.savetxt(file, 1 + np.arange(len(points)), "%d")
        np.savetxt(file, points, "%.16g")
        file.write(f"$EndNodes\n$Elements\n3 {total} 1 {total}\n")
        first = 1
        for dimension, number, code, nodes in blocks:
            file.write(f"{dimension} {number} {code} {len(nodes)}\n")
            numbered(file, nodes, first)
            first += len(nodes)
        file.write("$EndElements\n")


def write_abaqus(path: Path, points, halves, facets) -> None:
    with path.open("w") as file:
        file.write("*NODE\n")
        numbered(file, points, separator=", ")
        for name, first, cells in zip(("soft", "hard"), (1, 1 + len(halves[0])), halves, strict=True):
            file.write(f"*ELEMENT, TYPE=DC3D{cells.shape[1]}, ELSET={name}\n")
            numbered(file, cells, first, ", ")
        file.write("*NSET, NSET=bottom\n")
        np.savetxt(file, np.unique(facets), "%d")


def write_exodus(path: Path, points, halves, facets) -> None:
    import netCDF4

    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def put(name, values, *dimensions):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                file.createDimension(dimension, size)
            variable = file.createVariable(name, "f8" if name == "coord" else "i4", dimensions)
            variable[:] = values
            return variable

        file.createDimension("num_elem", sum(map(len, halves)))
        put("coord", points.T, "num_dim", "num_nodes")
        put("eb_prop1", [1, 2], "num_el_blk")
        for place, cells in enumerate(halves, 1):
            block = put(f"connect{place}", cells, f"num_el_in_blk{place}", f"num_nod_per_el{place}")
            block.elem_type = "TETRA" if cells.shape[1] == 4 else "HEX8"
        put("ns_prop1", [3], "num_node_sets")
        put("node_ns1", np.unique(facets), "num_nod_ns1")


WRITERS = {"2.2.msh": write_gmsh_2, "4.1.msh": write_gmsh_4, "inp": write_abaqus, "e": write_exodus}


def measure(path: Path) -> None:
    import warnings

    del sys.argv[1:]  # PETSc would take them for its own
    import firedrake  # noqa: F401  (a run holds it in memory too)

    from pointwise_ocp import read_mesh

    def usage() -> tuple[float, int]:
        both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
        return sum(own.ru_utime + own.ru_stime for own in both), max(own.ru_maxrss for own in both)

    warnings.simplefilter("ignore")
    before, began = usage(), time.perf_counter()
    domain = read_mesh(path)
    wall, (processor, kilobytes) = time.perf_counter() - began, usage()
    assert len(domain.regions.all_tags) == len(domain.boundary.all_tags) == 2
    print(
        f"| {path.name.partition('.')[2]} | {path.stat().st_size / 2**20:.0f} | {len(domain.mesh.cells):,} "
        f"| {wall:.1f} | {processor - before[0]:.1f} | {kilobytes / 2**10:.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("formats", nargs="*", default=list(WRITERS), help=", ".join(WRITERS))
    parser.add_argument("--cells", type=float, default=1e6)
    parser.add_argument("--hexahedra", action="store_true")
    parser.add_argument("--read", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.read:
        return measure(options.read)
    mesh = cube(options.cells, options.hexahedra)
    print("| Format | File, MB | Tetrahedra | Wall, s | CPU, s | Peak, MB |\n|---|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for suffix in options.formats:
            WRITERS[suffix](path := Path(folder, f"cube.{suffix}"), *mesh)
            subprocess.run([sys.executable, __file__, "--read", path], check=True)
            path.unlink()


if __name__ == "__main__":
    main()
