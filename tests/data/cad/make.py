"""Writes the IGES files of this folder with Gmsh, which stores solids as their faces alone."""

from pathlib import Path

import gmsh

gmsh.initialize()
shapes = gmsh.model.occ


def save(name):
    shapes.synchronize()
    gmsh.write(str(Path(__file__).with_name(name)))
    gmsh.clear()


shapes.cut([(3, shapes.addBox(0, 0, 0, 4, 4, 4))], [(3, shapes.addSphere(2, 2, 2, 1))])
shapes.addRectangle(6, 0, 0, 1, 1)
save("cavity-and-sheet.iges")
shapes.addBox(0, 0, 0, 1, 1, 1)
shapes.addBox(1, 0, 0, 2, 1, 1)
save("touching.iges")
