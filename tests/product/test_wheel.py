import os
import subprocess
import sys

import pytest
from support import ROOT, results_in


def test_the_wheel_runs_an_example_outside_the_checkout(tmp_path):
    def python(*arguments, **options):
        done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)  # the wheel is built from the sdist
    (wheel,) = tmp_path.glob("*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel)
    (work := tmp_path / "work").mkdir()
    # No MPI library can be loaded from there.
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "MPI4PY_LIBMPI": str(tmp_path / "none.so")}
    env["PYTHONDONTWRITEBYTECODE"], installed = "1", sorted((tmp_path / "site").rglob("*"))
    assert python("-c", "import parrel; print(parrel.__file__)", cwd=work, env=env).startswith(str(tmp_path / "site"))
    python(tmp_path / "site/bin/parrel", "init", "portal_frame", cwd=work, env=env)
    python(tmp_path / "site/bin/parrel", "run", "study.toml", cwd=work, env=env)
    pf = results_in(work / "study.out")["analyses"]["chaos"]["limit_states"]["drift"]["pf"]
    assert pf == pytest.approx(2.3143e-3, rel=0.04) and (work / "study.out/report.html").exists()
    assert sorted((tmp_path / "site").rglob("*")) == installed  # so the install may be read-only
