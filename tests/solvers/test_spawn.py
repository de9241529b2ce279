"""The surroundings in which a solver starts."""

import errno
import os
import signal
from contextlib import closing
from functools import partial

import pytest
from solvers.harness import script

from parrel.solvers.process import spawn
from parrel.solvers.process.group import ProcessGroup


@pytest.fixture
def start(tmp_path):
    with closing(ProcessGroup()) as group:

        def started(*argv, streams=("out", "err")):
            environment = group.marked({"PATH": os.defpath, "PWD": "/", "WORD": "σ = 1 \udcff"})
            return group.start(partial(spawn.Spawner(environment, streams).start, argv, str(tmp_path)))

        yield started


def test_folder_arguments_environment_and_streams(start, tmp_path):
    script(tmp_path / "solver", 'cat; printf "%s|" "$@" "$WORD"; pwd -P >&2; exit 7')
    assert start("./solver", "a b", "", "$x").wait() == 7
    assert (tmp_path / "out").read_bytes() == "a b||$x|σ = 1 ".encode() + b"\xff|"
    assert (tmp_path / "err").read_text() == f"{tmp_path.resolve()}\n"
    assert start("/usr/bin/env", streams=["env"]).wait() == 0
    assert [line for line in (tmp_path / "env").read_bytes().split() if b"PWD" in line] == [b"PWD=" + bytes(tmp_path)]
    assert start("/bin/sh", "-c", "echo 1; echo 2 >&2; echo 3", streams=["both"]).wait() == 0
    assert (tmp_path / "both").read_text() == "1\n2\n3\n"


def test_no_file_of_the_rank_is_inherited(start, tmp_path):
    with open(tmp_path / "held", "w") as held:
        os.set_inheritable(held.fileno(), True)
        assert start("/bin/sh", "-c", f"test -e /dev/fd/{held.fileno()}").wait() == 1


@pytest.mark.parametrize("number", [signal.SIGPIPE, signal.SIGXFSZ])
def test_signals_that_python_ignores_reach_the_solver(start, number):
    assert start("/bin/sh", "-c", f"ulimit -c 0; kill -{int(number)} $$").wait() == -number


def test_a_solver_is_in_the_group_and_can_be_killed(start):
    process = start("/bin/sleep", "600")
    assert process.poll() is None and os.getpgid(process.pid) not in (process.pid, os.getpgrp())
    process.kill()
    assert process.wait() == process.poll() == process.returncode == -signal.SIGKILL


def test_what_cannot_be_started(start, tmp_path):
    (tmp_path / "plain").write_text("echo")
    (tmp_path / "headless").write_text("echo")
    (tmp_path / "headless").chmod(0o755)
    for name, number in (("missing", errno.ENOENT), ("plain", errno.EACCES), ("headless", errno.ENOEXEC)):
        with pytest.raises(OSError) as raised:
            start(f"./{name}")
        assert raised.value.errno == number
    with pytest.raises(ValueError, match="null byte"):
        start("/bin/echo", "a\0b")
