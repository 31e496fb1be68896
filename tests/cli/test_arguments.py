import pytest

from pointwise_ocp.cli.arguments import parse


@pytest.mark.parametrize(
    ("words", "options"),
    [
        (["pc_type=gamg"], {"pc_type": "gamg"}),
        (["-pc_type=gamg"], {"pc_type": "gamg"}),
        (["-pc_type gamg"], {"pc_type": "gamg"}),
        (["pc_type gamg"], {"pc_type": "gamg"}),
        (["-help_me", "--petsc", "ksp_view=:my file.txt"], {"help_me": None, "ksp_view": ":my file.txt"}),
        (
            ["-ksp_monitor -pc_gamg_threshold -1e-2  -tao_fmin -inf"],
            {"ksp_monitor": None, "pc_gamg_threshold": "-1e-2", "tao_fmin": "-inf"},
        ),
    ],
)
def test_petsc_options_may_be_spelled_as_petsc_does(words, options):
    arguments = parse(["solve", "--petsc", *words, "plate.toml", "--no-plots"])
    assert (dict(arguments.petsc), arguments.case, arguments.no_plots) == (options, "plate.toml", True)


@pytest.mark.parametrize("words", [["--petsc", "-pc_type", "gamg"], ["-pc_type", "gamg"], ["--petsc", "=3"]])
def test_a_misspelled_petsc_option_is_shown_the_right_way(command, words):
    status, _, errors = command("solve", "plate.toml", *words)
    assert status == 2 and '"-pc_type gamg"' in errors
