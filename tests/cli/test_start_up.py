import sys

import pytest
from support import COMMAND, ROOT, launch


def test_a_run_without_output_imports_nothing_for_it_and_leaves_no_temporary_folder(tmp_path):
    program = """if True:
        import sys, tempfile
        from pointwise_ocp.cli import main
        tempfile.tempdir = "scratch"
        assert main("example 1 --max-levels 0 --no-plots --no-fields".split()) == 0
        heavy = "jinja2 matplotlib meshio netgen openpyxl pandas plotly vtkmodules".split()
        sys.exit(" ".join(name for name in heavy if name in sys.modules) or 0)
    """
    (tmp_path / "scratch").mkdir()
    process = launch(sys.executable, "-c", program, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert not list((tmp_path / "scratch").glob("pointwise-ocp-*"))


def test_petsc_does_not_take_the_options_of_an_inspection_with_a_page(tmp_path):
    (tmp_path / "p.toml").write_text('mesh.shape = "square"\nequation.source = "x"')
    process = launch(*COMMAND, "inspect", "p.toml", "--out", "p.html", cwd=tmp_path)
    assert (process.returncode, process.stderr) == (0, "") and process.stdout.endswith("Wrote p.html\n")


@pytest.mark.slow
def test_two_ranks_inspect_a_problem_with_parameters():
    process = launch(*COMMAND, "inspect", ROOT / "docs" / "tutorial" / "calibrate.toml", ranks=2)
    assert (process.returncode, process.stdout.count("Regions")) == (0, 1), process.stderr


def test_inspect_does_without_firedrake(tmp_path):
    (tmp_path / "p.toml").write_text('mesh.shape = "square"\nequation.source = "x"')
    program = """if True:
        import sys
        from pointwise_ocp.cli import main
        sys.exit(main(["inspect", "p.toml"]) or "firedrake" in sys.modules)
    """
    process = launch(sys.executable, "-c", program, cwd=tmp_path)
    assert process.returncode == 0, process.stderr
