"""install.sh and run.sh, on caches whose steps are marked as done, so that nothing is built or fetched."""

import re
import shutil
import subprocess
import sys
import tomllib
import venv
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from support import ROOT, environment

OWN = "firedrake-" + re.search(r"^firedrake_version=(\S+)", (ROOT / "install.sh").read_text(), re.MULTILINE)[1]


def checksum(data):
    return subprocess.run(["cksum"], input=data, capture_output=True, check=True).stdout.split()[0].decode()


def new_python(folder, has_firedrake=False):
    venv.create(folder, symlinks=True)
    if has_firedrake:
        site = next(folder.glob("lib/python*/site-packages"))
        for name, text in (("firedrake/__init__.py", ""), ("firedrake-1.dist-info/METADATA", "Name: firedrake\n")):
            (site / name).parent.mkdir()
            (site / name).write_text(text)
    return folder / "bin" / "python"


def finished(prefix, has_firedrake=True):
    new_python(prefix / "venv", has_firedrake)
    (prefix / "done").mkdir()
    (prefix / "done" / f"project_dependencies-{checksum((ROOT / 'pyproject.toml').read_bytes())}").touch()
    return prefix


@pytest.fixture
def run(tmp_path):
    """run.sh with `python` first on a PATH that has neither apt nor a browser, so a build would stop at once."""
    tools = tmp_path / "tools"
    tools.mkdir()
    for tool in ("bash", "env", "dirname", "readlink", "cksum", "cut", "mv", "mkdir", "printenv"):
        (tools / tool).symlink_to(shutil.which(tool))
    finished(tmp_path / "cache" / OWN)

    def run(python, *words, **more):
        variables = {"PATH": f"{python.parent}:{tools}", "POINTWISE_OCP_CACHE": "cache/", "HOME": str(tmp_path), **more}
        return subprocess.run([ROOT / "run.sh", *words], cwd=tmp_path, env=variables, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("files", [(), ("firedrake/__init__.py", "firedrake.egg-info/PKG-INFO")])
@pytest.mark.parametrize("search_path", ["", "."])
def test_a_folder_named_firedrake_is_no_installation(run, tmp_path, files, search_path):
    (tmp_path / "firedrake").mkdir()
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    process = run(new_python(tmp_path / "plain"), "printenv", "VIRTUAL_ENV", PYTHONPATH=search_path)
    assert (Path(process.stdout.strip()), process.stderr) == (tmp_path / "cache" / OWN / "venv", "")


@pytest.mark.parametrize("has_firedrake", [False, True])
def test_run_inside_run_keeps_the_environment(run, tmp_path, has_firedrake):
    python, prefix = new_python(tmp_path / "theirs", has_firedrake), tmp_path / "cache" / OWN
    if has_firedrake:
        prefix = finished(tmp_path / "cache" / ("existing-" + checksum(f"{python}3\n".encode())))
    process = run(python, "bash", "-c", f"printenv VIRTUAL_ENV; cd tools; '{ROOT}/run.sh' printenv VIRTUAL_ENV")
    assert ([Path(line) for line in process.stdout.splitlines()], process.stderr) == ([prefix / "venv"] * 2, "")


def test_a_conda_toolchain_is_found_without_being_active(run, tmp_path):
    (tmp_path / "cache" / OWN / "conda").write_text(f"{tmp_path}/conda\n")
    assert run(new_python(tmp_path / "plain"), "printenv", "PATH").stdout.split(":")[1] == f"{tmp_path}/conda/bin"


def test_the_test_command_says_why_it_has_no_browser(run, tmp_path):
    (tmp_path / "cache" / OWN / "venv" / "bin" / "pytest").symlink_to(shutil.which("true"))
    process = run(new_python(tmp_path / "plain"), "pytest")
    assert process.returncode == 0 and "browser tests will be skipped, because there is no Chromium" in process.stderr


def test_the_test_command_installs_a_browser_where_it_can(run, tmp_path):
    (tmp_path / "cache" / OWN / "venv" / "bin" / "pytest").symlink_to(shutil.which("true"))
    for name, body in (("apt-get", 'echo "$@"'), ("dpkg", ""), ("sudo", 'shift; "$@"')):
        (tmp_path / "tools" / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / "tools" / name).chmod(0o755)
    process = run(new_python(tmp_path / "plain"), "pytest")
    assert process.returncode == 0 and "skipped" not in process.stderr
    assert re.search("^install .* chromium$", (tmp_path / "cache" / OWN / "install.log").read_text(), re.MULTILINE)


def test_a_build_goes_on_only_with_the_toolchain_that_began_it(run, tmp_path):
    python, prefix = new_python(tmp_path / "plain"), tmp_path / "fresh" / OWN
    assert "this system has no apt" in run(python, "true", POINTWISE_OCP_CACHE="fresh").stderr
    (prefix / "done" / "new_venv").touch()
    (prefix / "conda").write_text("/opt/toolchain\n")
    assert "began with /opt/toolchain active" in run(python, "true", POINTWISE_OCP_CACHE="fresh").stderr


def test_serial_runs_do_not_share_a_temporary_folder(run, tmp_path):
    (tmp_path / "cache" / OWN / "env.sh").write_text("export OMPI_MCA_ess_singleton_isolated=1\n")  # an older release's
    listed = run(new_python(tmp_path / "plain"), "printenv").stdout.splitlines()
    variables = {name: value for name, value in environment().items() if "singleton" not in name}
    variables |= dict(line.split("=", 1) for line in listed if line.startswith("OMPI_")) | {"TMPDIR": str(tmp_path)}
    program = "import glob, os; from mpi4py import MPI; print(*glob.glob(os.environ['TMPDIR'] + '/ompi*/jf.*'))"
    outputs = (subprocess.check_output([sys.executable, "-c", program], env=variables, text=True) for _ in range(2))
    assert not set.intersection(*(set(output.split()) for output in outputs))


def test_each_dependency_has_a_floor_that_the_installed_release_meets():
    for line in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]:
        requirement = Requirement(line)
        assert ">=" in line and version(requirement.name) in requirement.specifier, line
