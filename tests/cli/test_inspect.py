import math
import re
from pathlib import Path

import pytest
from netgen import occ
from support import ROOT

PLATE = ROOT / "docs" / "tutorial" / "plate.msh"


def numbers(output, name):
    line = re.search(rf"^ *{name} .*", output, re.MULTILINE)[0]
    return [float(word) for word in re.findall(r"(?<![A-Za-z])-?\d[\d.]*(?:e[-+]\d+)?", line.replace(name, ""))]


def test_a_cad_model_has_its_true_sizes_and_centres(command):
    block = occ.Box((0, 0, 0), (100, 60, 20)) - occ.Cylinder((30, 30, 0), occ.Z, r=10, h=20)
    block.name, block.faces.Max(occ.X).name = "steel", "clamp"
    block.faces.Nearest((30, 20, 10)).name = "bore"
    block.WriteStep("block.step")
    status, output, errors = command("inspect", "block.step", "--scale", "1e-3", "--max-size", 0.05)
    assert (status, errors) == (0, "") and not Path("results").exists()
    assert numbers(output, "extent") == [0, 0.1, 0, 0.06, 0, 0.02]
    area = 0.006 - math.pi * 0.01**2
    centre = (0.006 * 0.05 - math.pi * 0.01**2 * 0.03) / area
    assert numbers(output, "steel")[1:] == pytest.approx([0.02 * area, centre, 0.03, 0.01], rel=1e-3)
    assert numbers(output, "clamp")[1:] == pytest.approx([0.0012, 0.1, 0.03, 0.01])
    assert numbers(output, "bore")[1:] == pytest.approx([2 * math.pi * 0.01 * 0.02, 0.03, 0.03, 0.01], rel=1e-3)


def test_a_problem_shows_its_conditions_and_where_things_lie(command):
    Path("p.toml").write_text(f"""
        mesh.file = "{PLATE}"
        boundary = [{{ on = "clamp", dirichlet = 20 }}]
        observations = {{ points = [[0.06, 0.1], [0.3, 0.05]], targets = [1, 2], names = ["A", "B\\u001b[2J"] }}
        actuator = [{{ name = "foil", region = "left heater" }}, {{ name = "tip", point = [0.13, 0.1] }}]
    """)
    status, output, _ = command("inspect", "p.toml")
    assert status == 0 and "\x1b" not in output
    for line in (
        r"clamp .* 0\.2 +\(0, 0\.1\) +y = 20",
        r"bolts .* insulated",
        r"A +at \(0\.06, 0\.1\), in steel, left heater",
        r"B .* in aluminium .* on untagged",
        r"foil +region left heater, centre \(0\.06, 0\.1\)",
        r"tip +at \(0\.13, 0\.1\), in aluminium",
    ):
        assert re.search(line, output), line


def test_a_faulty_problem_still_shows_its_mesh(command):
    Path("p.toml").write_text('mesh.shape = "square"\nboundary = [{ on = "lfet", dirichlet = 0 }]')
    status, output, errors = command("inspect", "p.toml")
    assert status == 2 and "'lfet'" in errors and numbers(output, "left")[1:] == [1, 0, 0.5]


def test_the_page_replaces_only_its_own_kind(command):
    Path("mine.html").write_text("precious")
    status, _, errors = command("inspect", PLATE, "--out", "mine.html")
    assert status == 2 and "--overwrite" in errors and Path("mine.html").read_text() == "precious"
    assert [command("inspect", PLATE, "--out", "folder")[0] for _ in range(2)] == [0, 0]
    assert "left heater" in Path("folder/inspect.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [(["absent.msh"], "no such file"), (["p.toml", "--scale", "2"], "mesh.scale"), ([PLATE, "--scale", "0"], "scale")],
)
def test_refusals(command, words, message):
    status, output, errors = command("inspect", *words)
    assert (status, output) == (2, "") and message in errors
