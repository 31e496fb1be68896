import re
import textwrap

import pytest
from support import ROOT

TUTORIAL = (ROOT / "docs" / "tutorial.md").read_text()


def test_the_files_are_quoted_as_they_are():
    files = [path.read_text() for path in (ROOT / "docs" / "tutorial").glob("*.toml")]
    blocks = re.findall(r"```toml\n(.*?)```", TUTORIAL, re.DOTALL)
    assert len(blocks) == 2 and all(any(textwrap.dedent(block) in file for file in files) for block in blocks)


@pytest.mark.slow
def test_the_commands_give_the_figures_that_are_shown(command):
    lines = re.findall(r"^\./run\.sh pointwise-ocp (.*)$", TUTORIAL, re.MULTILINE)
    runs = [command(*line.replace("docs/", f"{ROOT}/docs/").split()) for line in lines]
    assert [(status, "warning" in errors) for status, _, errors in runs] == [(0, False)] * 4
    figure = r"([\d.]+) ± ([\d.]+)"
    printed = [(float(value), float(bar)) for _, output, _ in runs for value, bar in re.findall(figure, output)]
    shown = re.findall(figure, TUTORIAL + (ROOT / "README.md").read_text())
    assert len(shown) > 10
    for value, bar in shown:
        assert any(abs(float(value) - other) <= float(bar) + own for other, own in printed), value
