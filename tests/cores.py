"""Keeps pytest's other workers idle during an MPI job.

Beside a busy process, a rank that waits loses a time slice with each message, and a job takes over ten times as long.
"""

import fcntl
from contextlib import contextmanager


class Cores:
    """One worker's claim on the cores, through locks in a folder that all workers know."""

    def __init__(self):
        self.folder = None
        self._claim = None

    def share(self):
        self._take(fcntl.LOCK_SH)

    @contextmanager
    def alone(self):
        self._take(fcntl.LOCK_EX)
        try:
            yield
        finally:
            self.share()

    def release(self):
        if self._claim:
            fcntl.flock(self._claim, fcntl.LOCK_UN)  # a forked child would keep the lock of a file that is only closed
            self._claim.close()
            self._claim = None

    def _take(self, kind):
        self.release()  # or two workers that want all cores would wait for each other
        if self.folder:
            # Who waits holds the queue, so that no later test slips in before an MPI job.
            with (self.folder / "queue.lock").open("w") as queue:
                fcntl.flock(queue, fcntl.LOCK_EX)
                self._claim = (self.folder / "cores.lock").open("w")
                fcntl.flock(self._claim, kind)


CORES = Cores()
