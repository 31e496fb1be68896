import sys
from pathlib import Path

import pytest
from support import launch

import pointwise_ocp as ocp

WORDS = ("example", 1, "--marking", "uniform", "--out", "out")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs the device that is always full")
@pytest.mark.parametrize("name", ["checkpoint.h5", "history.csv", "summary.json", "solution_0.vtu"])
def test_a_full_disk_gives_one_message_and_the_run_resumes(command, name):
    assert command(*WORDS, "--max-levels", 0, "--no-plots")[0] == 0
    Path(f"out/.{name}.partial").symlink_to("/dev/full")
    status, _, errors = command(*WORDS, "--max-levels", 1, "--no-plots", "--resume")
    assert (status, errors.count("\n")) == (1, 1) and f"out/{name} could not be written: No space left" in errors
    assert not list(Path("out").glob(".*")) and ocp.load("out").state.dat.data_ro.any()
    assert command(*WORDS, "--max-levels", 1, "--no-plots", "--resume")[0] == 0
    unbroken = ocp.solve(*ocp.example(1), marking="uniform", max_levels=1)
    assert ocp.load("out").summary["cost"] == pytest.approx(unbroken.cost)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_disk_that_fills_within_a_checkpoint_leaves_the_last_one_whole(tmp_path, ranks):
    program = """if True:
        import resource, signal, sys
        from pointwise_ocp import cli
        from pointwise_ocp.runs import run

        def write_checkpoint(*arguments, write=run.write_checkpoint):
            signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
            limits = resource.getrlimit(resource.RLIMIT_FSIZE)
            resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
            write(*arguments)
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

        run.write_checkpoint = write_checkpoint
        sys.exit(cli.main(sys.argv[1:]))
    """
    process = launch(sys.executable, "-c", program, *WORDS, ranks=ranks, cwd=tmp_path)
    assert process.returncode == 1 and process.stderr.count("checkpoint.h5 could not be written") == 1, process.stderr
    assert "Traceback" not in process.stderr and "SEGV" not in process.stderr
    saved = ocp.load(tmp_path / "out")
    assert len(saved.history) > 1 and saved.state.dat.data_ro.any()
