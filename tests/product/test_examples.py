import pytest
from support import CONFIGS, run_example

import parrel
from parrel.job.plan import make_plan

FORMULAS_AND_FRAMES = sorted(path.parent.name for path in CONFIGS.glob("*/study.toml") if path.parent.name != "plate")


@pytest.mark.parametrize("name", FORMULAS_AND_FRAMES)
def test_every_example_runs_as_shipped(tmp_path, name):
    results = parrel.run(CONFIGS / name / "study.toml", out=tmp_path)
    assert results.converged and all(
        limit.pf for found in results.analyses.values() for limit in found.limit_states.values()
    )


@pytest.mark.calculix
def test_the_gate_valve(tmp_path):
    assert len(make_plan(parrel.load_study(CONFIGS / "gate_valve/monte_carlo.toml")).analyses) == 1
    found = run_example(tmp_path, "gate_valve/calculix.toml", 'method = "kriging_form"\nsamples = 1e5')
    # The 95% interval of 1e4 direct runs, from docs/validation.md.
    assert found["converged"] and 4.58e-3 < found["limit_states"]["seat"]["pf"] < 7.72e-3
