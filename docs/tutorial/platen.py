"""Writes platen.step, in millimetres, as a CAD program would."""

from pathlib import Path

from netgen import occ

block = occ.Box((0, 0, 0), (240, 100, 20))
parts = []
for name, x in (("left", 40), ("middle", 120), ("right", 200)):
    parts.append(occ.Box((x - 10, 0, 0), (x + 10, 100, 8)))
    parts[-1].solids.name = name
    block -= parts[-1]
block.solids.name = "aluminium"
occ.Glue([block, *parts]).WriteStep(str(Path(__file__).with_suffix(".step")))
