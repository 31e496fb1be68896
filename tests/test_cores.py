import sys
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

from cores import CORES, Cores
from support import launch


def test_workers_run_together_but_never_beside_an_mpi_job(tmp_path):
    running, beside_jobs, all_began = set(), [], Barrier(3, timeout=60)

    def work(name):
        cores = Cores()
        cores.folder = tmp_path
        cores.share()
        try:
            all_began.wait()
            for _ in range(10):
                running.add(name)
                time.sleep(0.002)
                running.remove(name)
                with cores.alone():
                    running.add(name)
                    time.sleep(0.002)
                    beside_jobs.append(running - {name})
                    running.remove(name)
        finally:
            cores.release()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, "abc"))
    assert beside_jobs == [set()] * 30


def test_only_a_job_of_several_ranks_takes_all_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(CORES, "folder", CORES.folder or tmp_path)
    program = "import fcntl, sys; fcntl.flock(open(sys.argv[1], 'w'), fcntl.LOCK_SH | fcntl.LOCK_NB)"
    one, two = (launch(sys.executable, "-c", program, CORES.folder / "cores.lock", ranks=ranks) for ranks in (1, 2))
    assert one.returncode == 0 and "BlockingIOError" in two.stderr
