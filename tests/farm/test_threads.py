"""However a study is started, no library brings threads beyond the cores that it was given."""

import os
import subprocess
import sys

import pytest
from support import MPIEXEC, write

MODEL = """
import numpy as np
from threadpoolctl import threadpool_info

def solve(x):
    import scipy.linalg

    return {"threads": 0 * x + max(pool["num_threads"] for pool in threadpool_info())}
"""
PROGRAM = """
import numpy, parrel, sys
from threadpoolctl import threadpool_info

def threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"][0]

before = threads()
study = {
    "variables": {"x": {"dist": "normal", "mean": 0, "std": 1}},
    "model": {"solver": "python", "function": "model.py:solve", "vectorized": sys.argv[1] == "vectorized"},
    "limit_states": {"g": "1.5 - threads"},
    "analyses": {"it": {"method": "monte_carlo", "samples": int(sys.argv[2])}},
}
results = parrel.run(study, out="out").to_dict()
assert results["analyses"]["it"]["responses"]["threads"]["max"] == 1, results["analyses"]["it"]["responses"]["threads"]
assert threads() == before
"""


@pytest.mark.parametrize(
    ("kind", "samples", "ranks"),
    [("farmed", 8, 0), ("vectorized", 10**5, 0), pytest.param("vectorized", 2 * 10**6, 2, marks=pytest.mark.mpi)],
)
def test_a_model_sees_one_blas_thread_and_the_caller_gets_its_own_back(tmp_path, kind, samples, ranks):
    write(tmp_path / "model.py", MODEL)
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks else []
    done = subprocess.run(
        [*launcher, sys.executable, write(tmp_path / "program.py", PROGRAM), kind, str(samples)],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, done.stderr) == (0, "")
