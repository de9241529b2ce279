"""A Python function's arrays as responses."""

import numpy as np
import pytest
from fields.field_support import python_study, stored_runs
from support import cli

import parrel
from parrel.errors import InputError

X = np.linspace(0, 1, 50)
POINTS = np.array([[2.0, 1.0], [-3.0, 0.5]])
BENDING = POINTS[:, :1] * np.sin(np.pi * X) + POINTS[:, 1:] * X
RESPONSES = """
stress = { reduce = "max", positions = "x", nodes = "ids" }
high = { field = "stress", reduce = "90%" }
mises = { field = "tensor", component = "mises", reduce = "max" }
shear = { field = "tensor", component = "xy", reduce = "mean" }
total = {}
"""


@pytest.mark.parametrize("model", ["", "vectorized = true"])
def test_arrays_are_reduced_and_come_back_as_fields(tmp_path, model):
    study = python_study(tmp_path, RESPONSES, model=model)
    shear = POINTS[:, 1:] * X
    mises = np.sqrt(BENDING**2 + 3 * shear**2)
    expected = [BENDING.max(1), np.percentile(BENDING, 90, axis=1), mises.max(1), shear.mean(1), POINTS.sum(1)]
    for new in (2, 0):
        with stored_runs(study) as runs:
            y, ids = runs.solve(POINTS)
            assert runs.new == new
            np.testing.assert_allclose(y.T, expected, rtol=1e-14)
            assert list(runs.reductions) == ["stress", "high", "mises"]
            for column, name in enumerate(runs.reductions):
                assert runs.reductions[name](runs.field(name, ids[1]).values) == y[1, column]
            field = runs.field("stress", ids[0])
            assert field.numbers[0] == 100
            np.testing.assert_array_equal(field.positions[:, 0], X)
            assert runs.field("total", ids[0]) is None


@pytest.mark.parametrize(
    ("responses", "model", "message"),
    [
        ("", "", 'stress = { reduce = "max" }'),
        ("stress = {}", "", 'stress = { reduce = "max" }'),
        ("stress = {}", "vectorized = true", 'stress = { reduce = "max" }'),
        ('stress = { field = "tensor", reduce = "max" }', "", 'add component = "mises"'),
        ('stress = { component = "mises", reduce = "max" }', "", "needs a row for each place"),
        ('stress = { field = "tensr", reduce = "max" }', "", "returns no 'tensr'"),
        ('stress = { reduce = "max", positions = "tensor" }', "", "1 to 3 coordinates"),
        ('stress = { component = "xx" }', "", 'add reduce = "max"'),
    ],
)
def test_an_array_that_cannot_be_reduced_says_what_to_write(tmp_path, responses, model, message):
    with pytest.raises(InputError, match=message):
        parrel.run(python_study(tmp_path, responses, model=model), workers=1)


def test_values_do_not_depend_on_whether_fields_are_kept(tmp_path):
    found = []
    for size in ('"1 GB"', "0"):
        folder = tmp_path / str(len(found))
        with stored_runs(python_study(folder, RESPONSES, head=f"max_field_storage = {size}")) as runs:
            found.append(runs.solve(POINTS)[0])
            assert (runs.field("stress", 0) is None) == (size == "0")
    np.testing.assert_array_equal(*found)


@pytest.mark.mpi
def test_fields_travel_between_ranks(tmp_path):
    study = python_study(tmp_path)
    done = cli("run", study, ranks=2)
    assert done.returncode in (0, 3), done.stderr
    with stored_runs(study) as runs:
        assert [runs.field("stress", run).values.max() for run in range(20)] == runs.stored()[1][:, 0].tolist()
