"""`parrel submit` and `parrel batch`, against stand-ins for SLURM's commands. tests/cluster has the real ones."""

import os
import signal
import subprocess
import sys

import pytest
from farm.rig import PATIENCE, Rig, started
from support import BIN, CONFIGS, ROOT, command, write
from typer.testing import CliRunner

import parrel
from parrel.cli.app import app
from parrel.slurm import commands, launcher

STAND_INS = {
    "sbatch": 'echo "4711;cluster"',
    "srun": 'echo "MPI plugin types are..."; echo "$PLUGINS"',
    "squeue": 'if [ -s "$BUSY" ]; then sed -i 1d "$BUSY"; exit 1; fi; '
    'case "$*" in *%T*) echo "${STATE:-RUNNING}";; *) echo "${LEFT:-1-00:00:00}";; esac',
    "scontrol": 'echo "JobId=4711 PreemptTime=${PREEMPTED:-None}"',
    "mpiexec.openmpi": 'echo "mpiexec (OpenRTE) 4.1.4"',
}


@pytest.fixture(autouse=True)
def slurm(tmp_path, monkeypatch):
    """Gives what the stand-ins were asked."""
    calls = write(tmp_path / "bin" / "calls", "")
    for name, body in STAND_INS.items():
        write(tmp_path / "bin" / name, f'#!/bin/sh\necho {name} "$@" >> "{calls}"\n{body}\n').chmod(0o755)
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("PATH", f"{calls.parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PLUGINS", "pmi2 pmix")
    monkeypatch.setattr(launcher, "library_version", lambda: "MPICH Version: 5.0")
    return calls.read_text


def submit(rig, *flags):
    result = CliRunner().invoke(app, ["submit", str(rig.study), *flags], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_flags_override_the_table_and_a_dry_run_leaves_nothing(tmp_path, slurm):
    keys = 'tasks = 8, time = "90 min", partition = "long", account = "p1", mem = "4 GB", options = "--exclusive"'
    rig = Rig(tmp_path, head=f"slurm = {{ {keys} }}", model="cores = 2")
    lines = submit(rig, "--dry-run", "-p", "short", "--option=--gres=gpu:1").splitlines()
    wanted = "ntasks=8 cpus-per-task=2 time=01:30:00 partition=short account=p1 mem=4G exclusive gres=gpu:1"
    for option in f"{wanted} signal=B:USR1@270 requeue open-mode=append".split():
        assert f"#SBATCH --{option}" in lines
    assert lines[-1].split() == [
        "--",
        "srun",
        "--kill-on-bad-exit=1",
        "--export=ALL",
        "--cpus-per-task=2",
        "--mpi=pmi2",
    ]
    assert not rig.out.exists() and "sbatch" not in slurm()


def test_submitting_keeps_the_script_and_status_knows(tmp_path, slurm):
    rig = Rig(tmp_path)
    assert "Submitted job 4711" in submit(rig)
    assert f"sbatch --parsable {rig.out}/job.sbatch" in slurm()
    assert (rig.out / "job.sbatch").read_text() == submit(rig, "--dry-run")
    assert rig.status()["state"] == "submitted"
    write(tmp_path / "bin" / "sbatch", "#!/bin/sh\necho 'invalid partition' >&2; exit 1")
    with pytest.raises(parrel.InputError, match="invalid partition"):
        submit(rig)


def test_users_text_stays_text(tmp_path, monkeypatch):
    rig = Rig(tmp_path / 'it\'s $(touch x) `touch y` 100%j "a" #b', head='slurm.setup = "export GREETING=hello"')
    echo = write(tmp_path / "echo", '#!/bin/sh\nprintf "%s\\n" "$GREETING" "$@"\n')
    echo.chmod(0o755)
    monkeypatch.setattr("parrel.slurm.script.PARREL", (str(echo),))
    script = submit(rig, "--dry-run", "--name", 'a "b" \\ #c', "--launcher", "srun '--comment=a; b'")
    assert (
        '#SBATCH --job-name="a \\"b\\" \\\\ #c"\n' in script and '100%%j \\"a\\" #b/study.out/slurm-%j.log"' in script
    )
    words = subprocess.check_output(["bash", "-c", script], cwd=tmp_path, text=True).splitlines()
    assert words[:4] == ["hello", "batch", str(rig.study), f"--out={rig.out}"] and words[-1] == "--comment=a; b"
    assert not (tmp_path / "x").exists() and not (tmp_path / "y").exists()


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        ("taks = 4", [], "study.toml: slurm: unknown key 'taks'; did you mean 'tasks'"),
        ("time = 60", [], "slurm.time: SLURM would read 60 as minutes"),
        ('account = "a\\nrm x"', [], "slurm.account: expected one line"),
        ('options = ["--array=1-9"]', [], r"slurm.options\[1\]: --array cannot be given"),
        ('options = ["-N 2"]', [], "one long option"),
        ('time = "10 min", margin = "6 min"', [], "less than half"),
        ("tasks = 9, nodes = 2, tasks_per_node = 4", [], "do not fit"),
        ('nodes = 2, launcher = "none"', [], "one node only"),
        ('memory = "1G"', ["--memory-per-core=1G"], "not both"),
        ("", ["--time=soon"], "^--time: expected a duration"),
        ("", ["--tasks=0"], "^--tasks: must be"),
        ("", ["--launcher=srun 'a"], "^--launcher: No closing quotation"),
        ("", ["--out=a\nb"], "control character"),
        ("", ["--only=nothing"], "no analysis 'nothing'"),
    ],
)
def test_mistakes_are_found_before_anything_is_submitted(tmp_path, slurm, table, flags, message):
    with pytest.raises(parrel.InputError, match=message):
        submit(Rig(tmp_path, head=f"slurm = {{ {table} }}"), *flags)
    assert "sbatch" not in slurm()


def test_the_whole_study_is_validated_first(tmp_path, slurm):
    with pytest.raises(parrel.InputError, match="did you mean 'samples'"):
        submit(Rig(tmp_path, analysis='method = "monte_carlo"\nsampels = 3'))
    assert "sbatch" not in slurm()


@pytest.mark.parametrize(
    ("library", "plugins", "ending"),
    [
        ("Open MPI v4.1.4, package: Debian", "pmi2 pmix", "--mpi=pmix"),
        ("Open MPI v4.1.4, package: Debian", "pmi2", "-n 4 --bind-to none"),
        ("MPI VERSION : CRAY MPICH version 8", "cray_shasta", "--cpus-per-task=1"),
        (None, "pmi2", "-- none"),
    ],
)
def test_the_launcher_suits_the_library(tmp_path, monkeypatch, library, plugins, ending):
    monkeypatch.setattr(launcher, "library_version", lambda: library)
    monkeypatch.setenv("PLUGINS", plugins)
    script = submit(Rig(tmp_path), "--dry-run", "-n4")
    assert script.rstrip().endswith(ending) and ("--nodes=1" in script) == (library is None)


def in_job(**variables):
    return os.environ | {"SLURM_JOB_ID": "4711", "SLURM_NTASKS": "1", **variables}


@pytest.mark.parametrize(
    ("runs", "number", "variables", "verdict"),
    [
        (5, signal.SIGUSR1, {}, "requeues itself"),
        (0, signal.SIGUSR1, {}, "finished no run"),
        (5, signal.SIGUSR1, {"SLURM_RESTART_COUNT": "20"}, "requeued 20 times"),
        (5, signal.SIGUSR1, {"STATE": "COMPLETING"}, "was cancelled"),
        (5, signal.SIGTERM, {}, "SIGTERM was received"),
        (0, signal.SIGTERM, {"PREEMPTED": "2030-01-01T00:00:00"}, "requeues itself"),
    ],
)
def test_a_job_requeues_itself_only_when_that_is_of_use(tmp_path, slurm, runs, number, variables, verdict):
    rig = Rig(tmp_path)
    script = write(tmp_path / "job.sbatch", submit(rig, "--dry-run"))
    with rig.held(runs, arguments=["bash", script], env=in_job(**variables)) as job:
        assert job.end_by(lambda: job.send_signal(number)) == 75
    assert verdict in job.printed() and ("scontrol requeue 4711" in slurm()) == (verdict == "requeues itself")


def test_a_controller_that_fails_for_a_moment_is_asked_again(tmp_path, monkeypatch):
    monkeypatch.setenv("BUSY", str(write(tmp_path / "busy", "no answer\n" * 6)))
    monkeypatch.setattr(commands, "_FIRST_PAUSE", 0.001)
    assert commands.job_state("4711", PATIENCE) == "RUNNING"


def test_the_studys_settings_win_over_the_shells(tmp_path, monkeypatch):
    write(tmp_path / "bin" / "sbatch", f"#!/bin/sh\nenv > {tmp_path}/seen; echo 4711")
    kept = {"SBATCH_ACCOUNT", "SLURM_CONF"}
    dropped = {"SBATCH_PARTITION", "SBATCH_TIMELIMIT", "SBATCH_MEM_PER_CPU", "SLURM_JOB_ID", "SLURM_CPU_BIND"}
    for name in kept | dropped:
        monkeypatch.setenv(name, "1")
    submit(Rig(tmp_path), "--partition=long", "--time=1h", "--memory=1G")
    assert {line.partition("=")[0] for line in (tmp_path / "seen").read_text().splitlines()} & (kept | dropped) == kept


@pytest.mark.parametrize("example", ["calculix", "ansys"])
def test_a_solver_may_come_from_the_set_up_lines(tmp_path, monkeypatch, example):
    rig = Rig(tmp_path)
    write(rig.study, f'extends = "{CONFIGS}/portal_frame/{example}.toml"')
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    assert "module load solver" in submit(rig, "--dry-run", "--setup=module load solver")
    with pytest.raises(parrel.InputError, match="not found"):
        submit(rig, "--dry-run")
    with pytest.raises(parrel.InputError, match="no analysis 'nothing'"):
        submit(rig, "--dry-run", "--setup=module load solver", "--only=nothing")


def test_a_study_that_ignores_its_time_limit_is_ended_within_the_margin(tmp_path):
    deaf = [sys.executable, "-c", "import time; time.sleep(600)"]
    with started(command("batch", Rig(tmp_path).study, "--", *deaf), tmp_path / "log", env=in_job(LEFT="0:02")) as job:
        assert job.wait(PATIENCE) == 75
    assert "--time-limit=1.0" in job.printed() and "has not stopped in time" in job.printed()


@pytest.mark.parametrize(("name", "plugin"), [("mpich", "pmi2"), ("openmpi", "pmix")])
def test_the_shipped_scripts_start_their_launcher(tmp_path, slurm, name, plugin):
    rig, environment = Rig(tmp_path), in_job(PATH=f"{os.environ['PATH']}:{BIN}")
    subprocess.run(["bash", ROOT / "slurm" / f"{name}.sbatch", rig.study], env=environment, check=True)
    assert f"srun --mpi={plugin} --kill-on-bad-exit=1" in slurm() and f"parrel run {rig.study}" in slurm()
