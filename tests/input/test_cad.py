import math
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from netgen import occ

import pointwise_ocp as ocp
from pointwise_ocp.input.meshes.cad_shapes import body_of
from pointwise_ocp.input.meshes.cad_text import checked_text
from pointwise_ocp.mesh.simplices import signed_volumes

MODELS = Path(__file__).parents[1] / "data" / "cad"
MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
INCH = """(CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003));
#9001=LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54),#9002);
#9002=(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.));
#9003=DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"""
pytestmark = pytest.mark.filterwarnings("error::pointwise_ocp.InputWarning")


def cube(x=0.0, side=1.0):
    return occ.Box((x, 0, 0), (x + side, side, side))


def square(x=0.0, y=0.0, z=0.0):
    return occ.Rectangle(1, 1).Face().Move((x, y, z))


def saved(model, path):
    (model.WriteBrep if path.suffix == ".brep" else model.WriteStep)(str(path))
    return path


def volumes(domain, mesh=None):
    mesh = mesh or domain.mesh
    return sorted(np.bincount(mesh.regions, np.abs(signed_volumes(mesh.corners())))[1:])


def test_scale_applies_to_max_size_and_to_the_true_boundary(tmp_path):
    domain = ocp.read_mesh(saved(occ.Circle((0, 0), 500).Face(), tmp_path / "disc.step"), max_size=0.2, scale=1e-3)
    assert 0.15 < domain.mesh.diameters().max() < 0.3
    mesh = domain.refine(domain.mesh, np.full(len(domain.mesh.cells), 4)).mesh
    assert np.linalg.norm(mesh.vertices[mesh.boundary_vertices([1])], axis=1) == pytest.approx(0.5, abs=1e-12)


@pytest.mark.parametrize(
    ("unit", "name", "width"), [(INCH, "inch", 25.4), (MILLIMETRE.replace(".MILLI.", "$"), "metre", 1000)]
)
def test_a_step_unit_other_than_the_millimetre_gets_a_notice(tmp_path, unit, name, width):
    path = saved(cube(), tmp_path / "cube.step")
    path.write_text(path.read_text().replace(MILLIMETRE, unit))
    with pytest.warns(ocp.InputWarning, match=f"unit is the {name}\\. .* {width} wide. mesh.scale makes that"):
        assert ocp.read_mesh(path, max_size=1, scale=1e-3).extent == pytest.approx(width / 1000)


def test_an_iges_unit_other_than_the_millimetre_gets_a_notice(tmp_path):
    (tmp_path / "a.IGS").write_text((MODELS / "touching.iges").read_text().replace(",2,2HMM,", ",1,2HIN,"))
    with pytest.warns(ocp.InputWarning, match="unit is the inch.* 76.2 wide"):
        domain = ocp.read_mesh(tmp_path / "a.IGS", max_size=30)
    assert volumes(domain) == pytest.approx([25.4**3, 2 * 25.4**3])
    assert not domain.components().any()


def test_the_faces_of_an_iges_file_close_around_a_cavity():
    with pytest.warns(ocp.InputWarning, match=r"1 loose face.*near \(6.5, 0.5, 0\)"):
        body = body_of(occ.OCCGeometry(str(MODELS / "cavity-and-sheet.iges")).shape, is_surfaces=True)
    assert (body.dimension, body.extent, body.measure) == pytest.approx((3, 4, 64 - 4 * math.pi / 3), rel=1e-6)


def test_sheets_and_sketches_beside_a_solid_are_left_out(tmp_path):
    model = occ.Compound([cube(), square(50), occ.Segment((0, 0, 7), (1, 0, 7))])
    with pytest.warns(ocp.InputWarning) as notices:
        domain = ocp.read_mesh(saved(model, tmp_path / "cube.step"), max_size=1)
    assert [re.search(r"loose (\w+).*near (\(.*\))", str(notice.message)).groups() for notice in notices] == [
        ("face", "(50.5, 0.5, 0)"),
        ("curve", "(0.5, 0, 7)"),
    ]
    assert (volumes(domain), len(domain.boundary.tags)) == (pytest.approx([1]), 6)


@pytest.mark.parametrize("turn", [occ.Face.Reversed, lambda face: face.Mirror(occ.Axis((1.5, 0, 3), occ.Y))])
def test_touching_faces_join_whichever_way_they_face(tmp_path, turn):
    left, right = square(z=3), turn(square(1, 0.5, 3))
    left.name, right.name = "left", "Kühler"
    domain = ocp.read_mesh(saved(occ.Compound([left, right]), tmp_path / "pair.step"))
    assert not domain.components().any() and volumes(domain) == pytest.approx([1, 1])
    assert set(domain.regions.names) == {"left", "Kühler"}


def test_a_cone_is_meshed_up_to_its_tip(tmp_path):
    cone = occ.Cone(occ.Axes((0, 0, 0), occ.Z), 1, 0, 1.5, 2 * math.pi)
    domain = ocp.read_mesh(saved(cone, tmp_path / "cone.step"), max_size=1)
    mesh = domain.refine(domain.mesh, np.full(len(domain.mesh.cells), 3)).mesh
    assert 0 < math.pi / 2 - volumes(domain, mesh)[0] < (math.pi / 2 - volumes(domain)[0]) / 2.5


@pytest.mark.parametrize("inner", [0.97, 0.995])
def test_a_thin_ring_is_meshed_whole_and_refined_onto_its_circles(tmp_path, inner):
    ring = occ.Circle((0, 0), 1).Face() - occ.Circle((0, 0), inner).Face()
    domain = ocp.read_mesh(saved(ring, tmp_path / "ring.step"), max_size=0.5)
    mesh = domain.refine(domain.mesh, np.full(len(domain.mesh.cells), 4)).mesh
    radii = np.linalg.norm(mesh.vertices[mesh.boundary_vertices(domain.boundary.all_tags)], axis=1)
    assert np.abs(radii - (1 + inner) / 2) == pytest.approx((1 - inner) / 2)
    assert volumes(domain, mesh) == pytest.approx([math.pi * (1 - inner**2)], rel=0.01)


def test_overlapping_solids_get_a_notice():
    with pytest.warns(ocp.InputWarning, match="overlap, by 33.33%"):
        assert body_of(occ.Compound([cube(), cube(0.5)])).measure == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: occ.Compound(list(cube().faces)[:5]), "faces do not close"),
        (lambda: occ.Segment((0, 0, 0), (1, 0, 0)), "no solid and no face"),
    ],
)
def test_models_that_are_no_domain(make, message):
    with pytest.raises(ocp.InputError, match=message):
        body_of(make())


def test_an_assembly_with_parts_in_other_files_is_refused(tmp_path):
    text = saved(cube(), tmp_path / "a.step").read_bytes()
    checked_text(text.replace(b"DATA;", b"DATA;/* #9000=DOCUMENT_FILE('lid.stp') */"), ".step")
    with pytest.raises(ocp.InputError, match=r"other files, such as lid\.stp"):
        checked_text(text.replace(b"DATA;", b"DATA;#9000 = DOCUMENT_FILE('lid.stp','',$,#1,'',$);"), ".step")


def test_a_brep_file_that_went_through_an_editor(tmp_path):
    path = saved(cube(side=2), tmp_path / "A.brep")
    path.write_bytes(path.read_text().replace("\n", "  \r\n").encode("utf-16"))
    assert volumes(ocp.read_mesh(path, max_size=2)) == pytest.approx([8])


def test_an_iges_file_that_lacks_lines_is_refused():
    lines = (MODELS / "touching.iges").read_bytes().splitlines(keepends=True)
    for kept in (lines[:-1], lines[:40] + lines[41:]):
        with pytest.raises(ocp.InputError, match="cut off"):
            checked_text(b"".join(kept), ".iges")


@pytest.mark.parametrize("count", [1, pytest.param(15, marks=pytest.mark.slow)])
@pytest.mark.parametrize("suffix", [".step", ".brep", ".iges"])
def test_a_damaged_file_gives_a_mesh_or_a_message(tmp_path, suffix, count):
    path = tmp_path / f"a{suffix}"
    whole = (MODELS / "touching.iges" if suffix == ".iges" else saved(cube(), path)).read_bytes()
    for seed in range(count):
        chance, damaged = random.Random(seed), bytearray(whole)
        for _ in range(3):
            damaged[chance.randrange(len(whole))] = chance.choice(b"0123456789x-#( ")
        path.write_bytes(damaged)
        with warnings.catch_warnings(action="ignore"):
            try:
                assert min(volumes(ocp.read_mesh(path, max_size=2))) > 0
            except ocp.InputError as error:
                assert str(error).startswith(str(path)) and "mesher failed" not in str(error)


@pytest.mark.slow
def test_small_bores_leave_room_to_refine(tmp_path):
    plate = occ.Box((0, 0, 0), (100, 60, 10))
    for index in range(8):
        plate -= occ.Cylinder((14 + 24 * (index // 2), 15 + 30 * (index % 2), 0), occ.Z, 1, 10)
    domain = ocp.read_mesh(saved(plate, tmp_path / "plate.step"))
    assert len(domain.mesh.cells) + 2 * len(domain.mesh.vertices) < 30_000
    assert volumes(domain) == pytest.approx([60_000 - 80 * math.pi], rel=1e-3)
