"""The plate at 21,024 unknowns and cov 0.1 on one core: `neumann` beside a factorisation for each sample.

Both sides call the same assembly. parrel is timed as a whole study, with its checks and its one
factorisation. The peer is SciPy's SuperLU with the options that suit a symmetric matrix best.
"""

import harness  # isort: skip

import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import splu

import parrel
from parrel.study.study import load_study

PLATE = Path(__file__).absolute().parent.parent / "configs" / "plate"
MESH, THICKNESS = 72, 0.2
SAMPLES, FEW_SAMPLES, PEER_SAMPLES = 640, 64, 16


def with_parrel(samples: int) -> None:
    study = {
        "extends": str(PLATE / "study.toml"),
        "parameters": {"thickness": THICKNESS, "mesh": MESH},
        "analyses": {"it": {"method": "neumann", "samples": samples}},
    }
    with tempfile.TemporaryDirectory() as out:
        parrel.run(study, out=out, workers=1)


def peer_seconds() -> float:
    """For one sample."""
    plate, study = runpy.run_path(str(PLATE / "model.py"))["plate"], load_study(PLATE / "study.toml")
    u = np.random.default_rng(1).standard_normal((PEER_SAMPLES, study.inputs.dimension))
    x = study.inputs.to_physical(u, study.inputs.columns(["load", *study.scope.fields["E"]]))

    def solve_all() -> None:
        for load, *moduli in x:
            K, F, _ = plate(np.array(moduli), load, THICKNESS, MESH)
            # K is symmetric, and its transpose is already stored by columns.
            splu(K.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve(F)

    return harness.timed(solve_all, time.process_time) / PEER_SAMPLES


def in_own_process(samples: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of a study."""
    printed = subprocess.run([sys.executable, __file__, str(samples)], capture_output=True, check=True)
    seconds, megabytes = map(float, printed.stdout.split())
    return seconds, megabytes


def report_own_process(samples: int) -> None:
    seconds = harness.timed(lambda: with_parrel(samples), time.process_time)
    # Unlike getrusage, this does not inherit the parent's peak.
    kilobytes = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(seconds, int(kilobytes) / 1024)


def measure() -> list[harness.Row]:
    in_own_process(FEW_SAMPLES)  # fills the compile cache
    _, small = in_own_process(FEW_SAMPLES)
    seconds, large = in_own_process(SAMPLES)
    ours, peer = seconds / SAMPLES, peer_seconds()
    return [
        harness.Row(
            f"`neumann`, {SAMPLES} samples of a plate with 21,024 unknowns, one core",
            f"{1e3 * ours:.0f} ms a sample",
            f"SciPy `splu` for each sample: {1e3 * peer:.0f} ms",
            peer / ours,
            3,
        ),
        harness.Row(
            f"Peak memory of `neumann` at {SAMPLES} samples",
            f"{large:.0f} MB",
            f"at {FEW_SAMPLES} samples: {small:.0f} MB",
            large / small,
            1.1,
            at_most=True,
        ),
    ]


if __name__ == "__main__":
    if len(sys.argv) > 1:
        report_own_process(int(sys.argv[1]))
    else:
        harness.print_rows(measure())
