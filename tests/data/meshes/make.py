"""Writes the Gmsh files in this folder. It needs `pip install gmsh`; the tests do not."""

from pathlib import Path

import gmsh


def save(name, version=4.1, binary=False, everything=False):
    for option, value in (("MshFileVersion", version), ("Binary", binary), ("SaveAll", everything)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))


def start(size):
    gmsh.clear()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    return gmsh.model.occ


def group(dimension, box, number, name=""):
    low, high = [value - 1e-3 for value in box[:3]], [value + 1e-3 for value in box[3:]]
    entities = gmsh.model.getEntitiesInBoundingBox(*low, *high, dimension)
    gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in entities], number, name)


gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)

# Two halves with a tagged line between them, groups that overlap, and sides without a group.
occ = start(0.3)
occ.fragment([(2, occ.addRectangle(0, 0, 0, 0.5, 1))], [(2, occ.addRectangle(0.5, 0, 0, 0.5, 1))])
stray = occ.addPoint(3, 3, 1)
occ.synchronize()
group(1, (0, 0, 0, 0, 1, 0), 1, "left")
group(1, (0.5, 0, 0, 0.5, 1, 0), 2, "seam")
group(1, (0, 0, 0, 0.5, 0, 0), 3)
group(1, (0, 0, 0, 1, 0, 0), 4)
group(2, (0, 0, 0, 0.5, 1, 0), 1, "steel")
group(2, (0.5, 0, 0, 1, 1, 0), 2, "Kühler")
group(2, (0, 0, 0, 1, 1, 0), 3, "plate")
gmsh.model.addPhysicalGroup(0, [stray], 9)
gmsh.model.mesh.generate(2)
for version in (2.2, 4.1):
    for binary in (False, True):
        save(f"halves-{version}-{'binary' if binary else 'ascii'}", version, binary)
save("halves-everything", everything=True)
gmsh.model.mesh.reverse()
save("halves-reversed")
gmsh.model.mesh.setOrder(2)
save("halves-second-order", binary=True)
gmsh.model.mesh.setOrder(1)
gmsh.model.mesh.recombine()
save("quadrilaterals", binary=True)

occ = start(0.5)
occ.addBox(0, 0, 0, 1, 1, 1)
occ.synchronize()
group(2, (0, 0, 1, 1, 1, 1), 1, "lid")
group(3, (0, 0, 0, 1, 1, 1), 1, "body")
gmsh.model.mesh.generate(3)
save("box", binary=True)

occ = start(1)
occ.addSphere(0, 0, 0, 1)
occ.synchronize()
gmsh.model.mesh.generate(2)
save("sphere-surface", 2.2, binary=True)

occ = start(0.5)
occ.addRectangle(0, 0, 0, 1, 1)
occ.synchronize()
gmsh.model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
gmsh.model.mesh.generate(2)
save("periodic-4.1", binary=True)
save("periodic-2.2", 2.2)
