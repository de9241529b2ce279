"""A field of 50 modes on 100,000 elements: its time beside one ccx run of that model, its growth, and its memory."""

import resource
import subprocess
import tempfile
import time
from pathlib import Path

from harness import Row, print_rows, timed

from parrel.job.plan import make_plan
from parrel.study.study import load_study

STUDY = """
fields.k = { dist = "lognormal", mean = 1, cov = 0.15, length = 0.5, on = "SLAB", terms = 50 }
model = { solver = "calculix", deck = "slab.inp", changes = [{ material = "CONCRETE", young = "30000 * k" }] }
responses.u = { print = "U", node = 2, component = "x" }
limit_states.g = "1 - u"
"""


def slab(across: int, along: int) -> str:
    """One layer of bricks, which is the cheapest kind of solid model for ccx."""

    def node(i: int, j: int, k: int) -> int:
        return 1 + k + 2 * (j + (across + 1) * i)

    places = [(i, j, k) for i in range(along + 1) for j in range(across + 1) for k in (0, 1)]
    lines = ["*NODE", *(f"{node(i, j, k)}, {2 * i / along:.6f}, {j / across:.6f}, {0.01 * k}" for i, j, k in places)]
    lines.append("*ELEMENT, TYPE=C3D8, ELSET=SLAB")
    for number, (i, j) in enumerate(((i, j) for i in range(along) for j in range(across)), 1):
        corners = (node(i + a, j + b, k) for k in (0, 1) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1)))
        lines.append(", ".join(map(str, (number, *corners))))
    lines += ["*NSET, NSET=END, GENERATE", f"{node(along, 0, 0)}, {node(along, across, 1)}", "*NSET, NSET=TIP", "2"]
    lines += ["*MATERIAL, NAME=CONCRETE", "*ELASTIC", "30000., 0.2", "*SOLID SECTION, ELSET=SLAB, MATERIAL=CONCRETE"]
    lines += ["*BOUNDARY", "END, 1, 3", "*STEP", "*STATIC", "*CLOAD", "2, 1, 1.", "*NODE PRINT, NSET=TIP", "U"]
    return "\n".join([*lines, "*END STEP\n"])


def set_up(folder: Path, across: int, along: int) -> float:
    """Reading the deck, expanding the field and writing one run's deck, in CPU seconds."""
    (folder / "slab.inp").write_text(slab(across, along))
    (folder / "study.toml").write_text(STUDY)

    def work() -> None:
        plan = make_plan(load_study(folder / "study.toml"))
        values = dict.fromkeys(plan.study.inputs.names, 1.0)
        plan.model.setup.text.write(folder / "job.inp", values)  # type: ignore[attr-defined]

    return timed(work, time.process_time)


def solver_seconds(folder: Path, job: str) -> float:
    def children() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    return timed(lambda: subprocess.run(["ccx", "-i", job], cwd=folder, check=True, capture_output=True), children)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        set_up(folder, 4, 8)  # imports
        quarter, whole = set_up(folder, 125, 200), set_up(folder, 250, 400)
        gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        solver = solver_seconds(folder, "slab")
    work = "A field of 50 modes on 100,000 elements"
    return [
        Row(work, f"{whole:.1f} s", f"one ccx run, {solver:.1f} s", whole / solver, 1, at_most=True),
        Row(
            f"{work}: growth", f"{whole:.1f} s", f"25,000 elements, {quarter:.1f} s", whole / quarter, 4.5, at_most=True
        ),
        Row(f"{work}: memory", f"{gigabytes:.2f} GB", "2 GB", gigabytes / 2, 1, at_most=True),
    ]


if __name__ == "__main__":
    print_rows(measure())
