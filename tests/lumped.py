"""Problem files of an insulated unit square that stores 1 for each degree, so its state is the integral of its heat."""

from pathlib import Path

import pointwise_ocp as ocp

LOG = "t,a,b\n0,0,1\n1,1,1\n2,2,1\n3,3,1\n4,4,1\n"
RISING = '{ series = "log.csv", column = "a" }'
HEATER = '[[actuator]]\nregion = "all"\n'


def text(
    equation="",
    time="end = 4\nstep = 1\ninitial = 0",
    side="neumann = 0",
    sensors="points = [[0.3, 0.4]]",
    aims="",
    more="",
    mesh='shape = "square"\ndivisions = 2',
):
    in_time = "" if time is None else f"[time]\n{time}\n"
    return (
        f'[mesh]\n{mesh}\n[equation]\n{equation}\n{in_time}[[boundary]]\non = "all"\n{side}\n'
        f"[observations]\n{sensors}\n{aims}\n{more}\n[adapt]\naccuracy = 1e-3\n"
    )


def written(files=(), **parts):
    """In the current folder, with `LOG` as log.csv unless `files` has another."""
    for name, content in {"log.csv": LOG, "problem.toml": text(**parts), **dict(files)}.items():
        Path(name).write_text(content, encoding="utf-8")
    return "problem.toml"


def read(files=(), **parts):
    return ocp.read_problem(written(files, **parts))


def solved(files=(), **parts):
    return ocp.solve(*read(files, **parts))
