"""The problem that `pointwise-ocp init` writes."""

import shlex
from importlib import resources
from pathlib import Path

from ...errors import InputError

_FILES = ("problem.toml", "sensors.csv")


def write_starter(folder: Path, overwrite: bool) -> str:
    """Returns what to tell the user."""
    for name in _FILES:
        if (folder / name).exists() and not overwrite:
            raise InputError(f"{folder / name} exists already. Choose another folder, or add --overwrite.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        (folder / name).write_bytes(resources.files(__name__).joinpath(name).read_bytes())
    problem, sensors = (folder / name for name in _FILES)
    return f"Wrote {problem} and {sensors}. Solve it with:\n  pointwise-ocp solve {shlex.quote(str(problem))}"
