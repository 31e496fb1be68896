import json
import re
import sys
from pathlib import Path

import pytest
from support import DATA, ROOT, launch, read_csv

COLUMNS = (
    "level cells ndof cost estimator estimator_state estimator_adjoint estimator_control oscillation iterations seconds"
)
ERROR_COLUMNS = "error error_state error_adjoint error_control effectivity"


def test_an_example_prints_and_writes_its_results(command):
    status, output, errors = command("example", 2, "--max-dofs", "1e3")
    assert (status, errors) == (0, "")
    out = Path("results/example-2")
    history, summary = read_csv(out / "history.csv"), json.loads((out / "summary.json").read_text())
    assert set(f"{COLUMNS} {ERROR_COLUMNS}".split()) <= history[0].keys()
    assert {key: float(value) for key, value in history[-1].items()} == {key: summary[key] for key in history[-1]}
    assert (summary["stop_reason"], summary["format_version"], summary["settings"]["marking"]) == (
        "max_dofs",
        1,
        "maximum",
    )
    assert summary["versions"]["firedrake"] and summary["state_at_points"] == pytest.approx([2], abs=0.01)
    for words in (f"{summary['ndof']:,}", f"Cost: {summary['cost']:.8g}", "slopes", "max_dofs", str(out)):
        assert words in output
    figures = {"convergence", "contributions", "effectivity", "mesh", "fields", "active_sets"}
    assert {path.stem for path in out.glob("*.png")} == figures
    assert command("example", 2)[0] == 2


def test_init_writes_a_problem_that_runs_and_report_draws_it_later(command):
    assert command("init", "my plate")[0] == 0
    assert command("init", "my plate")[0] == 2
    assert (
        command("solve", "my plate/problem.toml", "--out", "out", "--no-plots", "--no-fields", "--max-levels", 1)[0]
        == 0
    )
    assert {path.suffix for path in Path("out").iterdir()} == {".csv", ".json"}
    assert command("report", "out")[0] == 0
    assert "outlet" in Path("out/report.html").read_text(encoding="utf-8")


def test_compare_has_a_row_for_each_method_even_if_it_fails(command):
    case = DATA / "reference" / "small-lambda" / "problem.toml"
    status, output, errors = command("compare", case, "--petsc", "tao_max_it=2", "--out", "out")
    rows = read_csv("out/comparison.csv")
    assert status == 1 and "blmvm" in errors and "NOT CONVERGED" in output
    assert (
        " ".join(rows[0]) == "level ndof method iterations pde_solves seconds cost optimality_residual "
        "control_distance converged"
    )
    assert [(row["method"], row["converged"]) for row in rows[:2]] == [("pdas", "True"), ("blmvm", "False")]
    assert Path("out/comparison.png").exists()
    assert command("compare", 3, "--max-levels", 1, "--out", "out")[0] == 2
    assert command("compare", 3, "--max-levels", 1, "--out", "out", "--overwrite", "--no-plots")[0] == 0
    assert [row["converged"] for row in read_csv("out/comparison.csv")] == ["True"] * 8


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("example 8", 2, "from 1 to 7"),
        ("example two", 2, "from 1 to 7"),
        ("example 1 --max-dofs lots", 2, "--max-dofs"),
        ("example 1 --max-dofs nan", 2, "finite"),
        ("example 1 --theta 1.5", 2, "theta"),
        ("example 5 --alpha 0.5", 2, "between 1 and 3"),
        ("example 1 --resume --overwrite", 2, "exclude"),
        (f"example 1 --out {__file__}", 2, "cannot write"),
        ("solve absent.toml", 2, "no such file"),
        ("report .", 2, "no saved run"),
        ("example 1 --petsc pc_type=none --petsc ksp_max_it=1", 1, "did not converge"),
    ],
    ids=lambda case: str(case)[:25],
)
def test_failures_give_one_line(command, words, status, message):
    result = command(*words.split())
    assert result[0] == status and message in result[2] and result[2].count("\n") == 1


def test_help_and_init_need_no_firedrake_and_the_rest_says_how_to_get_it(tmp_path):
    program = """if True:
        import sys
        sys.modules.update(firedrake=None, numpy=None)
        from pointwise_ocp.cli import main
        sys.exit(main())
    """
    for words in (["--help"], ["solve", "--help"], ["init"]):
        assert launch(sys.executable, "-c", program, *words, cwd=tmp_path).returncode == 0
    refusal = launch(sys.executable, "-c", program, "example", 1)
    assert refusal.returncode == 1 and "run.sh" in refusal.stderr and "Traceback" not in refusal.stderr


def test_the_reference_page_lists_every_option_and_column(command):
    page = (ROOT / "docs" / "reference.md").read_text()
    options = set(re.findall(r"--[a-z-]+", command("solve", "--help")[1]))
    assert [word for word in (*options, *COLUMNS.split(), *ERROR_COLUMNS.split()) if f"`{word}" not in page] == []
