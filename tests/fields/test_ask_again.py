"""New responses from stored fields."""

import shutil

import numpy as np
import pytest
from fields.field_support import calculix_study, python_study, stored_runs
from fields.test_calculix_fields import CASES, MISES
from fields.test_file_fields import command_study
from solvers.calculix_decks import several

import parrel

AT_A_NODE = 'field = "S", component = "xx", node = 8, reduce = "max"'
# The first question, and then others that its fields can answer.
QUESTIONS = {
    "solid": (
        ('field = "S", component = "xx", set = "Base", reduce = "max"', CASES["solid"][1][4]),
        (
            MISES,
            AT_A_NODE,
            'field = "S", component = "min_principal", set = "Top", reduce = "mean"',
            'print = "U", component = "z", node = 7',
            'print = "U", component = "x", set = "Base", reduce = "absmax"',
        ),
    ),
    "shell": (
        (CASES["shell"][1][1], CASES["shell"][1][4]),
        (MISES, AT_A_NODE, CASES["shell"][1][2], 'field = "U", component = "z", node = 62'),
    ),
    "beam": ((MISES,), (AT_A_NODE, *CASES["beam"][1][1:3])),
}


@pytest.mark.calculix
@pytest.mark.parametrize("case", QUESTIONS)
def test_another_set_component_or_reduction_needs_no_run(tmp_path, case):
    deck, (first, then), x = CASES[case][0], QUESTIONS[case], np.array([[1.3]])
    with stored_runs(calculix_study(tmp_path, deck, several(*first))) as runs:
        runs.solve(x)
    study = calculix_study(tmp_path, deck, several(*then))
    with stored_runs(study) as runs, stored_runs(study, tmp_path / "fresh") as fresh:
        np.testing.assert_allclose(runs.solve(x)[0], fresh.solve(x)[0], rtol=1e-6)
        assert (runs.new, fresh.new) == (0, 1)


@pytest.mark.calculix
@pytest.mark.parametrize(
    "other", ['field = "U", component = "z", reduce = "max"', MISES + ', over_time = "min"'], ids=["quantity", "states"]
)
def test_what_was_not_stored_is_solved(tmp_path, other):
    for response in (MISES, other):
        with stored_runs(calculix_study(tmp_path, CASES["solid"][0], several(response))) as runs:
            runs.solve(np.array([[1.3]]))
            assert runs.new == 1


def test_python_arrays_are_asked_again_and_numbers_keep_their_columns(tmp_path):
    first = 'stress = { field = "tensor", component = "mises", reduce = "max" }\ntotal = {}'
    then = 'total = { max = 3.5 }\nstress = { field = "tensor", component = "xy", reduce = "80%" }'
    parrel.run(python_study(tmp_path, first), workers=1)
    again = parrel.run(python_study(tmp_path, then), workers=1)
    fresh = parrel.run(tmp_path / "study.toml", out=tmp_path / "fresh", workers=1)
    assert again.runs == {"new": 0, "reused": 20, "failed": fresh.runs["failed"]} and fresh.runs["failed"]
    tables = (np.column_stack(list(results.arrays().values())) for results in (again, fresh))
    np.testing.assert_equal(*(table[np.argsort(table[:, 0])] for table in tables))  # runs end in any order


def test_without_its_fields_a_study_resumes_but_a_new_response_is_solved(tmp_path):
    study = python_study(tmp_path)
    parrel.run(study, workers=1)
    shutil.rmtree(tmp_path / "study.out/fields")
    assert parrel.run(study, workers=1).runs["new"] == 0
    assert parrel.run(python_study(tmp_path, 'stress = { reduce = "min" }'), workers=1).runs["new"] == 20


def test_fields_of_another_model_are_not_used(tmp_path):
    parrel.run(python_study(tmp_path), workers=1)
    study = python_study(tmp_path, 'stress = { reduce = "min" }')
    (tmp_path / "model.py").write_text((tmp_path / "model.py").read_text().replace("np.sin", "np.cos"))
    assert parrel.run(study, workers=1).runs["new"] == 20


def test_the_solvers_warnings_follow_its_runs(tmp_path):
    body = 'printf "1\\n2\\n" > out.txt; case $1 in -*) echo "error: diverged";; esac'
    for reduce in ("max", "min"):
        study = command_study(tmp_path, body, f'y = {{ file = "out.txt", row = "all", reduce = "{reduce}" }}')
        with stored_runs(study) as runs:
            runs.solve(np.array([[1.0], [-1.0]]))
            assert runs.new == (2 if reduce == "max" else 0)
            assert "1 of 2 runs" in " ".join(runs.solver_warnings)


@pytest.mark.calculix
def test_runs_that_may_have_collapsed_serve_no_study_that_would_refuse_them(tmp_path):
    for responses in (several(MISES, "collapse = true"), several(MISES)):
        with stored_runs(calculix_study(tmp_path, CASES["solid"][0], responses)) as runs:
            runs.solve(np.array([[1.3]]))
            assert runs.new == 1
