import json
import sys
from pathlib import Path

import meshio
import numpy as np
import parallel_cases
import pytest
from netgen import occ
from support import COMMAND, launch

import pointwise_ocp as ocp


@pytest.mark.slow
def test_two_and_three_ranks_give_the_serial_results(tmp_path):
    model, found = tmp_path / "rod.brep", tmp_path / "found.json"
    occ.Cylinder((0, 0, 0), occ.Z, 1, 1).WriteBrep(str(model))
    serial = parallel_cases.figures(model)["numbers"]
    for ranks in (2, 3):
        process = launch(sys.executable, parallel_cases.__file__, model, found, ranks=ranks)
        assert process.returncode == 0, process.stderr
        parallel = json.loads(found.read_text())
        for name, numbers in serial.items():
            assert parallel["numbers"][name] == pytest.approx(numbers, rel=1e-7), (name, ranks)
        owned, with_ghosts = zip(*parallel["cells"], strict=True)
        assert max(owned) - min(owned) <= 1 and max(with_ghosts) < 1.5 * max(owned)


@pytest.mark.slow
def test_two_and_three_ranks_give_the_serial_error_bars(tmp_path):
    occ.WorkPlane().Circle(1).Face().WriteBrep(str(tmp_path / "disc.brep"))
    serial = parallel_cases.figures_with_bars(tmp_path)
    for ranks in (2, 3):
        process = launch(sys.executable, parallel_cases.__file__, tmp_path, tmp_path / "found.json", ranks=ranks)
        assert process.returncode == 0, process.stderr
        for name, (ndof, values, bars) in json.loads((tmp_path / "found.json").read_text()).items():
            if name == "multigrid":  # its smoother, and so the last digits of the indicators, depend on the partition
                assert (abs(np.subtract(values, serial[name][1])) <= bars).all()
            else:
                assert (ndof, values) == (serial[name][0], pytest.approx(serial[name][1], rel=1e-8)), (name, ranks)
                assert bars == pytest.approx(serial[name][2], rel=1e-2), (name, ranks)


@pytest.mark.slow
def test_a_run_resumes_on_another_number_of_ranks(command):
    words = ("example", 1, "--marking", "bulk", "--out", "out")
    assert command(*words, "--max-levels", 3, "--no-plots")[0] == 0
    process = launch(*COMMAND, *words, "--max-levels", 6, "--resume", ranks=2)
    assert (process.returncode, process.stderr, process.stdout.count("Cost:")) == (0, "", 1)
    pieces = [meshio.read(path) for path in Path("out").glob("*.vtu")]
    assert len(pieces) == 2 and sum(len(piece.cells[0]) for piece in pieces) == ocp.load("out").summary["cells"]
    assert Path("out/fields.png").exists()
    assert command(*words, "--max-levels", 8, "--resume", "--no-plots")[0] == 0
    unbroken = ocp.solve(*ocp.example(1), marking="bulk", max_levels=8).history
    for key in ("ndof", "cost", "estimator"):
        assert [row[key] for row in ocp.load("out").history] == pytest.approx([row[key] for row in unbroken], rel=1e-10)


@pytest.mark.slow
def test_verify_runs_on_two_ranks():
    process = launch(*COMMAND, "verify", 2, "--max-dofs", 300, ranks=2)
    assert (process.returncode, process.stdout.count("passed")) == (0, 10), process.stderr


def test_bad_data_that_one_rank_finds_ends_all_with_one_message(tmp_path):
    # Too small a spot for the first mesh's samples, but the refinement closes in on it.
    (tmp_path / "spot.toml").write_text("""
        mesh.shape = "square"
        equation.diffusion = "where(abs(x - 0.2003) + abs(y - 0.2003) < 0.002, -1, 1)"
        control.regularization = 1
        observations = { points = [[0.2003, 0.2003]], targets = [1] }
    """)
    process = launch(*COMMAND, "solve", "spot.toml", ranks=2, cwd=tmp_path)
    assert process.returncode == 2 and "level" in process.stdout
    assert process.stderr.count("equation.diffusion must be greater than 0") == 1 and "Traceback" not in process.stderr


@pytest.mark.slow
def test_an_unforeseen_error_on_one_rank_ends_all(tmp_path):
    program = """if True:
        import sys
        from pointwise_ocp import cli
        from pointwise_ocp.estimation import paper
        from pointwise_ocp.cli import session
        from mpi4py import MPI
        session._GRACE_SECONDS = 0.5
        if MPI.COMM_WORLD.rank == 1:
            paper.cell_indicators = lambda *_: [][0]
        sys.exit(cli.main(["example", "1"]))
    """
    process = launch(sys.executable, "-c", program, ranks=2, cwd=tmp_path)
    assert process.returncode == 1 and process.stderr.count("IndexError") == 1


@pytest.mark.slow
def test_a_job_that_lingers_after_its_program_has_ended_counts_as_done():
    program = """if True:
        import time
        from mpi4py import MPI
        rank = MPI.COMM_WORLD.rank
        MPI.Finalize()
        print("rank", rank, flush=True)
        time.sleep(3000 * rank)
    """
    process = launch(sys.executable, "-c", program, ranks=2, grace=1)
    assert (process.returncode, process.stdout.count("rank")) == (0, 2)


@pytest.mark.slow
def test_ranks_that_free_their_objects_at_different_times_go_on_together():
    program = """if True:
        import faulthandler, gc
        import pointwise_ocp as ocp
        from firedrake.petsc import PETSc
        from mpi4py import MPI
        from pointwise_ocp.discrete.grid import Grid
        from pointwise_ocp.mesh.partition import share_of
        comm = MPI.COMM_WORLD
        part = share_of(ocp.shape("square").mesh, comm)
        Grid(part, comm)
        faulthandler.dump_traceback_later(120, exit=True)
        plex = PETSc.DMPlex().create(comm=comm)
        kept = plex.getPointSF() if comm.rank == 0 else None
        del plex
        for _ in range(5):
            gc.collect()
            PETSc.garbage_cleanup(comm)
        print(Grid(part, comm).cell_count)
        faulthandler.cancel_dump_traceback_later()
    """
    process = launch(sys.executable, "-c", program, ranks=2)
    assert (process.returncode, process.stdout.count("32")) == (0, 2), process.stderr


def test_the_mesher_s_process_does_not_start_mpi():
    program = "import sys, pointwise_ocp.input.meshes.cad_mesher; sys.exit('mpi4py' in sys.modules)"
    assert launch(sys.executable, "-c", program).returncode == 0
