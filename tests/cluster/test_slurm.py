"""Real batch jobs on a real SLURM."""

import re
import shlex
import time

import pytest
from cluster.namespace import OPEN_MPI
from farm.rig import CHAOS, Rig, wait
from solvers.harness import is_alive
from support import BIN, CONFIGS, PARREL, ROOT, results_in, write

import parrel
from parrel.store.status import work_done

pytestmark = pytest.mark.cluster

GATED_CCX = """#!/bin/sh
here=$(dirname "$0")
echo $$ >> "$here/begun"
place=$(grep -nx $$ "$here/begun" | cut -d: -f1)
while [ "$place" -gt "$(cat "$here/gate")" ]; do sleep 0.2; done
ccx "$@" && echo $$ >> "$here/ended"
"""
MPI_SOLVER = """
import sys
from mpi4py import MPI
total = MPI.COMM_WORLD.allreduce(float(sys.argv[1]) / 2)
assert MPI.COMM_WORLD.size == 2
if MPI.COMM_WORLD.rank == 0:
    print(total, file=open("y", "w"))
"""


class SlurmJob:
    def __init__(self, node, study, *flags, env=None):
        self._node = node
        printed = node.run(*PARREL, "submit", study, *flags, env=env, cwd=study.parent.parent).stdout
        self.id = re.search(r"Submitted job (\d+)", printed)[1]
        self._log = study.with_suffix(".out") / f"slurm-{self.id}.log"

    def log(self):
        return self._log.read_text()

    def show(self):
        return self._node.run("scontrol", "show", "job", self.id).stdout

    def __getitem__(self, key):
        return re.search(rf"\b{key}=(\S+)", self.show())[1]

    def settled(self):
        """Its state, once it has ended or is back in the queue."""
        while (state := self["JobState"]) in ("RUNNING", "COMPLETING") or (state, self["Restarts"]) == ("PENDING", "0"):
            time.sleep(0.3)  # every job here has a time limit
        return state

    def warn(self):
        self._node.run("scancel", "--batch", "--signal=USR1", self.id)

    def hurry(self, minutes):
        """A requeued job would wait for two minutes. Started at once, it finds its credential revoked."""
        self._node.run("scontrol", "update", f"JobId={self.id}", f"TimeLimit={minutes}", "StartTime=now+3")


def test_a_calculix_study_finishes_across_two_requeues(node, tmp_path):
    portal = CONFIGS / "portal_frame"
    model = f'model = {{ solver = "calculix", deck = "{portal}/portal.inp", executable = "./gated_ccx" }}'
    slurm = 'slurm = { tasks = 2, time = "1 min" }'
    study = write(tmp_path / "study.toml", f'extends = "{portal}/calculix.toml"\n{model}\n{slurm}')
    write(tmp_path / "gated_ccx", GATED_CCX).chmod(0o755)
    out, gate, begun = tmp_path / "study.out", write(tmp_path / "gate", "10"), write(tmp_path / "begun", "")
    expected = parrel.run(portal / "calculix.toml", out=tmp_path / "undisturbed").to_dict()["analyses"]["chaos"]

    # The first start runs into its limit, and is warned by SLURM itself.
    job = SlurmJob(node, study)
    assert job.settled() == "PENDING", job.log()
    assert work_done(out).runs == 10 and "SIGUSR1 was received" in job.log()
    gate.write_text("22")
    job.hurry(10)
    wait(lambda: work_done(out).runs == 20)
    job.warn()
    assert job.settled() == "PENDING", job.log()
    gate.write_text("1000")
    job.hurry(10)
    wait(lambda: job["JobState"] != "PENDING")
    assert (job.settled(), job["Restarts"], job["ExitCode"]) == ("COMPLETED", "2", "0:0"), job.log()

    results = results_in(out)
    assert results["runs"] == {"new": 20, "reused": 20, "failed": 0} and "MPICH" in results["execution"]["workers"]
    assert results["analyses"]["chaos"]["limit_states"] == expected["limit_states"]
    assert len((tmp_path / "ended").read_text().split()) == 40 and job.log().count("requeues itself") == 2
    assert not any(is_alive(int(pid)) for pid in begun.read_text().split())


def held_job(node, rig, runs, *flags, env=None):
    write(rig.folder / "gate", str(runs))
    job = SlurmJob(node, rig.study, "--tasks=2", "--time=10min", *flags, env=env)
    wait(lambda: len(rig.ledger("held")) == 2 or job["JobState"] == "FAILED")
    assert job["JobState"] == "RUNNING", job.log()
    return job


def test_a_job_without_progress_is_not_requeued_and_odd_names_survive(node, tmp_path):
    rig, name = Rig(tmp_path / 'it\'s 100%j "odd" #1 $HOME'), 'a "b" #c \\ $d'
    job = held_job(node, rig, 0, "--name", name)
    job.warn()
    assert (job.settled(), job["Restarts"], job["ExitCode"]) == ("FAILED", "0", "75:0")
    assert "finished no run" in job.log() and f"JobName={name}\n" in job.show()


def test_a_job_whose_ranks_are_killed_can_be_requeued_under_its_id(node, tmp_path):
    rig = Rig(tmp_path)
    job = held_job(node, rig, 10)
    node.run("scancel", "--signal=KILL", f"{job.id}.0")
    assert (job.settled(), job["Restarts"]) == ("FAILED", "0")
    wait(lambda: rig.status()["state"] == "killed")  # seen from another host, once the heartbeat is stale
    rig.release()
    node.run("scontrol", "requeue", job.id)
    job.hurry(10)
    wait(lambda: job["JobState"] != "PENDING")
    assert job.settled() == "COMPLETED" and rig.results()["runs"]["reused"] > 0, job.log()


def test_a_preempted_job_is_requeued_within_its_grace_time(node, tmp_path):
    rig = Rig(tmp_path)
    job = held_job(node, rig, 10)
    node.run("sbatch", "--partition=urgent", "--ntasks=4", "--output=/dev/null", "--wrap=true")
    assert job.settled() == "PENDING" and "the job is preempted" in job.log(), job.log()
    rig.release()
    job.hurry(10)
    wait(lambda: job["JobState"] != "PENDING")
    assert job.settled() == "COMPLETED" and rig.results()["runs"] == {"new": 50, "reused": 10, "failed": 0}, job.log()


def test_a_solver_that_only_the_set_up_provides_in_a_job_without_the_users_environment(node, tmp_path):
    # The ranks need the variable, as a solver from a module needs its libraries.
    write(tmp_path / "module/site_ccx", '#!/bin/sh\nexec "${REAL_CCX:?}" "$@"\n').chmod(0o755)
    portal = CONFIGS / "portal_frame"
    study = write(tmp_path / "study.toml", f"""
        extends = "{portal}/calculix.toml"
        model = {{ solver = "calculix", deck = "{portal}/portal.inp", executable = "site_ccx" }}
        slurm = {{ tasks = 2, time = "5 min", setup = "export PATH={tmp_path}/module:$PATH REAL_CCX=ccx" }}
    """)  # fmt: skip
    job = SlurmJob(node, study, env={"SBATCH_EXPORT": "NONE", "SBATCH_TIMELIMIT": "77", "SBATCH_NO_REQUEUE": "1"})
    assert (job.settled(), job["TimeLimit"], job["Requeue"]) == ("COMPLETED", "00:05:00", "1"), job.log()
    results = results_in(tmp_path / "study.out")
    assert results["runs"] == {"new": 40, "reused": 0, "failed": 0} and not results["warnings"]


@pytest.mark.parametrize(("plugin", "library"), [("pmix", OPEN_MPI), ("pmi2", {})])
def test_an_interactive_shell_is_no_rank_but_can_start_some(node, tmp_path, plugin, library):
    rig = Rig(tmp_path)
    run = shlex.join([*PARREL, "run", str(rig.study)])
    # Only the first task gets the terminal. The others' shells would find no input, and end.
    typed = f"[ -t 0 ] && {run} --workers=2 && srun --overlap --mpi={plugin} -n2 {run} --out={tmp_path}/ranks; exit 0"
    terminal = [PARREL[0], "-c", "import pty, sys; pty.spawn(sys.argv[1:])"]
    done = node.run(*terminal, "srun", "--pty", f"--mpi={plugin}", "-n2", "--time=1", "bash", "-c", typed, env=library)
    assert rig.results()["execution"]["workers"] == "2 local workers", done.stdout
    assert done.stdout.count("Results:") == 2, done.stdout
    assert "2 MPI ranks" in results_in(tmp_path / "ranks")["execution"]["workers"]


def test_a_cancelled_job_stays_cancelled(node, tmp_path):
    rig = Rig(tmp_path)
    job = held_job(node, rig, 10)
    node.run("scancel", job.id)
    assert (job.settled(), job["Restarts"]) == ("CANCELLED", "0")
    assert rig.status()["failed"] == 0 and "requeues itself" not in job.log()
    rig.release()
    assert rig.run()["runs"]["reused"] >= 8 and not rig.solved_twice()


@pytest.mark.parametrize("launcher", ["auto", "mpiexec.openmpi --bind-to none"])
def test_open_mpi_is_warned_and_finishes(node, tmp_path, launcher):
    rig = Rig(tmp_path / "job", analysis=CHAOS)
    job = held_job(node, rig, 5, f"--launcher={launcher}", *(f"--setup=export {k}={v}" for k, v in OPEN_MPI.items()))
    job.warn()
    assert job.settled() == "PENDING", job.log()
    rig.release()
    job.hurry(10)
    wait(lambda: job["JobState"] != "PENDING")
    assert job.settled() == "COMPLETED", job.log()
    assert "2 MPI ranks (Open MPI" in rig.results()["execution"]["workers"] and not rig.solved_twice()
    assert rig.results()["analyses"] == Rig(tmp_path / "local", analysis=CHAOS).run()["analyses"]


@pytest.mark.parametrize(("name", "vendor"), [("mpich", "MPICH"), ("openmpi", "Open MPI")])
def test_the_shipped_scripts(node, tmp_path, name, vendor):
    rig = Rig(tmp_path)
    node.run("sbatch", "--wait", "--ntasks=2", ROOT / "slurm" / f"{name}.sbatch", rig.study, cwd=tmp_path)
    assert f"2 MPI ranks ({vendor}" in rig.results()["execution"]["workers"]


@pytest.mark.parametrize("library", [{}, OPEN_MPI], ids=["mpich", "openmpi"])
def test_plain_srun_is_refused_with_the_fix(node, tmp_path, library):
    rig = Rig(tmp_path)
    done = node.run("srun", "-n2", *PARREL, "run", rig.study, check=False, env=library)
    assert done.returncode == 2 and done.stderr.count("srun --mpi=pmi2") == 1 and not rig.out.exists()


@pytest.mark.parametrize(
    ("launcher", "library"),
    [
        (["srun", "--mpi=pmi2", "-n2"], {}),
        (["mpiexec.hydra", "-n", "2"], {}),
        (["mpiexec.openmpi", "--oversubscribe", "--bind-to", "none", "-n", "2"], OPEN_MPI),
    ],
    ids=["srun", "hydra", "openmpi"],
)
def test_a_solver_may_use_mpi_itself(node, tmp_path, launcher, library):
    write(tmp_path / "solver.py", MPI_SOLVER)
    write(tmp_path / "solver.sh", f'exec "{BIN}/mpiexec.hydra" -n 2 "{PARREL[0]}" solver.py "$1"')
    study = write(tmp_path / "study.toml", """
        variables.x = { dist = "uniform", lower = 0, upper = 1 }
        responses.y = { file = "y" }
        limit_states.g = "0.5 - y"
        analyses.it = { method = "monte_carlo", samples = 4, design = "lhs" }
        [model]
        solver = "command"
        command = ["env", "-u", "MPI4PY_MPIABI", "sh", "solver.sh", "{{ x }}"]
        files = ["solver.py"]
        timeout = 60
    """)  # fmt: skip
    node.run(*launcher, *PARREL, "run", study, env=library)
    results = results_in(tmp_path / "study.out")
    assert results["runs"]["failed"] == 0 and results["analyses"]["it"]["limit_states"]["g"]["pf"] == 0.5
