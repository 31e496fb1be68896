import gc
import sys
import weakref

import pytest
from support import launch

import pointwise_ocp as ocp

REPEATED = """
import gc, weakref
import pointwise_ocp as ocp

gc.disable()
meshes, case = [], ocp.example(1)
for _ in range(22):
    meshes.append(weakref.ref(ocp.solve(*case, max_levels=0).mesh))
assert (alive := sum(mesh() is not None for mesh in meshes)) <= 11, alive
"""


@pytest.mark.parametrize("method", ["pdas", "blmvm", "tron", "bntr"])
def test_no_solver_keeps_old_levels_alive(method):
    levels = ocp.adapt(*ocp.example(1), max_levels=2, method=method)
    kept = [weakref.ref(part) for level in levels for part in (level.mesh, level.discrete)]
    gc.collect()
    assert [reference() for reference in kept] == [None] * 6


@pytest.mark.slow
def test_repeated_solves_on_two_ranks_free_their_meshes():
    process = launch(sys.executable, "-c", REPEATED, ranks=2)
    assert process.returncode == 0, process.stderr
