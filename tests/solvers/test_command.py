"""The `command` solver, and through it what all external solvers share."""

import errno
import math
import os
import shutil
import threading
from contextlib import closing
from pathlib import Path

import pytest
from solvers.harness import (
    answer,
    as_points,
    is_alive,
    model_of,
    scope_of,
    script,
    solve,
    solve_all,
    wait_until,
)
from support import write

from parrel.errors import InputError, ParrelError, Stopped
from parrel.stopping import Stop

PRINTED = 'y = { file = "stdout" }'


def build(folder, body='echo "$1"', keys="", responses=PRINTED):
    script(folder / "run.sh", body + "\n")
    return model_of(folder, f'solver = "command"\ncommand = ["./run.sh", "{{{{ x }}}}"]\n{keys}', responses)


def kept(out):
    return sorted(path.name.split("-")[0] for path in (out / "runs").glob("*"))


def test_arguments_stay_text_and_only_used_names_count(tmp_path):
    write(tmp_path / "model.sh", 'test "$2" = "; \\$(false) *" && cat in.txt data/k.txt && echo "$1"\n')
    write(tmp_path / "in.tmpl", "{{ 2 * x }}\n")
    write(tmp_path / "data/k.txt", "7\n")
    keys = """
        solver = "command"
        command = ["sh", "model.sh", "n={{ n }}", "; $(false) *"]
        templates = { "in.txt" = "in.tmpl" }
        files = ["data"]
    """
    responses = "\n".join(f'r{row} = {{ file = "stdout", row = {row} }}' for row in (1, 2, 3))
    model = model_of(tmp_path, keys, responses, scope_of("unused", "x", n=4))
    assert model.scope.variables == ("x",)
    assert list(answer(model, tmp_path, 0.1).values()) == [0.2, 7, 4]


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("echo 1; echo 'Error: no mesh' >&2; seq 100 >&2; exit 3", "exit status 3"),
        ("echo 1; kill -SEGV $$", "killed by SIGSEGV"),
        ("true", "there is no number"),
        ("echo NaN 5", "is nan"),
        ("echo 11", "outside its bounds"),
    ],
)
def test_failed_runs_keep_their_folder_and_say_why(tmp_path, body, reason):
    outcome = solve(build(tmp_path, body, responses='y = { file = "stdout", max = 10 }'), tmp_path, 0.25)
    assert reason in outcome.reason
    assert "x = 0.25" in (tmp_path / outcome.folder / "parrel-run.txt").read_text()
    assert ("Error: no mesh" in outcome.log) == ("no mesh" in body)


@pytest.mark.parametrize(
    ("keep", "expected"), [("failed", ["failed"] * 2), ("none", []), ("all", ["failed"] * 2 + ["ok"] * 2)]
)
def test_every_attempt_has_a_fresh_folder(tmp_path, monkeypatch, keep, expected):
    monkeypatch.setenv("NODE_DISK", str(tmp_path / "node"))
    body = 'test ! -e mark && touch mark && test "$1" = 1.0 && pwd | grep -c /node/work/'
    model = build(tmp_path, body, f'keep = "{keep}"\nscratch = "${{NODE_DISK}}/work"')
    for _ in range(2):
        assert [outcome.values for outcome in solve_all(model, tmp_path, [2, 1])] == [{}, {"y": 1}]
    assert kept(tmp_path) == expected
    assert not list((tmp_path / "node/work").iterdir())
    monkeypatch.delenv("NODE_DISK")
    with pytest.raises(InputError, match="NODE_DISK is not set"):
        solve(model, tmp_path)


def test_an_old_output_beside_the_study_is_not_read(tmp_path):
    write(tmp_path / "out.txt", "42")
    keys, responses = 'solver = "command"\ncommand = ["true", "out.txt"]\n', 'y = { file = "out.txt" }'
    assert "did not write" in solve(model_of(tmp_path, keys, responses), tmp_path).reason
    with pytest.raises(InputError, match="old result"):
        model_of(tmp_path, keys + 'files = ["out.txt"]', responses)


def test_a_timeout_ends_the_children_too(tmp_path):
    model = build(tmp_path, "setsid sleep 600 & echo $! > child; sleep 600", "timeout = 0.5")
    with closing(model.runner(tmp_path, Stop())) as runner:
        (outcome,) = runner.solve(as_points(model, [1]), math.inf)
        child = int((tmp_path / outcome.folder / "child").read_text())
        wait_until(lambda: not is_alive(child))
    assert "timed out after 0.5 s" in outcome.reason


@pytest.mark.parametrize("ending", ["sleep 600", "kill -TERM $$", "exit 138"])
def test_a_run_that_a_stop_cuts_off_is_not_a_failure(tmp_path, ending):
    model, stop = build(tmp_path, f"touch '{tmp_path}/started'; {ending}"), Stop()

    def stop_a_moment_later():
        wait_until((tmp_path / "started").exists)
        threading.Timer(0.1, stop.request, ["test"]).start()

    threading.Thread(target=stop_a_moment_later).start()
    with pytest.raises(Stopped):
        solve_all(model, tmp_path, [1], stop)
    assert kept(tmp_path) == []


def test_the_rest_is_left_after_the_deadline(tmp_path):
    model = build(tmp_path)
    with closing(model.runner(tmp_path, Stop())) as runner:
        assert len(list(runner.solve(as_points(model, [1, 2, 3]), 0))) == 1


@pytest.mark.parametrize("body", ["exit 1", "printf 1.2"])
def test_a_full_disk_is_neither_a_failed_run_nor_a_good_one(tmp_path, monkeypatch, body):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    model = build(tmp_path, body)
    monkeypatch.setattr("parrel.solvers.external.workspace.write_file", refuse)
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result((4096, 4096, 9, 0, 0, 9, 9, 9, 0, 255)))
    with pytest.raises(ParrelError, match="free some space"):
        solve(model, tmp_path)
    assert kept(tmp_path) == []


def test_a_solver_that_meets_a_full_disk_is_believed(tmp_path):
    with pytest.raises(ParrelError, match="free some space"):
        solve(build(tmp_path, "LC_ALL=C cat stdout /dev/zero > /dev/full"), tmp_path)


def test_the_solvers_environment(tmp_path, monkeypatch):
    for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_JOB_ID", "SLURM_CONF", "OMP_NUM_THREADS"):
        monkeypatch.setenv(name, "9")
    body = 'echo "$PMI_RANK$OMPI_COMM_WORLD_RANK$SLURM_JOB_ID$SLURM_CONF$OMP_NUM_THREADS$CCX_NPROC_RESULTS$MINE"'
    model = build(tmp_path, body, 'cores = 2\nkeep_env = ["SLURM_C*"]\nenv = { MINE = 5 }')
    assert answer(model, tmp_path) == {"y": 9225}


def test_edits_during_a_study_never_reach_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr("parrel.solvers.external.inputs.HELD_BYTES", 5)
    small, large = write(tmp_path / "small", "1"), write(tmp_path / "large", "2345678")
    model = build(tmp_path, "cat small large", 'files = ["small", "large"]')
    small.write_text("9")
    (tmp_path / "run.sh").touch()
    assert answer(model, tmp_path) == {"y": 12345678}
    large.write_text("0000000")
    with pytest.raises(InputError, match="large was changed"):
        solve(model, tmp_path)


def test_a_script_that_changes_during_its_run_gives_no_result(tmp_path):
    with pytest.raises(InputError, match=r"run\.sh was changed"):
        solve(build(tmp_path, 'echo 1; echo "#" >> "$0"'), tmp_path)


def test_the_fingerprint_follows_the_model_and_nothing_else(tmp_path):
    def fingerprint(folder, keys="", response="", env="1"):
        text = f'solver = "command"\ncommand = ["{folder}/run.sh", "{folder}/lib.sh", "b.sh"]\n'
        text += f"env = {{ A = {env} }}\n"
        return model_of(
            folder, f'{text}templates = ["t"]\nfiles = ["f"]\n{keys}', f'y = {{ file = "o"{response} }}'
        ).fingerprint

    for name in ("run.sh", "lib.sh", "b.sh", "t", "f"):
        script(tmp_path / "a" / name, "true")
    first, moved = fingerprint(tmp_path / "a"), shutil.move(tmp_path / "a", tmp_path / "b")
    neutral = 'timeout = 5\nretries = 2\nkeep = "all"\nscratch = "s"\ncores = 4\nmax_parallel = 1'
    assert fingerprint(moved, neutral, ', min = 0, unit = "m"') == first
    for name in ("run.sh", "lib.sh", "b.sh", "t", "f"):
        script(moved / name, "false")
    changed = dict(fingerprint(moved, response=", row = 2", env="2").items() - first.items())
    assert changed.keys() == {
        "script run.sh",
        "script lib.sh",
        "script b.sh",
        "template t",
        "file f",
        "env A",
        "response y",
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('command = "sh run.sh"', "expected a list"),
        ('command = ["sh run.sh"]', "each word its own item"),
        ('command = ["no-such-solver"]', "not found on PATH"),
        ('command = ["./plain.txt"]', "chmod"),
        ('command = ["./windows.sh"]', "Windows line ends"),
        ('command = ["echo", "{{ z }}"]', r"command\[2\].*unknown name 'z'"),
        ('command = ["true"]\ntemplates = ["plian.txt"]', "did you mean 'plain.txt'"),
        ('command = ["true"]\nfiles = ["plain.txt", "./plain.txt"]', "two files"),
        ('command = ["true"]\nfiles = { "../up" = "plain.txt" }', "inside the run's own folder"),
        ('command = ["true"]\nfiles = ["."]', "holds the study itself"),
        ('command = ["true"]\ntimeuot = 3', "did you mean 'timeout'"),
    ],
)
def test_mistakes_are_found_before_anything_starts(tmp_path, keys, message):
    write(tmp_path / "plain.txt", "")
    script(tmp_path / "windows.sh", "").write_bytes(b"#!/bin/sh\r\n")
    with pytest.raises(InputError, match=f"study.toml: model.*{message}"):
        model_of(tmp_path, f'solver = "command"\n{keys}', PRINTED)


def test_scratch_is_cleared_of_this_studys_dead_jobs_only(tmp_path):
    model = build(tmp_path, "pwd >&2; echo 1", 'scratch = "scratch"\nkeep = "all"')
    home = Path((tmp_path / solve(model, tmp_path).folder / "stderr").read_text().strip()).parent
    _, owner, pid, rest = home.name.split("-", 3)
    beyond_any_pid = 2**23
    stay = {f"running-{owner}-{pid}-{rest}", f"running-00000000-{beyond_any_pid}-{rest}"}
    for name in (*stay, f"running-{owner}-{beyond_any_pid}-{rest}"):
        (tmp_path / "scratch" / name).mkdir()
    solve(model, tmp_path)
    assert set(os.listdir(tmp_path / "scratch")) == stay
