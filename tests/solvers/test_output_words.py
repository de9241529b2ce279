"""A command that exits with 0 although it has failed."""

import pytest
from solvers.harness import model_of, script, solve_all

import parrel

WRAPPER = """
    echo "$1" > result.txt
    echo "error estimate: $1, 0 errors"
    case $1 in -*) echo "ERROR: step $1 is unconverged" >&2;; *) echo "all   Converged";; esac
"""


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ('fail_on = ["unconverged", "estim"]', "'stderr' has the words 'unconverged'"),
        ('fail_on = "error"\ntolerate = "error estimate"', "ERROR: step -1.0"),
        ('require = "converged"', "does not have the words 'converged'"),
        ('require = ["estimate", "all converged"]', "'all converged'"),
    ],
)
def test_words_fail_a_run(tmp_path, keys, reason):
    script(tmp_path / "wrap", WRAPPER)
    head = 'solver = "command"\ncommand = ["./wrap", "{{ x }}"]\n'
    model, plain = (model_of(tmp_path, head + more, 'y = { file = "result.txt" }') for more in (keys, ""))
    good, bad = solve_all(model, tmp_path, [1, -1])
    assert (good.values, good.reason) == ({"y": 1}, "") and reason in bad.reason
    assert model.fingerprint != plain.fingerprint


def test_error_words_in_some_runs_only_are_pointed_out_also_after_a_resume(tmp_path):
    model = {"solver": "command", "command": [str(script(tmp_path / "wrap", WRAPPER)), "{{ x }}"]}
    study = {
        "variables": {"x": {"dist": "normal", "mean": 0, "std": 1}},
        "responses": {"y": {"file": "result.txt"}},
        "limit_states": {"g": "1 - y"},
        "analyses": {"it": {"method": "monte_carlo", "samples": 20}},
    }
    for _ in range(2):
        results = parrel.run(study | {"model": model}, out=tmp_path / "out")
        (warning,) = results.to_dict()["warnings"]
        assert f"{(results.arrays()['x'] < 0).sum()} of 20 runs" in warning and "step # is unconverged" in warning
    tolerant = parrel.run(study | {"model": model | {"tolerate": "unconverged"}}, out=tmp_path / "out").to_dict()
    assert (tolerant["warnings"], tolerant["runs"]["new"]) == ([], 0)
