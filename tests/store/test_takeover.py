"""A job that wakes after another has taken its study over, where locks are local to a node."""

import os
import signal
import sys

import pytest
from farm.rig import PATIENCE, Rig
from support import write

from parrel.store import lock
from parrel.store.lock import StudyLost
from parrel.store.store import Store, load

WITHOUT_LOCKS = "import fcntl; fcntl.flock = lambda *_: None; from parrel.cli import main; main()"


@pytest.fixture(autouse=True)
def local_locks(monkeypatch):
    monkeypatch.setattr(lock, "_try_lock", lambda *_: True)


def files_in(out):
    return {path.name: path.read_bytes() for path in out.iterdir() if path.is_file()}


def test_a_suspended_job_never_writes_again(tmp_path):
    rig = Rig(tmp_path)
    with rig.held(10, arguments=[sys.executable, "-c", WITHOUT_LOCKS, "run", rig.study, "--workers=1"]) as job:
        job.send_signal(signal.SIGSTOP)
        rig.release()
        assert rig.run()["runs"] == {"new": 50, "reused": 10, "failed": 0}
        finished = files_in(rig.out)
        job.send_signal(signal.SIGCONT)
        assert job.wait(PATIENCE) == 1
    assert "another job has taken this study over" in job.printed() and files_in(rig.out) == finished


@pytest.mark.parametrize("looks", [1, 2, 3, 4])
def test_wherever_it_was_suspended(tmp_path, looks):
    """The second job comes just after one of the first's looks at the lock, and leaves a note in its journal."""
    first, seen = Store(tmp_path), []
    check = first.lock.check

    def check_and_sleep(look=True):
        check(look)
        seen.extend([look] * look)
        if look and len(seen) == looks:
            second = Store(tmp_path)
            second.write("note", key="whose", value="second")
            second._cleanup.close()

    first.lock.check = check_and_sleep
    with pytest.raises(StudyLost), first:
        first._synced = float("inf")
        first.write("note", key="whose", value="first")
        first.snapshot()
        first.write("note", key="whose", value="first")
    assert load(tmp_path).notes["whose"] == "second" and not list(tmp_path.glob(".*"))


def test_the_folders_of_a_killed_job_are_cleared(tmp_path):
    rig = Rig(tmp_path)
    for name in ("running-node-1/1/job.frd", "failed-node-1-000001/stdout"):
        write(rig.out / "runs" / name, "")
    rig.run()
    assert os.listdir(rig.out / "runs") == ["failed-node-1-000001"]
