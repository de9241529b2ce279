import numpy as np
import pytest
from scipy import special
from support import assert_sampled, run_formula, write

from parrel import InputError


def python(folder, source, **keys):
    return {"model": {"solver": "python", "function": f"{write(folder / 'model.py', source)}:f", **keys}}


def test_a_vectorized_function_is_sampled_and_not_stored(tmp_path):
    study = python(tmp_path, "import numpy as np\ndef f(x1, x2): return {'r': np.hypot(x1, x2)}", vectorized=True)
    analysis, limit = run_formula(tmp_path, "3 - r", study=study, method="monte_carlo")
    assert_sampled(limit["pf"], np.exp(-4.5), analysis["model_calls"])
    assert analysis["rounds"] == 0


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("{'r': x1 if x1 > 0 else 0}", "vectorized = false"),
        ("{'r': np.max([x1, x2])}", "one real number per point"),
        ("{'r': x1 - np.abs(x2).max()}", "change with the other points"),
    ],
)
def test_a_function_that_is_not_vectorized_is_told_so(tmp_path, body, message):
    study = python(tmp_path, f"import numpy as np\ndef f(x1, x2): return {body}", vectorized=True) | {
        "responses": {"r": {}}
    }
    with pytest.raises(InputError, match=message):
        run_formula(tmp_path, "3 - r", study=study, method="monte_carlo")


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_variable_cannot_hide_a_response(tmp_path, vectorized):
    study = python(tmp_path, "def f(x1): return {'x2': x1, 'y': x1}", vectorized=vectorized)
    with pytest.raises(InputError, match="returns 'x2', which is also a name"):
        run_formula(tmp_path, "3 - x2 - y", study=study, method="form")


def test_a_lone_scalar_is_explained(tmp_path):
    study = python(tmp_path, "import numpy as np\ndef f(x1): return {'r': np.max(x1)}", vectorized=True)
    with pytest.raises(InputError, match="one real number per point"):
        run_formula(tmp_path, "3 - r", study=study, method="form")


def test_bounds_hold_for_a_vectorized_function(tmp_path):
    study = python(tmp_path, "def f(x1): return {'r': x1}", vectorized=True) | {"responses": {"r": {"min": -2}}}
    analysis, limit = run_formula(tmp_path, "3 - r", 1, study=study, method="monte_carlo")
    assert_sampled(limit["undefined"] / analysis["model_calls"], special.ndtr(-2), analysis["model_calls"])


@pytest.mark.parametrize("vectorized", [False, True])
def test_keywords(tmp_path, vectorized):
    source = """
        import numpy as np
        def f(lambda_, n, twice, E, optional=5):
            assert list(range(n)) == [0, 1, 2] and np.shape(E)[-1] == 4
            return {"y": twice - lambda_ + optional + 0 * np.sum(E, axis=-1)}
    """
    study = python(tmp_path, source, vectorized=vectorized)
    study["parameters"] = {"n": 3, "twice": "2 * lambda"}
    study["fields"] = {"E": {"dist": "normal", "mean": 1, "std": 0.1, "length": 1, "points": [0, 1, 2, 3]}}
    variables = {"lambda": {"dist": "normal", "mean": 0, "std": 1}}
    assert run_formula(tmp_path, "7 - y", variables, study=study, method="form")[1]["beta"] == pytest.approx(2)
