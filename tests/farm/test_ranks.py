"""The farm under MPI."""

import ipaddress
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest
from farm.rig import CHAOS, COUNTED, PATIENCE, Rig, started, wait
from solvers.harness import is_alive
from support import MPIEXEC, command, write

pytestmark = pytest.mark.mpi

ENDLESS = """
variables.x = { dist = "normal", mean = 0, std = 1 }
limit_states.g = "3 - x"
analyses.it = { method = "monte_carlo", samples = 1e12 }
"""


def test_the_result_is_the_same_for_any_workers_and_ranks(tmp_path):
    rig = Rig(tmp_path, analysis=f"{CHAOS}\n[analyses.counted]\n{COUNTED}")
    expected = rig.run(workers=1)["analyses"]
    assert rig.run(workers=2, out=tmp_path / "two")["analyses"] == expected
    for ranks in (1, 2, 3):
        rig.out = tmp_path / f"ranks-{ranks}"
        done = rig.cli("--out", rig.out, ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("Results:") == 1
        assert rig.results()["analyses"] == expected
        assert rig.results()["execution"]["dask"] == ("distributed" if ranks > 1 else "threads")


def test_every_rank_solves_and_none_spins_while_it_waits(tmp_path):
    rig = Rig(tmp_path)
    with rig.held(10, workers=2, ranks=2) as job:
        ranks = job.ranks()
        assert {int(entry[3]) for entry in rig.ledger("held")} == {rank.pid for rank in ranks}
        assert max(share_of_a_core(ranks)) < 0.25
        assert job.end_by(rig.release) == 0


def test_max_parallel_holds_across_ranks_and_the_spare_rank_rests(tmp_path):
    rig = Rig(tmp_path, model="max_parallel = 2")
    with rig.held(10, workers=2, ranks=3) as job:
        assert max(share_of_a_core(job.ranks())) < 0.25
        assert job.end_by(rig.release) == 0
    assert len({entry[3] for entry in rig.ledger()}) == 2


def share_of_a_core(processes):
    before = [sum(process.cpu_times()[:2]) for process in processes]
    time.sleep(1.5)
    return [(sum(process.cpu_times()[:2]) - then) / 1.5 for process, then in zip(processes, before, strict=True)]


def test_an_error_on_one_rank_retires_it_with_its_message(tmp_path):
    rig = Rig(tmp_path)
    # Rank 0 has it, as a login node might; the other rank does not.
    write(tmp_path / "model.py", """
        import os, psutil
        if psutil.Process(os.getppid()).environ().get("PMI_RANK") == "1":
            import a_library_that_this_node_lacks
        def solve(a, b):
            return {"y": a}
    """)  # fmt: skip
    done = rig.cli(ranks=2)
    assert done.returncode == 0 and rig.results()["runs"] == {"new": 60, "reused": 0, "failed": 0}
    (warning,) = rig.results()["warnings"]
    assert "rank 1 on " in warning and "No module named 'a_library_that_this_node_lacks'" in warning


def test_a_fault_in_a_worker_ranks_own_code_ends_the_job(tmp_path):
    rig = Rig(tmp_path)
    script = write(tmp_path / "faulty.py", """
        import os
        from parrel.cli import main
        from parrel.farm.slot import Slot
        if os.environ["PMI_RANK"] == "1":
            Slot.submit = lambda self, task: 1 / 0
        main()
    """)  # fmt: skip
    with started([MPIEXEC, "-n", "2", sys.executable, script, "run", rig.study], tmp_path / "printed") as job:
        assert job.wait(PATIENCE) != 0
    assert "rank 1 failed" in job.printed() and "ZeroDivisionError" in job.printed()


def test_the_python_api_gives_every_rank_the_results_and_the_errors(tmp_path):
    rig = Rig(tmp_path)
    script = write(tmp_path / "script.py", """
        import errno, json, os, parrel
        from parrel.store.journal import Journal

        def refuse(*_):
            raise OSError(errno.ENOSPC, "No space left on device")

        seen = [parrel.run("study.toml").to_dict()["runs"]]
        Journal.append = refuse
        for study in ("missing.toml", "study.toml"):
            try:
                parrel.run(study)
            except parrel.ParrelError as error:
                seen.append(error.exit_code)
        with open(f"rank-{os.environ['PMI_RANK']}.json", "w") as file:
            json.dump(seen, file)
    """)  # fmt: skip
    subprocess.run([MPIEXEC, "-n", "2", sys.executable, script], cwd=rig.folder, timeout=PATIENCE, check=True)
    for rank in range(2):
        assert json.loads((tmp_path / f"rank-{rank}.json").read_text()) == [
            {"new": 60, "reused": 0, "failed": 0},
            2,
            75,
        ]


def test_dask_listens_on_loopback_alone_and_hears_a_signal_to_any_rank(tmp_path):
    rig = Rig(tmp_path)
    write(rig.study, ENDLESS)
    with started(command("run", rig.study, ranks=2), tmp_path / "printed") as job:
        wait(lambda: (rig.out / "study.h5").exists() and (rig.status()["progress"] or {}).get("done"))
        sockets = [one for process in [psutil.Process(job.pid), *job.family()] for one in process.net_connections()]
        listening = [one.laddr.ip for one in sockets if one.status == psutil.CONN_LISTEN]
        assert len(listening) >= 3 and all(ipaddress.ip_address(address).is_loopback for address in listening)
        assert job.end_by(lambda: os.kill(job.ranks()[1].pid, signal.SIGTERM)) == 75
    assert "SIGTERM was received on rank 1" in job.printed()


@pytest.mark.parametrize(("dead", "patience"), [(0, "mpi_worker"), (1, "mpi_pool")])
def test_a_rank_that_falls_silent_does_not_hang_the_job(tmp_path, dead, patience):
    rig = Rig(tmp_path)
    script = write(tmp_path / "impatient.py", f"""
        from parrel.cli import main
        from parrel.farm import master, mpi_pool, mpi_worker
        import os, signal

        def lose_patience(*_):
            {patience}.SILENCE_SECONDS = mpi_pool.STUCK_SECONDS = master._WIND_DOWN_SECONDS = 0.1

        signal.signal(signal.SIGUSR2, lose_patience)
        main()
    """)  # fmt: skip
    arguments = [MPIEXEC, "-n", "2", sys.executable, script, "run", rig.study]
    with rig.held(10, workers=2, arguments=arguments) as job:
        ranks = job.ranks()
        ranks[dead].suspend()
        try:
            ranks[1 - dead].send_signal(signal.SIGUSR2)
            rig.release()
            wait(lambda: not is_alive(ranks[1 - dead].pid))
            assert dead == 0 or job.wait(PATIENCE) == 0
        finally:
            with suppress(psutil.NoSuchProcess):
                ranks[dead].kill()
        job.wait(PATIENCE)
    assert f"rank {dead} has stopped answering" in job.printed()
    assert dead == 0 or (rig.results()["runs"]["failed"] == 0 and "Results:" in job.printed())
