"""A study whose solver keeps a ledger, and can be held at a chosen run. Tests wait for states, never for times."""

import subprocess
from collections import Counter
from contextlib import contextmanager, suppress

import psutil
from solvers.harness import is_alive, wait_until
from support import cli, command, results_in, write

import parrel
from parrel.store.status import study_status

PATIENCE = 180
MODEL = """
import os, time
from pathlib import Path

HERE = Path(__file__).parent

def note(*words):
    with open(HERE / "ledger", "a") as ledger:
        ledger.write(" ".join(map(str, [*words, os.getppid()])) + "\\n")

def solve(a, b):
    note("start", a, b)
    gate = HERE / "gate"
    if gate.exists() and (HERE / "ledger").read_text().count("start") > int(gate.read_text()):
        note("held", a, b)
        while gate.exists():
            time.sleep(0.02)
    {body}
    note("done", a, b)
    return {{"y": a + 0.1 * b * b}}
"""
STUDY = """
seed = 3
{head}
[variables]
a = {{ dist = "normal", mean = 0, std = 1 }}
b = {{ dist = "gumbel", mean = 0, std = 1 }}
[model]
solver = "python"
function = "model.py:solve"
{model}
[limit_states]
{limits}
[analyses.it]
{analysis}
"""
COUNTED = 'method = "monte_carlo"\nsamples = 60'
CHAOS = 'method = "srsm"\norder = 3\nsamples = 5e6'


def wait(condition):
    wait_until(condition, PATIENCE)


class Rig:
    def __init__(self, folder, **parts):
        self.folder, self.study, self.out = folder, folder / "study.toml", folder / "study.out"
        write(folder / "ledger", "")
        self.write(**parts)

    def write(self, analysis=COUNTED, body="pass", model="", limits='g = "1.2 - y"', head=""):
        write(self.folder / "model.py", MODEL.format(body=body))
        write(self.study, STUDY.format(analysis=analysis, model=model, limits=limits, head=head))

    def ledger(self, kind=None):
        """(kind, a, b, the rank's process id) for each entry."""
        entries = [line.split() for line in (self.folder / "ledger").read_text().split("\n")[:-1]]
        return [entry for entry in entries if kind in (None, entry[0])]

    def solved_twice(self):
        return [point for point, count in Counter(tuple(e[1:3]) for e in self.ledger("done")).items() if count > 1]

    def run(self, **options):
        return parrel.run(self.study, **{"workers": 1, **options}).to_dict()

    def cli(self, *options, **keys):
        return cli("run", self.study, *options, **keys)

    def results(self):
        return results_in(self.out)

    def status(self):
        return study_status(self.out)

    @contextmanager
    def held(self, after, *options, workers=1, ranks=None, arguments=None, **keys):
        """A job whose workers are all stuck, once `after` more runs have begun and those that ended are stored."""
        gate = write(self.folder / "gate", str(len(self.ledger("start")) + after))
        stuck = len(self.ledger("held")) + workers
        arguments = arguments or command(
            "run", self.study, *(options if ranks else [*options, f"--workers={workers}"]), ranks=ranks
        )
        with started(arguments, self.folder / "printed", **keys) as job:
            wait(lambda: len(self.ledger("held")) >= stuck or job.poll() is not None)
            assert job.poll() is None, job.printed()
            wait(lambda: self.status()["done"] == len(self.ledger("done")))
            yield job
        gate.unlink(missing_ok=True)

    def release(self):
        (self.folder / "gate").unlink()


class Job(subprocess.Popen):
    def __init__(self, arguments, log, **keys):
        self._log = log
        with log.open("w") as file:
            super().__init__(arguments, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **keys)

    def printed(self):
        return self._log.read_text()

    def family(self):
        return psutil.Process(self.pid).children(recursive=True)

    def ranks(self):
        return sorted(psutil.Process(self.pid).children(), key=lambda rank: int(rank.environ()["PMI_RANK"]))

    def end_by(self, action):
        """The exit status after `action`, once nothing that the job started is left."""
        family = self.family()
        action()
        self.wait(PATIENCE)
        wait(lambda: not any(is_alive(process.pid) for process in family))
        return self.returncode


@contextmanager
def started(arguments, log, **keys):
    job = Job(arguments, log, **keys)
    try:
        yield job
    finally:
        if job.poll() is None:
            for process in [*psutil.Process(job.pid).children(), job]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        job.wait()
