"""`prepare` makes a run's input before the solver starts."""

import pytest
from solvers.harness import answer, model_of, script, solve

from parrel.errors import InputError

KEYS = 'solver = "command"\ncommand = ["cat", "made.txt"]\nprepare = ["sh", "make.sh", "{{ 2 * x }}"]\n'


def build(folder, body, keys=""):
    script(folder / "make.sh", body)
    return model_of(folder, KEYS + keys, 'y = { file = "stdout" }')


def test_it_gets_the_values_and_its_output_is_not_the_solvers(tmp_path):
    assert answer(build(tmp_path, 'echo 99; echo "$1" > made.txt'), tmp_path, 3.5) == {"y": 7}


def test_its_script_is_part_of_the_model(tmp_path):
    assert build(tmp_path, "echo 1 > made.txt").fingerprint != build(tmp_path, "echo 2 > made.txt").fingerprint


@pytest.mark.parametrize(("body", "reason"), [("exit 4", "exit status 4"), ("sleep 100", "timed out")])
def test_its_failure_fails_the_run(tmp_path, body, reason):
    outcome = solve(build(tmp_path, f"echo 1 > made.txt; {body}", "timeout = 1"), tmp_path)
    assert outcome.reason.startswith("prepare: sh") and reason in outcome.reason and not outcome.values


def test_a_missing_program_is_found_before_any_run(tmp_path):
    with pytest.raises(InputError, match=r"model\.prepare: the program 'no-mesher' is not found"):
        model_of(tmp_path, KEYS.replace('"sh"', '"no-mesher"'), 'y = { file = "stdout" }')
