"""Clean stops, a second job on a live study, and `parrel status`."""

import json
import signal
from contextlib import suppress

import psutil
import pytest
from farm.rig import Rig, wait
from support import cli

import parrel


@pytest.mark.parametrize(
    ("number", "ranks", "solvers_too"),
    [
        (signal.SIGINT, None, False),
        (signal.SIGUSR1, None, True),
        pytest.param(signal.SIGTERM, 2, True, marks=pytest.mark.mpi),
    ],
)
def test_a_signal_stops_cleanly_and_fails_no_run(tmp_path, number, ranks, solvers_too):
    rig = Rig(tmp_path)
    with rig.held(10, workers=2, ranks=ranks) as job:
        # As SLURM does: the solvers may be first, and the ranks may get it twice.
        solvers = [one for one in job.family() if "python/child.py" in " ".join(one.cmdline())] * solvers_too
        targets = solvers + 2 * (job.ranks() if ranks else [job])

        def send():
            for target in targets:
                with suppress(psutil.NoSuchProcess):
                    target.send_signal(number)

        assert job.end_by(send) == 75
    assert job.printed().count("run the same command again") == 1 and "Traceback" not in job.printed()
    status = rig.status()
    assert (status["state"], status["failed"]) == ("stopped", 0) and number.name in status["message"]
    assert rig.run()["runs"] == {"new": 60 - status["done"], "reused": status["done"], "failed": 0}
    assert not rig.solved_twice()


def test_the_time_limit_stops_a_run_in_flight(tmp_path):
    rig = Rig(tmp_path, body='while not (HERE / "quick").exists(): time.sleep(0.02)')
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(parrel.Stopped, match="time limit"):
        rig.run(time_limit=1)
    assert signal.getsignal(signal.SIGTERM) is handler
    stopped = rig.cli("--time-limit=1s")
    assert stopped.returncode == 75 and "time limit" in stopped.stderr and "--time-limit=1s" in stopped.stderr
    (tmp_path / "quick").touch()
    assert rig.run()["runs"] == {"new": 60, "reused": 0, "failed": 0}


def test_a_live_study_can_be_watched_but_not_run_twice(tmp_path):
    rig = Rig(tmp_path, body='assert a < 0.5, f"no convergence at {a}"')
    with rig.held(30, workers=2) as job:
        started, done = len(rig.ledger("start")), len(rig.ledger("done"))
        wait(lambda: (now := rig.status())["running"] == 2 and (now["progress"] or {}).get("done") == started - 2)
        status = json.loads(cli("status", rig.out, "--json").stdout)
        assert (status["state"], status["done"], status["failed"]) == ("running", done, started - done - 2)
        assert status["rate"] > 0 and status["eta"] > 0 and status["job"]["pid"] == job.pid
        assert [failure["count"] for failure in status["failures"]] == [status["failed"]]
        shown = cli("status", rig.study).stdout
        assert all(words in shown for words in ("2 running", "no convergence at", "Rate:", "ETA:", "of 60 runs"))
        with pytest.raises(parrel.InputError, match=f"already running .process {job.pid}"):
            rig.run()
        assert rig.status()["state"] == "running"
        assert job.end_by(rig.release) == 3
    assert rig.status()["state"] == "finished" and len(rig.ledger("start")) == 60
