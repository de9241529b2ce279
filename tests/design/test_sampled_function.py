import pytest
from support import run_formula, write


def test_a_vectorised_function_gives_sensitivities_from_its_own_samples(tmp_path):
    model = write(tmp_path / "model.py", "def solve(x1, x2): return {'y': 2 - 0.6 * x1 - 0.8 * x2}")
    study = {"model": {"solver": "python", "function": f"{model}:solve", "vectorized": True}}
    _, limit = run_formula(tmp_path, "y", study=study, method="monte_carlo", samples=3e5)
    # A mean of 4,000 scores of unit variance, over a hazard rate of 2.4, has a standard error of 0.007.
    for name, alpha in {"x1": 0.6, "x2": 0.8}.items():
        assert limit["sensitivity"][name]["mean"] == pytest.approx(-alpha, abs=0.03)
