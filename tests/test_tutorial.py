import json
import re
import textwrap

import numpy as np
import pytest
from support import ROOT

TUTORIAL, IN_TIME = ((ROOT / "docs" / name).read_text() for name in ("tutorial.md", "time.md"))
FIGURE = r"([\d.]+) ± ([\d.]+)"


@pytest.mark.parametrize(
    ("page", "folder", "count"), [(TUTORIAL, "docs/tutorial", 5), (IN_TIME, "examples", 3)], ids=["steady", "in time"]
)
def test_the_files_are_quoted_as_they_are(page, folder, count):
    files = [path.read_text() for path in (ROOT / folder).glob("*.toml")]
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(blocks) == count and all(any(textwrap.dedent(block) in file for file in files) for block in blocks)


def follow(command, page, count, shown):
    """Run a page's commands. Each figure in `shown` must agree with a printed one, within their bars."""
    lines = re.findall(r"^\./run\.sh pointwise-ocp (.*)$", page, re.MULTILINE)
    runs = [command(*(ROOT / word if (ROOT / word).is_file() else word for word in line.split())) for line in lines]
    assert [(status, "warning" in errors) for status, _, errors in runs] == [(0, False)] * count
    printed = [(float(value), float(bar)) for _, output, _ in runs for value, bar in re.findall(FIGURE, output)]
    figures = re.findall(FIGURE, shown)
    assert len(figures) > 10
    for value, bar in figures:
        assert any(abs(float(value) - other) <= float(bar) + own for other, own in printed), value


@pytest.mark.slow
def test_the_commands_give_the_figures_that_are_shown(command):
    follow(command, TUTORIAL, 6, TUTORIAL + (ROOT / "README.md").read_text())


@pytest.mark.slow
def test_the_platen_heats_up_within_its_limits_and_its_flux_is_recovered(command, tmp_path):
    lessons = IN_TIME.partition("## What you can state")[0]
    follow(command, lessons, 2, lessons)
    heated, fitted = (
        json.loads((tmp_path / "results" / name / "summary.json").read_text())
        for name in ("platen_heat_up", "platen_from_log")
    )
    powers = np.array(heated["schedules"])
    assert np.max(heated["state_series"]) == pytest.approx(150, abs=1e-6)
    assert (powers.sum(axis=0).max(), np.abs(np.diff(powers)).max()) == pytest.approx((400, 30))
    times = np.array(fitted["times"])
    pulse = 2e4 * np.sin(np.pi * (times.clip(60, 240) - 60) / 180) ** 2
    assert fitted["schedules"][0] == pytest.approx(pulse, abs=600)
    assert fitted["total_energy"] == pytest.approx(43_200, rel=0.005)
