"""What users stored with an earlier release must open whole, and resume without a new run."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import parrel


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def test_a_released_format(tmp_path, stored):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    before = parrel.load_results(tmp_path / "study.h5")
    runs = before.arrays()
    assert len(runs["load"]) == before.runs["new"] and np.isnan(runs["stress"]).sum() == before.runs["failed"] > 0
    np.testing.assert_array_equal(
        runs["stress"], np.where(runs["load"] > 76, runs["load"] / runs["width"] ** 2, np.nan)
    )
    for name in ("chaos", "kriging", "learnt", "cut"):
        assert before.surrogate(name)(load=130, width=2, fy=35)["yielding"] == pytest.approx(2.5, abs=0.3)
    after = parrel.run(tmp_path / "study.toml", out=tmp_path, only=["direct", "chaos", "kriging"])
    assert after.runs["new"] == 0
    assert after.analyses["direct"].limit_states == before.analyses["direct"].limit_states
