"""The farm without a launcher, and how a launcher is recognised."""

import os
import resource
import subprocess
import sys
import threading
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from farm.rig import PATIENCE, Rig
from support import PARREL

from parrel.errors import InputError
from parrel.farm.hosts import Host, choose_addresses
from parrel.farm.launch import is_launched
from parrel.farm.silence import AttentiveClock
from parrel.farm.slot import Mailbox
from parrel.parallel.certificate import job_security
from parrel.solvers.process.environment import solver_environment


def test_local_workers_need_no_mpi_library_but_a_launched_job_says_that_it_does(tmp_path):
    rig = Rig(tmp_path)
    without_mpi = os.environ | {"MPI4PY_LIBMPI": str(tmp_path / "no-libmpi.so")}
    with rig.held(10, workers=2, env=without_mpi) as job:
        assert job.end_by(rig.release) == 0
    launched = rig.cli(env=without_mpi | {"PMI_SIZE": "2", "PMI_RANK": "0"})
    assert launched.returncode == 2 and "no MPI library can be loaded" in launched.stderr


def test_plain_srun_is_refused_once_with_the_fix(tmp_path):
    rig = Rig(tmp_path)
    first, second = (rig.cli(env=os.environ | {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": rank}) for rank in "01")
    assert first.returncode == 2 and "srun --mpi=pmi2" in first.stderr
    assert second.stderr == "" and not rig.out.exists()


@pytest.mark.parametrize(
    ("variables", "launched"),
    [
        ({"SLURM_NTASKS": "8"}, False),
        ({"SLURM_STEP_NUM_TASKS": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000"}, False),
        ({"SLURM_STEP_NUM_TASKS": "8"}, True),
        ({"SLURM_STEP_NUM_TASKS": "1", "PMI_SIZE": "8"}, True),
        ({"OMPI_COMM_WORLD_SIZE": "1"}, True),
        ({"PMIX_RANK": "0"}, True),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "4000"}, False),
        ({"PMI_SIZE": "8", "PMI_JOBID": "7.0", "SLURM_PTY_PORT": "4000"}, False),
        ({"PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "SLURM_PTY_PORT": "4000"}, True),
    ],
)
def test_what_counts_as_launched(monkeypatch, variables, launched):
    monkeypatch.setattr(os, "environ", variables)
    assert is_launched() == launched


def test_cores_reach_the_solver_and_keep_the_stored_runs(tmp_path):
    rig = Rig(tmp_path, body='assert os.environ["OMP_NUM_THREADS"] == "3"')
    assert rig.cli("--cores=3").returncode == 0
    assert rig.run()["runs"] == {"new": 0, "reused": 60, "failed": 0}


def test_other_schedulers_variables_do_not_reach_the_solver(monkeypatch):
    hidden = ("PBS_NODEFILE", "LSB_HOSTS", "PE_HOSTFILE", "NSLOTS", "PALS_RANKID", "I_MPI_PIN")
    monkeypatch.setattr(os, "environ", dict.fromkeys((*hidden, "I_MPI_ROOT", "LSB_JOBID"), "1"))
    assert solver_environment(1, keep=["LSB_JOBID"]).keys() & os.environ.keys() == {"I_MPI_ROOT", "LSB_JOBID"}


def test_the_limit_on_open_files_is_raised_or_named(tmp_path):
    rig = Rig(tmp_path, analysis='method = "monte_carlo"\nsamples = 8')

    def run(hard):
        return rig.cli("--workers=8", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (30, hard)))

    refused = run(150)
    assert refused.returncode == 2 and "use --workers 4" in refused.stderr
    assert run(1000).returncode in (0, 3) and rig.results()["runs"] == {"new": 8, "reused": 0, "failed": 0}


def test_dasks_certificate_suits_a_host_whose_clock_lags():
    certificate = x509.load_pem_x509_certificate(job_security().tls_ca_file.encode())
    assert certificate.not_valid_before_utc < datetime.now(UTC) - timedelta(days=30)


def test_help_and_status_load_nothing_heavy(tmp_path):
    rig = Rig(tmp_path)
    rig.run()
    for arguments in (["--help"], ["submit", "--help"], ["status", rig.out]):
        traced = [sys.executable, "-X", "importtime", *PARREL[1:], *arguments]
        lines = subprocess.run(traced, capture_output=True, text=True, check=True).stderr.splitlines()
        loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}
        assert "typer" in loaded and not loaded & {"numba", "dask", "distributed", "matplotlib", "scipy", "mpi4py"}


def test_a_very_short_wait_for_events_always_ends():
    """A rank that is descheduled while it waits must not sleep for ever."""

    def poll():
        for _ in range(20_000):
            mailbox.put((0, "idle", None))
            counts.update([len(mailbox.drain(1e-6)), len(mailbox.drain(1e-6))])

    mailbox, counts = Mailbox(), Counter()
    poller = threading.Thread(target=poll, daemon=True)
    poller.start()
    poller.join(PATIENCE)
    assert counts == {1: 20_000, 0: 20_000}


def test_time_spent_suspended_is_no_silence(monkeypatch):
    moments = iter([0.0, 0.5, 3600.0])
    with monkeypatch.context() as patch:
        patch.setattr("parrel.farm.silence.time", type("Time", (), {"monotonic": lambda: next(moments)}))
        clock = AttentiveClock()
        assert [clock.read(), clock.read()] == [0.5, 1.5]


def host(number, **networks):
    """`networks` maps an interface to the first three parts of its address."""
    interfaces = {name: (f"{net}.{number}", f"{net}.0/24") for name, net in networks.items()}
    return Host(f"node{number}", {"docker0": ("172.17.0.1", "172.17.0.0/16"), **interfaces})


def test_dasks_addresses():
    one, two = (host(number, eth0="10.0.0", ib0="10.1.0") for number in (1, 2))
    assert choose_addresses([one, one]) == ["127.0.0.1"] * 2
    assert choose_addresses([one, two, two]) == ["10.1.0.1", "10.1.0.2", "10.1.0.2"]
    assert choose_addresses([one, two], "eth0") == ["10.0.0.1", "10.0.0.2"]
    assert choose_addresses([one, host(2, eno1="10.0.0")]) == ["10.0.0.1", "10.0.0.2"]
    assert choose_addresses([one, host(2, eth0="10.0.7")]) == ["10.0.0.1", "10.0.7.2"]
    for hosts, interface in (([one, host(2)], None), ([one, two], "eth9")):
        with pytest.raises(InputError, match="PARREL_INTERFACE"):
            choose_addresses(hosts, interface)
