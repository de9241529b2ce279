"""No solver, nor a child of one, outlives its rank."""

import os
import subprocess
import sys

import pytest
from solvers.harness import is_alive, wait_until

from parrel.solvers.process.group import ProcessGroup, died_of_stop, wait_for
from parrel.stopping import Stop

# One child stays in the group without the mark, one leaves it, and all ignore SIGTERM.
FAMILY = "trap '' TERM; env -i sleep 600 & a=$!; setsid sleep 600 & echo $$ $a $!; wait"
RANK = """
import os, subprocess, sys, time
from pathlib import Path
from parrel.solvers.process.group import ProcessGroup
group = ProcessGroup(litter=Path(sys.argv[2]))
env = group.marked(os.environ)
group.start(lambda leader: subprocess.Popen(sys.argv[1], shell=True, env=env, process_group=leader))
time.sleep(600)
"""


def start(group, command):
    options = {"shell": True, "env": group.marked(os.environ), "stdout": subprocess.PIPE}
    return group.start(lambda leader: subprocess.Popen(command, process_group=leader, **options))


def family_of(process):
    pids = [int(word) for word in process.stdout.readline().split()]
    assert len(pids) == 3 and all(map(is_alive, pids))
    return pids


def test_sigkill_of_the_rank_ends_every_descendant_and_removes_its_folder(tmp_path):
    litter = tmp_path / "running a"
    litter.mkdir()
    with subprocess.Popen([sys.executable, "-c", RANK, FAMILY, litter], stdout=subprocess.PIPE) as rank:
        pids = family_of(rank)
        rank.kill()
    wait_until(lambda: not any(map(is_alive, pids)) and not litter.exists())


@pytest.mark.parametrize("guardian_dies_first", [False, True])
def test_kill_spares_other_groups_and_leaves_the_group_usable(tmp_path, guardian_dies_first):
    group, other = ProcessGroup(litter=tmp_path), ProcessGroup()
    with start(other, "sleep 600") as bystander, start(group, FAMILY) as process:
        pids = family_of(process)
        if guardian_dies_first:
            guardian = os.getpgid(process.pid)
            os.kill(guardian, 9)
            wait_until(lambda: not is_alive(guardian))
        group.kill()
        wait_until(lambda: not any(map(is_alive, pids)))
        survived = bystander.poll() is None
        other.close()
    with start(group, "exit 3") as process:
        assert wait_for(process, None, Stop()) == 3
    group.close()
    assert survived and tmp_path.exists()


def test_waiting_without_pidfd(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    group = ProcessGroup()
    with start(group, "exit 4") as quick, start(group, "sleep 600") as slow:
        statuses = wait_for(quick, None, Stop()), wait_for(slow, 0.05, Stop())
        group.close()
    assert statuses == (4, None)


def test_a_signal_means_a_stop_only_if_one_follows(monkeypatch):
    assert died_of_stop(-15, Stop(time_limit=0.1))
    assert died_of_stop(128 + 10, Stop(time_limit=0.1))
    assert not died_of_stop(0, Stop(time_limit=0))
    assert not died_of_stop(-11, Stop())
    monkeypatch.setattr("parrel.solvers.process.group.STOP_GRACE_SECONDS", 0.01)
    assert not died_of_stop(-9, Stop())
