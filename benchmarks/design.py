"""`design` and `sweep` on black boxes with default settings, judged by independent sampling.

python benchmarks/design.py [--seeds 3] [--batch 1] [--match TEXT] [--sweeps]
"""

import argparse
import tempfile
import time
from pathlib import Path

import harness  # noqa: F401
import numpy as np
from design_problems import CASES, DesignCase

import parrel

# The case, the design, and the values of one of its variables.
SWEEPS = [
    ("buckling column", {"b": 240, "h": 240}, "h", np.linspace(220, 280, 10)),
    ("cantilever in two planes", {"w": 2.6, "t": 3.7}, "t", np.linspace(3.2, 4.1, 10)),
    ("short column with random sides", {"b": 0.35, "h": 0.65}, "h", np.linspace(0.5, 0.75, 10)),
]


def _run(case: DesignCase, seed: int, batch: int, values: dict | None = None, **analysis: object) -> tuple[dict, float]:
    with tempfile.TemporaryDirectory() as folder:
        study = case.study(Path(folder)) | {"seed": seed}
        for name, value in (values or {}).items():
            study["design"][name]["value"] = value
        study["analyses"]["it"] = (analysis or study["analyses"]["it"]) | {"batch": batch}
        started = time.process_time()
        results = parrel.run(study, out=Path(folder) / "out", workers=1)
        return results.to_dict()["analyses"]["it"], time.process_time() - started


def designs(match: str, seeds: int, batch: int) -> None:
    print("| Problem | Seed | Runs | Cost over the optimum | True beta less its target | Converged | CPU s |")
    for case in (case for case in CASES if match in case.name):
        optimum = case.true_cost()
        for seed in range(seeds):
            found, seconds = _run(case, seed, batch)
            excess, spare = found["objective"] / optimum - 1, case.true_beta(found["design"]) - case.beta
            cells = case.name, seed, found["model_calls"], f"{excess:+.2%}", f"{spare:+.3f}", found["converged"]
            print("|", " | ".join(map(str, cells)), f"| {seconds:.0f} |", flush=True)


def sweeps(match: str, seeds: int, batch: int) -> None:
    print("| Problem | Seed | Runs | Runs of one auto | Largest error of the least beta | Converged | CPU s |")
    for name, design, swept, values in (sweep for sweep in SWEEPS if match in sweep[0]):
        case = next(case for case in CASES if case.name == name)
        truth = np.array([case.true_beta(design | {swept: value}) for value in values])
        for seed in range(seeds):
            found, seconds = _run(case, seed, batch, design, method="sweep", over={swept: values.tolist()})
            betas = np.min([[point["beta"] or np.inf for point in curve] for curve in found["curve"].values()], axis=0)
            plain = _run(case, seed, batch, design, method="auto")[0]["model_calls"]
            cells = name, seed, found["model_calls"], plain, f"{np.abs(betas - truth).max():.3f}", found["converged"]
            print("|", " | ".join(map(str, cells)), f"| {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--batch", type=int, default=1)
    parser.add_argument("--match", default="")
    parser.add_argument("--sweeps", action="store_true")
    options = parser.parse_args()
    (sweeps if options.sweeps else designs)(options.match, options.seeds, options.batch)
