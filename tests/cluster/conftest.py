"""A real SLURM of one node, and two hosts, each in network namespaces of their own."""

import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest
from cluster.namespace import Namespace
from farm.rig import wait

SLURM_CONF = """
ClusterName=parrel
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MpiDefault=none
ReturnToService=2
KillWait=10
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
PartitionName=debug Nodes=ALL Default=YES State=UP PriorityTier=1 GraceTime=120
PartitionName=urgent Nodes=ALL State=UP PriorityTier=2
"""


@pytest.fixture(scope="session")
def slurm():
    """The namespace in which SLURM's commands work."""
    with ExitStack() as stack:
        # Not pytest's folder, whose path can be too long for a socket.
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="parrel-slurm-")))
        node, stub = (stack.enter_context(Namespace(name)) for name in ("localhost", "stub"))
        # With loopback alone, SLURM resolves no address and Open MPI finds no interface.
        node.join(stub, "eth0", "10.77.0")
        (state / "spool").mkdir()
        (state / "slurm.conf").write_text(SLURM_CONF.format(state=state))
        node.environment["SLURM_CONF"] = str(state / "slurm.conf")

        def daemon(name, *options):
            log = stack.enter_context((state / f"{name}.out").open("w"))
            process = subprocess.Popen([*node.enter, name, *options], env=node.environment, stdout=log, stderr=log)
            stack.enter_context(process)
            stack.callback(process.terminate)
            return process

        node.run("mungekey", "--create", f"--keyfile={state}/munge.key")
        files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemons = [daemon("munged", "--foreground", "--force", f"--socket={state}/munge.socket", *files)]
        wait((state / "munge.socket").exists)
        daemons += [daemon("slurmctld", "-D"), daemon("slurmd", "-D")]

        def ready():
            assert all(one.poll() is None for one in daemons), [log.read_text() for log in state.glob("*.out")]
            return node.run("sinfo", "-h", "-o%t", check=False).stdout.strip() == "idle"

        wait(ready)
        try:
            yield node
        finally:
            cancel_all(node)


def cancel_all(node):
    node.run("scancel", "--partition=debug,urgent")
    wait(lambda: not node.run("squeue", "-h").stdout)


@pytest.fixture
def node(slurm):
    yield slurm
    cancel_all(slurm)


@pytest.fixture
def hosts():
    with Namespace("10.77.1.1") as first, Namespace("10.77.1.2") as second:
        first.join(second, "eth0", "10.77.1")
        first.join(second, "ib0", "10.77.2")
        yield first, second
