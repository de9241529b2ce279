"""Two namespaces, joined by two cables, stand in for two hosts: dask's addresses and TLS are really used."""

import re
import shlex
import sys

import pytest
from farm.rig import PATIENCE, Rig, started, wait
from support import BIN, PARREL, write

pytestmark = pytest.mark.cluster

# On the second host it waits at the gate, so the test can look at a cluster that is at work.
MODEL = """
import socket, time
from pathlib import Path

def solve(a, b):
    here = Path(__file__).parent
    if socket.gethostname() == "10.77.1.2":
        (here / "second host").touch()
        while (here / "gate").exists():
            time.sleep(0.05)
    return {"y": a + 0.1 * b * b}
"""
KEYLESS_CLIENT = """
import sys
from distributed import Client, Security
for address, security in ((sys.argv[1].replace("tls", "tcp"), None), (sys.argv[1], Security.temporary())):
    try:
        Client(address, security=security, timeout=2)
    except OSError:
        print("refused")
"""


def across(hosts, folder):
    """hydra, with a stand-in for ssh that enters the second host."""
    ssh = write(folder / "ssh", f'#!/bin/sh\nshift 2\nexec {shlex.join(hosts[1].enter)} sh -c "$*"\n')
    ssh.chmod(0o755)
    launch = ["-launcher", "ssh", "-launcher-exec", ssh, "-hosts", "10.77.1.1,10.77.1.2", "-n", "2"]
    return [*hosts[0].enter, BIN / "mpiexec.hydra", *launch, *PARREL, "run"]


@pytest.mark.parametrize(("interface", "network"), [("", "10.77.2"), ("eth0", "10.77.1")])
def test_dask_spans_the_hosts_and_admits_nobody_else(hosts, tmp_path, interface, network):
    first, second = hosts
    rig = Rig(tmp_path, model="vectorized = true", analysis='method = "monte_carlo"\nsamples = 5e6')
    write(tmp_path / "model.py", MODEL)
    write(tmp_path / "gate", "")
    environment = first.environment | {"PARREL_INTERFACE": interface}
    with started([*across(hosts, tmp_path), rig.study], tmp_path / "printed", env=environment) as job:
        wait(lambda: (tmp_path / "second host").exists() or job.poll() is not None)
        assert job.poll() is None, job.printed()
        address = re.search(r"dask scheduler at (\S+)", (rig.out / "parrel.log").read_text())[1]
        assert address.startswith(f"tls://{network}.1:")
        assert address.removeprefix("tls://") in second.run("ss", "-Htn", "state", "established").stdout
        assert second.run(sys.executable, "-c", KEYLESS_CLIENT, address).stdout.split() == ["refused"] * 2
        rig.release()
        assert job.wait(PATIENCE) == 0, job.printed()
    assert rig.results()["analyses"] == rig.run(out=tmp_path / "local")["analyses"]


def test_both_hosts_solve_and_a_wrong_interface_is_named(hosts, tmp_path):
    rig = Rig(tmp_path, analysis='method = "srsm"\nsamples = 5e6')
    environment = hosts[0].environment | {"PARREL_INTERFACE": "eth9"}
    with rig.held(4, workers=2, arguments=[*across(hosts, tmp_path), rig.study], env=environment) as job:
        assert job.end_by(rig.release) == 2
    assert "set PARREL_INTERFACE" in job.printed() and rig.status()["done"] == len(rig.ledger("done"))
