"""Work in a child process, since bad input can crash HDF5, VTK or Netgen, or keep them busy for ever."""

import faulthandler
import os
import pickle
import resource
import signal
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeVar

from ...errors import InputWarning, warn
from ..files import MEGABYTE
from .listing import Listing, damaged

# What a reader may use at least, and for each megabyte of its files. Good files, compressed too, need a tenth.
_SECONDS, _SECONDS_PER_MEGABYTE = 3, 3
_MEMORY, _MEMORY_PER_BYTE = 2048 * MEGABYTE, 200
_allowance = 0
_is_child = False

T = TypeVar("T")


class ChildDied(Exception):
    """Its text says how."""


def isolated(read: Callable[[], Listing], path: Path) -> Listing:
    def limited() -> Listing:
        allow_for(path)
        return read()

    try:
        return in_child(limited)
    except ChildDied as fate:
        raise damaged(f"the library that reads it {fate}") from None


def in_child(task: Callable[[], T]) -> T:
    """`task()`, with its warnings and its exception."""
    source, sink = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # the child needs no other thread
        child = os.fork()
    if not child:
        _serve(task, sink)
    os.close(sink)
    try:
        with open(source, "rb") as pipe:
            outcome, notices = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        outcome, notices = None, None
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if notices is None:
        raise ChildDied("came to no end" if status == -signal.SIGXCPU else "crashed")
    if isinstance(outcome, BaseException):
        raise outcome
    for notice in notices:
        warn(notice)
    return outcome


def allow_for(path: Path) -> None:
    """Widen the child's limits by what this file may need."""
    global _allowance
    if not _is_child:
        return
    _allowance += path.stat().st_size
    limit_time(_SECONDS + _SECONDS_PER_MEGABYTE * _allowance // MEGABYTE)
    with suppress(OSError):  # only Linux tells the size of the process
        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        _limit(resource.RLIMIT_AS, held + _MEMORY + _MEMORY_PER_BYTE * _allowance)


def limit_time(seconds: int) -> None:
    """End the child once it has used this much processor time."""
    _limit(resource.RLIMIT_CPU, seconds)


def _limit(kind: int, value: int) -> None:
    ceiling = resource.getrlimit(kind)[1]
    resource.setrlimit(kind, (value if ceiling == resource.RLIM_INFINITY else min(value, ceiling), ceiling))


def _serve(task: Callable[[], object], sink: int) -> NoReturn:
    global _is_child
    try:
        _is_child = True
        faulthandler.disable()
        for number in (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGXCPU):
            signal.signal(number, signal.SIG_DFL)  # MPI's handlers would end the whole job
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        _limit(resource.RLIMIT_CORE, 0)
        outcome: object
        with warnings.catch_warnings(record=True, action="ignore") as caught:
            warnings.simplefilter("always", InputWarning)
            try:
                outcome = task()
            except Exception as error:
                outcome = error
        with open(sink, "wb") as pipe:
            pickle.dump((outcome, [str(notice.message) for notice in caught]), pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)
