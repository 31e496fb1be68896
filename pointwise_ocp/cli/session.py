"""Starting Firedrake, and ending with one message and the right exit status, on one rank or many."""

import argparse
import atexit
import ctypes
import gc
import importlib
import importlib.util
import os
import platform
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from typing import Any

from ..errors import InputError, InputWarning, PointwiseError
from .arguments import is_first_process, wait_for_first_process
from .starter import write_starter

_NO_FIREDRAKE = """this needs Firedrake, which pip alone cannot install. Either
  - clone pointwise-ocp and use ./run.sh pointwise-ocp ..., which builds it once (about 15 minutes), or
  - install it as https://www.firedrakeproject.org/install.html says, then pointwise-ocp beside it."""
# Firedrake imports these if it can. The command does not use them through it, and they cost a second.
_UNUSED_EXTRAS = ("firedrake.pyplot", "netgen", "ngsPETSc", "vtkmodules", "symengine")
_LAUNCHERS = ("OMPI_COMM_WORLD_", "PMIX_RANK", "PMI_", "SLURM_")
# M_TRIM_THRESHOLD and M_MMAP_THRESHOLD
_MALLOC_OPTIONS = {-1: 256 * 2**20, -3: 32 * 2**20}
# How long a failing rank waits to see whether the others fail with it.
_GRACE_SECONDS = 10


def execute(arguments: argparse.Namespace) -> int:
    if arguments.command == "init":
        return _without_firedrake(arguments)
    if importlib.util.find_spec("firedrake") is None:
        print(f"error: {_NO_FIREDRAKE}", file=sys.stderr)
        return 1
    comm = None
    try:
        # A file with parameters imports Firedrake as it is read, which one rank among several cannot do alone.
        needs_firedrake = arguments.command != "inspect" or arguments.out or _is_launched()
        commands = _imported(".commands" if needs_firedrake else ".inspecting")
        from mpi4py import MPI

        from .terminal import PROGRESS

        comm = MPI.COMM_WORLD.Dup()
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc's handler would report `| head` as a crash
        with warnings.catch_warnings(), PROGRESS.shown():
            _show_warnings_once(comm.rank)
            return int(getattr(commands, arguments.command)(arguments))
    except KeyboardInterrupt as interruption:
        return _end(comm, " ".join(["interrupted.", *getattr(interruption, "__notes__", ())]), 130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (PointwiseError, OSError) as error:
        return _end(comm, f"error: {error}", 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _end(comm, "error: out of memory. Lower --max-dofs.", 1)
    except Exception:
        return _end(comm, traceback.format_exc(), 1)


def _without_firedrake(arguments: argparse.Namespace) -> int:
    if not is_first_process():
        wait_for_first_process()
        return 0
    try:
        print(write_starter(arguments.folder, arguments.overwrite))
    except (InputError, OSError) as error:
        return _end(None, f"error: {error}", 2)
    return 0


def _imported(module: str) -> Any:
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    hidden = [] if "firedrake" in sys.modules else [name for name in _UNUSED_EXTRAS if name not in sys.modules]
    modules: dict[str, Any] = sys.modules
    # PETSc would take our options for its own.
    argv, sys.argv = sys.argv, sys.argv[:1]
    modules.update(dict.fromkeys(hidden))
    gc.disable()
    try:
        _keep_freed_memory()
        _start_mpi()
        return importlib.import_module(module, __package__)
    finally:
        sys.argv = argv
        for name in hidden:
            del modules[name]
        # Every level ends with a collection, which need not walk through the libraries each time.
        gc.freeze()
        gc.enable()


def _keep_freed_memory() -> None:
    """glibc would hand each large array back to the system, and have the next one's pages cleared again."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in _MALLOC_OPTIONS.items():
            ctypes.CDLL(None).mallopt(option, size)


def _is_launched() -> bool:
    return any(name.startswith(_LAUNCHERS) for name in os.environ)


def _start_mpi() -> None:
    """A process on its own starts quicker without Open MPI's daemon.

    All such processes have one job number, so each needs its own temporary folder, which another would remove.
    """
    if _is_launched() or "mpi4py.MPI" in sys.modules or "OMPI_MCA_orte_tmpdir_base" in os.environ:
        return
    folder = tempfile.mkdtemp(prefix="pointwise-ocp-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    own = {"OMPI_MCA_orte_tmpdir_base": folder, "OMPI_MCA_ess_singleton_isolated": "1"}
    own = {name: value for name, value in own.items() if name not in os.environ}
    os.environ.update(own)
    try:
        importlib.import_module("mpi4py.MPI")
    finally:
        for name in own:
            del os.environ[name]


def _show_warnings_once(rank: int) -> None:
    shown, show_other = set(), warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, InputWarning):
            show_other(message, category, *where)
        elif rank == 0 and str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr, flush=True)

    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show  # type: ignore[assignment]


def _end(comm: Any, message: str, status: int) -> int:
    """If all ranks fail, rank 0 speaks. A rank that fails alone speaks and takes the others down."""
    is_parallel = comm is not None and comm.size > 1
    if is_parallel:
        everyone, deadline = comm.Ibarrier(), time.monotonic() + _GRACE_SECONDS + comm.rank / comm.size
        while not everyone.Test():
            if time.monotonic() > deadline:
                print(message, file=sys.stderr, flush=True)
                comm.Abort(status)
            time.sleep(0.01)
    if not is_parallel or comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    if is_parallel:
        comm.Barrier()
    return status
