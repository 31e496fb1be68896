import gc
import sys
from pathlib import Path

import pytest
from cores import CORES
from hypothesis import settings

# PETSc would take pytest's options for its own.
arguments, sys.argv = sys.argv, sys.argv[:1]
import firedrake.adjoint  # noqa: E402

sys.argv = arguments
# Compiling kernels makes many short-lived objects; without this, collecting them walks through the libraries too.
gc.freeze()
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        CORES.folder = Path(config.option.basetemp).parent


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    CORES.share()
    try:
        return (yield)
    finally:
        CORES.release()


@pytest.fixture(autouse=True)
def _tape_stays_clean():
    yield
    assert not firedrake.adjoint.annotate_tape()
    assert not firedrake.adjoint.get_working_tape().get_blocks()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `pointwise-ocp` in this process, in an empty folder; gives the status, output and errors."""
    from pointwise_ocp.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
