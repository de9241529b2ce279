"""Learning whole fields, on the girder example: runs against the scalar's, sampling speed, and cost against mesh size.

python benchmarks/fields.py [linear] [plastic] [sampling] [scale] [reference]
"""

import harness  # isort: skip

import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row
from scipy import stats
from superposition import DECK, unit_stresses, web_corners

import parrel
from parrel.parallel.compute import Compute
from parrel.sampling.draws import Draws
from parrel.sampling.estimate import estimate
from parrel.store.store import load
from parrel.surrogates.saved import load_output_function

EXAMPLE = DECK.with_name("calculix.toml")
LINEAR_PF = 1.188e-3  # by superposition.py, to 0.6%
PLASTIC_PF, PLASTIC_ERROR = 3.98e-3, 0.11e-3  # by `reference`: 2,000 direct runs, and their standard error
SEEDS = (1, 2, 3)
_SUPERPOSED = """
import numpy as np
cases = np.load({path!r}, mmap_mode="r")
def model(q1, q2, q3, q4, sink, E):
    # The second set of cases stands for a non-linearity, so that the learner has 100 runs' worth to do.
    loads = np.array([q1, q2, q3, q4, sink * E / 210000], np.float32)
    bent = 0.1 * loads * np.sin(np.roll(loads, 1) / np.array([0.2, 25, 25, 25, 25], np.float32))
    return {{"stress": np.tensordot(loads, cases, 1) + np.tensordot(bent, cases, 1)[:, [1, 0, 2, 3, 5, 4]]}}
"""


def _mesh(side: int, rings: int, path: Path) -> Path:
    subprocess.run([sys.executable, DECK.with_name("mesh.py"), str(side), str(rings), path], check=True)
    return path


def _study(deck: Path = DECK) -> dict[str, Any]:
    study = tomllib.loads(EXAMPLE.read_text())
    return study | {"model": study["model"] | {"deck": str(deck)}}


def _learn(study: dict[str, Any], seed: int, with_fields: bool) -> tuple[int, dict[str, Any]]:
    study = study | {"seed": seed, "analyses": {"it": {"method": "auto", "batch": 1, "max_calls": 400}}}
    with tempfile.TemporaryDirectory() as out:
        found = parrel.run(study | ({} if with_fields else {"max_field_storage": 0}), out=out, workers=1)
    return found.analyses["it"].model_calls, found.to_dict()["analyses"]["it"]["limit_states"]["yielding"]


def linear() -> list[Row]:
    found, (scalar, limit) = [_learn(_study(), seed, True) for seed in SEEDS], _learn(_study(), SEEDS[0], False)
    runs, error = max(calls for calls, _ in found), max(abs(limit["pf"] / LINEAR_PF - 1) for _, limit in found)
    peer = f"the scalar alone: {scalar} runs" + ", not converged" * (not limit["converged"])
    return [
        Row("Linear girder: runs, most of three seeds", f"{runs}", peer, runs, 70, at_most=True),
        Row("Linear girder: error of Pf in %", f"{error:.1%}", "superposition", 100 * error, 5, at_most=True),
    ]


def _plastic_study(folder: Path) -> dict[str, Any]:
    """A coarse girder that hardens from 110 MPa on, so that plastic zones come and go around the openings."""
    deck = _mesh(2, 1, folder / "girder.inp")
    deck.write_text(deck.read_text().replace("210000., 0.3\n", "210000., 0.3\n*PLASTIC\n110., 0.\n530., 0.02\n"))
    study = _study(deck)
    return study | {"variables": study["variables"] | {"fy": {"dist": "lognormal", "mean": 175, "cov": 0.07}}}


def reference() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        study = _plastic_study(Path(folder)) | {"analyses": {"it": {"method": "monte_carlo", "samples": 2000}}}
        stress = parrel.run(study, out=Path(folder) / "out", workers=1).arrays()["stress"]
    # The limit is no input of the solver, so it is integrated exactly.
    shares = stats.lognorm.cdf(stress, np.sqrt(np.log1p(0.07**2)), scale=175 / np.hypot(1, 0.07))
    print(f"Pf {shares.mean():.4g} ± {stats.sem(shares):.2g}")
    return []


def plastic() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        study = _plastic_study(Path(folder))
        fields, scalars = ([_learn(study, seed, kept) for seed in SEEDS[:2]] for kept in (True, False))
    ours, theirs = (statistics.mean(calls for calls, _ in side) for side in (fields, scalars))
    intervals = [limit["pf_interval"] for _, limit in fields]
    held = sum(low - 2 * PLASTIC_ERROR <= PLASTIC_PF <= high + 2 * PLASTIC_ERROR for low, high in intervals)
    pfs = ", ".join(f"{limit['pf']:.3g}" for _, limit in fields)
    direct = f"direct runs: {PLASTIC_PF:.3g} ± {2 * PLASTIC_ERROR:.2g}"
    return [
        Row("Plastic girder: runs, mean of two seeds", f"{ours:g}", f"the scalar: {theirs:g}", ours / theirs, 1, True),
        Row("Plastic girder: intervals that meet the truth's", pfs, direct, held / len(fields), 1),
    ]


def _superposed_study(folder: Path, places: int) -> dict[str, Any]:
    """The example's own unit cases, interpolated to as many places within its elements."""
    (nodes, cases), random = unit_stresses(), np.random.default_rng(0)
    corners = np.searchsorted(nodes, web_corners())
    corners, (s, t) = corners[np.arange(places) % len(corners)], random.random((2, places, 1), np.float32)
    shares = ((1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t)
    cases = cases.astype(np.float32)[..., [0, 1, 2, 3, 5, 4]]
    np.save(folder / "cases.npy", sum(share * cases[:, corners[:, k]] for k, share in enumerate(shares)))
    (folder / "model.py").write_text(_SUPERPOSED.format(path=str(folder / "cases.npy")))
    return _study() | {
        "max_field_storage": "10 GB",
        "model": {"solver": "python", "function": f"{folder / 'model.py'}:model"},
        "responses": {"stress": {"component": "mises", "reduce": "max"}},
        "analyses": {"it": {"method": "auto", "batch": 4, "max_calls": 100, "target_error": 0.02}},
    }


def _whole_study(study: dict[str, Any], out: Path) -> tuple[float, float]:
    """parrel's own CPU seconds and peak megabytes, in a process of its own."""
    printed = subprocess.run(
        [sys.executable, __file__, "--child", json.dumps(study), out], capture_output=True, check=True
    )
    seconds, megabytes = map(float, printed.stdout.split()[-2:])
    return seconds, megabytes


def sampling() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        study = _superposed_study(Path(folder), 100_000) | {"analyses": {"it": {"method": "auto", "batch": 8}}}
        parrel.run(study, out=Path(folder) / "out", workers=1)
        function = load_output_function(*load(Path(folder) / "out").surrogates["it"])
    draws, surrogate = Draws(1, function.inputs.dimension), function.surrogate.responses[0]
    counts: list[int] = []

    def ours(samples: int) -> None:
        counts.append(int(estimate(function, draws, samples, Compute(1)).failures[-1]))

    def blocked_numpy(samples: int) -> None:
        # The stored modes are those of the places that can govern; the others cost NumPy as much.
        modes = np.resize(surrogate.reduced.modes, (100_000, *surrogate.reduced.modes.shape[1:])).astype(float)
        u, flat = draws.points(0, samples), modes.reshape(-1, modes.shape[2]).T.copy()
        weights, peaks = np.column_stack([np.ones(samples), surrogate.weights.predict(u)]), np.zeros(samples)
        for start in range(0, samples, 64):
            for first in range(0, flat.shape[1], 5000):
                block = (weights[start : start + 64] @ flat[:, first : first + 5000]).reshape(-1, 1000, 5)
                squares = np.einsum("srj,srj->sr", block, block).max(axis=1)
                peaks[start : start + 64] = np.maximum(peaks[start : start + 64], squares)
        counts.append(
            int(np.sum(function.inputs.to_physical(u)[:, function.inputs.names.index("fy")] <= np.sqrt(peaks)))
        )

    ours(few := 20_000)
    theirs = harness.timed(lambda: blocked_numpy(few), time.process_time) / few * 1e7
    assert counts[0] == counts[1] > 0, counts
    seconds = harness.timed(lambda: ours(10 * few), time.process_time) / (10 * few) * 1e7
    peer = f"blocked NumPy: {theirs:,.0f} s, from {few:,} samples with the same count"
    text = f"{seconds:,.0f} s, from {10 * few:,} samples"
    return [Row("Pf from 1e7 samples of a field of 100,000 nodes", text, peer, theirs / seconds, 20)]


def scale() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        # A run of 13,000 nodes, scaled in proportion. A sparse solver grows faster, so this is too little.
        nodes = _mesh(12, 6, (folder := Path(name)) / "job.inp").read_text().split("*ELEMENT")[0].count("\n")
        solver = harness.timed(lambda: subprocess.run(["ccx", "-i", "job"], cwd=folder, capture_output=True))
        solver *= 100 * 100_000 / nodes
        small, large = (_whole_study(_superposed_study(folder, size), folder / str(size)) for size in (10**5, 10**6))
    return [
        Row(
            "Learning 100,000 nodes from 100 runs: time",
            f"{small[0]:.0f} s",
            f"ccx: {solver:,.0f} s",
            small[0] / solver,
            0.1,
            True,
        ),
        Row("The same: peak memory in GB", f"{small[1]:.0f} MB", "", small[1] / 1000, 2, True),
        Row("At ten times the nodes: time", f"{large[0]:.0f} s", f"{small[0]:.0f} s", large[0] / small[0], 10, True),
        Row(
            "At ten times the nodes: memory", f"{large[1]:.0f} MB", f"{small[1]:.0f} MB", large[1] / small[1], 10, True
        ),
    ]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        assert parrel.run(json.loads(sys.argv[2]), out=sys.argv[3], workers=1).runs["new"] > 90
        print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
    else:
        parts = {part.__name__: part for part in (linear, plastic, sampling, scale, reference)}
        for chosen in sys.argv[1:] or list(parts)[:-1]:
            harness.print_rows(parts[chosen]())
