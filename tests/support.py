"""What many test files share: paths, and ways to run a study."""

import json
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import parrel

ROOT = Path(__file__).parent.parent
CONFIGS = ROOT / "configs"
BIN = Path(sys.executable).parent
PARREL = [sys.executable, "-m", "parrel"]
# The one-node launcher of the mpich wheel is the only one that listens on loopback alone.
MPIEXEC = shutil.which("mpiexec.gforker", path=BIN)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def run_text(folder, text, **options):
    """Run a study given as TOML text, and return its results as in results.json."""
    return parrel.run(write(folder / "study.toml", text), out=folder / "out", **options).to_dict()


def run_example(folder, example, analysis, seed=None, **options):
    """Run one analysis (TOML keys) on an example such as "truss/study.toml"; return its results."""
    head = f'extends = "{CONFIGS / example}"\n' + ("" if seed is None else f"seed = {seed}\n")
    return run_text(folder, f"{head}[analyses.it]\n{textwrap.dedent(analysis)}", **options)["analyses"]["it"]


def command(*arguments, ranks=None):
    return [*([MPIEXEC, "-n", str(ranks)] if ranks else []), *PARREL, *map(str, arguments)]


def cli(*arguments, ranks=None, timeout=300, **options):
    return subprocess.run(
        command(*arguments, ranks=ranks),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        **options,
    )


def results_in(out):
    return json.loads((out / "results.json").read_text(encoding="utf-8"))
