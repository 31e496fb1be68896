"""Gmsh files. meshio reads the nodes and elements; the physical groups are read here.

meshio keeps one group for each entity and one dimension for each name, and fails on a file in which
only some entities have a group. So it is given the file without those sections.
"""

import re
import struct
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from ...errors import InputError
from ..files import decode, marked_encoding

Groups = dict[int, dict[int, list[np.ndarray]]]
"""By dimension and number: the group's elements in each of meshio's blocks."""
Names = dict[int, dict[str, list[int]]]


def is_gmsh(path: Path) -> bool:
    with path.open("rb") as file:
        return b"$MeshFormat" in file.read(4096).replace(b"\0", b"")


def read_gmsh(path: Path) -> tuple[meshio.Mesh, Groups, Names]:
    sections = _sections(path)
    version, is_binary, word_size = sections["MeshFormat"].split()[:3]
    if version.split(b".")[0] != b"2" and version != b"4.1":
        raise InputError(f"Gmsh format {version.decode()} cannot be read. Export the mesh as version 4.1 or 2.2.")
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Export it whole; it is distributed as it is read.")
    periodic = sections.get("Periodic")
    if periodic and (any(periodic[:8]) if is_binary == b"1" and version == b"4.1" else int(periodic.split()[0])):
        raise InputError("the mesh is periodic, which is not supported. Export it without Periodic constraints.")
    with tempfile.TemporaryDirectory() as folder:
        reduced = Path(folder, "reduced.msh")
        with reduced.open("wb") as file:
            for name in ("MeshFormat", "Nodes", "Elements"):
                file.writelines([f"${name}\n".encode(), sections[name], f"\n$End{name}\n".encode()])
        mesh = meshio.gmsh.read(reduced)

    groups: Groups = defaultdict(lambda: defaultdict(lambda: [np.empty(0, int)] * len(mesh.cells)))
    if version == b"4.1" and "Entities" in sections:
        physical = _entity_groups(_number_stream(sections["Entities"], is_binary == b"1", int(word_size)))
        for index, (block, entities) in enumerate(zip(mesh.cells, mesh.cell_data["gmsh:geometrical"], strict=True)):
            for number in physical.get((block.dim, int(entities[0])), ()) if len(block) else ():
                groups[block.dim][abs(number)][index] = np.arange(len(block))
    for index, numbers in enumerate(mesh.cell_data.get("gmsh:physical", ())):
        for number in np.unique(np.abs(numbers)).tolist():
            groups[mesh.cells[index].dim][number][index] = np.flatnonzero(np.abs(numbers) == number)

    names: Names = defaultdict(lambda: defaultdict(list))
    for dimension, number, name in re.findall(
        r'(\d)\s+(\d+)\s+"(.*)"', decode(sections.get("PhysicalNames", b""), path)
    ):
        names[int(dimension)][name].append(int(number))
    return mesh, groups, names


def _sections(path: Path) -> dict[str, bytes]:
    data = path.read_bytes()
    if marked_encoding(data):
        data = decode(data, path).encode()
    if re.search(rb"\$MeshFormat\s+\S+\s+0", data[:4096]):
        data = re.sub(rb"\s*[\r\n]\s*", b"\n", data) if re.search(rb"\r|\n\s", data) else data
    sections, position = {}, 0
    while opening := re.compile(rb"\$(\w+)[ \t]*\r?\n").search(data, position):
        name = opening[1].decode()
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise InputError(f"the file is cut off: its ${name} section has no end. Copy or export it again.")
        sections[name], position = data[opening.end() : end].removesuffix(b"\n"), end + len(name) + 4
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise InputError(
                f"the file has no ${name} section: it is cut off, or was saved before meshing. Export it again."
            )
    return sections


def _number_stream(data: bytes, is_binary: bool, word_size: int) -> Callable[[str], Any]:
    """A function that takes the next 'int', 'size' or 'double'."""
    if not is_binary:
        words = iter(data.split())
        return lambda kind: float(next(words)) if kind == "double" else int(next(words))
    codes, position = {"int": "=i", "double": "=d", "size": "=Q" if word_size == 8 else "=I"}, 0

    def take(kind: str) -> Any:
        nonlocal position
        (value,) = struct.unpack_from(codes[kind], data, position)
        position += struct.calcsize(codes[kind])
        return value

    return take


def _entity_groups(take: Callable[[str], Any]) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dimension, count in enumerate([take("size") for _ in range(4)]):
        for _ in range(count):
            entity = take("int")
            for _ in range(6 if dimension else 3):
                take("double")  # the bounding box
            groups[dimension, entity] = [take("int") for _ in range(take("size"))]
            for _ in range(take("size") if dimension else 0):
                take("int")  # the bounding entities
    return groups
