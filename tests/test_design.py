"""What varies stays behind its interface."""

import re

import pytest
from support import ROOT

PACKAGE = ROOT / "pointwise_ocp"
CONTROLS = ("model/control_", "discrete/controls/", "controls/", "studies/taped_controls", "studies/control_checks")
READINGS = ("model/reading", "discrete/readings", "studies/taped_readings")
TERMS = ("model/terms/", "estimation/paper/")


@pytest.mark.parametrize(
    ("homes", "asking"),
    [
        (CONTROLS, r"\b(Actuator|Cellwise|Distributed|Variational)Control\b|ActuatedSolution|NoControl"),
        (
            CONTROLS,
            r"""(\bspace|control_space"?]?|control\.name) (==|!=|in|not in) |if (not )?[\w.]*model\.actuators\b""",
        ),
        (READINGS, r"""(==|!=| in) \(?"(mean|flux|field|budget)"|import .*\b(Mean|Flux|Budget|WholeField)\b"""),
        (TERMS, r"terms\.(regions|sides|convection) import"),
        (("discrete/measure", "studies/tap", "studies/plain_forms"), r"\bfd\.d[xs]\b(?!\(degree=_CONTROL_DEGREE)"),
    ],
)
def test_no_other_module_asks_which_kind_it_has(homes, asking):
    files = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]
    found = {str(path.relative_to(PACKAGE)) for path in files if re.search(asking, path.read_text())}
    assert not {name for name in found if not name.startswith(homes)}
