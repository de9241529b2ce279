import numpy as np
import pytest
from fe_support import analyse, frame, gable
from pytest import approx
from scipy.special import ndtr
from support import CONFIGS, cli, results_in, run_text, write

from parrel.errors import Stopped
from parrel.methods import neumann


def test_counts_the_same_failures_as_direct_solves_on_one_factorisation(tmp_path, factorisations):
    series = analyse(tmp_path, "portal_frame", "neumann", samples=100_000, tolerance=1e-9, max_terms=200)
    assert len(factorisations) == 1
    direct = analyse(tmp_path, "portal_frame", "monte_carlo", samples=100_000)
    assert series["limit_states"]["drift"]["pf"] == direct["limit_states"]["drift"]["pf"]
    assert series["limit_states"]["drift"]["pf"] == approx(2.3143e-3, abs=4 * np.sqrt(2.3e-3 / 1e5))
    assert (series["model_calls"], series["factorisations"]) == (100_000, 1 + series["solved_directly"])
    displacements = series["structure"]["displacements"]
    corner = displacements["names"].index("node 3: x")
    for key in ("mean", "std"):
        assert displacements[key][corner] == approx(direct["responses"]["sway"][key], rel=1e-8)


def rod(EA, **response):
    return frame(
        {"EA": EA},
        {"d": {"node": 2, "displacement": "x", **response}},
        nodes={"1": [0, 0], "2": [1, 0]},
        bars={"m": {"nodes": [1, 2], "EA": "EA"}},
        supports={"1": "pinned", "2": "y"},
        node_loads={"2": {"fx": 1}},
    ) | {"limit_states": {"g": "2 - d"}}


def test_diverging_samples_are_counted_and_right(tmp_path):
    """The series of a rod diverges where its stiffness is twice the mean or more."""
    source, samples = rod({"dist": "lognormal", "mean": 1, "cov": 0.5}), 20_000
    series = analyse(tmp_path, source, "neumann", samples=samples, max_terms=10_000)
    log_std = np.sqrt(np.log(1.25))
    share = ndtr(-(np.log(2) + log_std**2 / 2) / log_std)
    assert series["solved_directly"] == approx(share * samples, abs=4 * np.sqrt(share * samples))
    direct = analyse(tmp_path, source, "monte_carlo", samples=samples)
    for key in ("mean", "std", "min", "max"):
        assert series["responses"]["d"][key] == approx(direct["responses"]["d"][key], rel=1e-5)


def test_meaningless_and_out_of_bounds_samples_are_a_third_outcome(tmp_path):
    source = rod({"dist": "normal", "mean": 1, "cov": 0.5}, max=5)
    series, direct = (analyse(tmp_path, source, name, samples=5000) for name in ("neumann", "monte_carlo"))
    assert series["limit_states"]["g"]["undefined"] == direct["limit_states"]["g"]["undefined"] > 100
    assert not series["converged"]
    assert series["structure"]["displacements"]["mean"] == approx([direct["responses"]["d"]["mean"]], rel=1e-5)


def test_the_same_for_any_workers_and_after_a_stop(tmp_path, monkeypatch):
    source = gable() | {"limit_states": {"g": "0.01 - sway"}}
    monkeypatch.setattr(neumann, "_BLOCK_BYTES", 50_000)
    whole = analyse(tmp_path / "whole", source, "neumann", workers=2, samples=4000)

    original, started = neumann._summarise, []

    def stopping_once(job, indices):
        started.append(indices[0])
        if len(started) == 9:
            raise Stopped("stopped for the test")
        return original(job, indices)

    monkeypatch.setattr("parrel.sampling.estimate._SAVE_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(neumann, "_summarise", stopping_once)
    with pytest.raises(Stopped):
        analyse(tmp_path, source, "neumann", samples=4000)
    resumed = analyse(tmp_path, source, "neumann", samples=4000)
    assert started.count(0) == 1
    for key in ("limit_states", "responses", "structure", "solved_directly", "mean_terms"):
        assert resumed[key] == whole[key]


def test_the_plate_by_all_methods(tmp_path):
    pytest.importorskip("skfem")
    samples = 400
    sampled = analyse(tmp_path, "plate", "neumann", samples=samples)
    moments = analyse(tmp_path, "plate", "perturbation")
    for name, expected in moments["responses"].items():
        assert sampled["responses"][name]["mean"] == approx(expected["mean"], abs=4 * expected["std"] / samples**0.5)
    assert len(sampled["structure"]["displacements"]["std"]) == 624
    assert "covariance" not in moments["structure"]
    direct = analyse(tmp_path, "plate", "monte_carlo", samples=32)["responses"]
    series = analyse(tmp_path, "plate", "neumann", samples=32)["responses"]
    assert series["stress"]["mean"] == approx(direct["stress"]["mean"], rel=1e-6)


@pytest.mark.mpi
def test_the_same_on_ranks(tmp_path):
    text = f"""
    extends = "{CONFIGS / "portal_frame" / "study.toml"}"
    [analyses.it]
    method = "neumann"
    samples = 1e5
    """
    done = cli("run", write(tmp_path / "ranks.toml", text), "--out", tmp_path / "ranks", ranks=2)
    assert done.returncode == 0, done.stderr
    on_ranks, alone = (
        results_in(tmp_path / "ranks")["analyses"]["it"],
        run_text(tmp_path, text)["analyses"]["it"],
    )
    for key in ("limit_states", "structure", "solved_directly"):
        assert on_ranks[key] == alone[key]
