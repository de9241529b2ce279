"""The compile cache as clusters have it: shared, damaged, full or out of reach, and under unlike CPUs."""

import json
import os
import resource
import subprocess
import sys

import numpy as np
import pytest
import sampling_oracle as oracle

# Two signatures of one kernel, compiled in the order given.
PROGRAM = """
import json, sys
import numpy as np
from parrel.sampling.random_kernel import fill_normals, inverse_table

found = {}
for layout in sys.argv[1]:
    found[layout] = np.empty((2, 600), order=layout)
    fill_normals(found[layout], np.uint64(5), 0, np.arange(2), 0, inverse_table())
print(json.dumps([[normals.tolist() for normals in found.values()], len(fill_normals.stats.cache_misses)]))
"""
EXPECTED = [oracle.normals(5, 0, axis, np.arange(600)) for axis in range(2)]


def start(cache, layouts="C", limit=None, **variables):
    env = os.environ | {"PARREL_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1", **variables}
    process = subprocess.Popen([sys.executable, "-c", PROGRAM, layouts], env=env, stdout=subprocess.PIPE)
    if limit:
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
    return process


def compilations(process):
    """How many signatures the process had to compile, once its normals have proved right."""
    results, misses = json.loads(process.communicate(timeout=300)[0])
    for normals in results:
        np.testing.assert_allclose(normals, EXPECTED, 0, 1e-9)
    return misses


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_ranks_fill_one_cache_together_and_a_damaged_one_is_rebuilt(tmp_path):
    together = [start(tmp_path, layouts) for layouts in ("CF", "FC")]
    assert sum(map(compilations, together)) >= 2
    assert compilations(start(tmp_path, "CF")) == 0
    assert len([path for path in files_in(tmp_path) if "fill_normals" in path.name]) == 2
    for path in files_in(tmp_path):
        path.write_bytes(path.read_bytes()[:-100])
    assert compilations(start(tmp_path)) == 1
    assert compilations(start(tmp_path)) == 0


def test_a_node_with_an_older_cpu_gets_its_own_code(tmp_path):
    older = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [compilations(start(tmp_path, **cpu)) for cpu in ({}, older, {})] == [1, 1, 0]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_only_costs_the_cache(tmp_path):
    assert compilations(start(tmp_path, limit=1000)) == 1
    assert not files_in(tmp_path)


def test_without_a_home_the_cache_goes_to_the_temporary_folder(tmp_path):
    (tmp_path / "home").touch()  # a file, since no permission stops root
    assert compilations(start(tmp_path / "home" / "cache", TMPDIR=str(tmp_path))) == 1
    assert files_in(tmp_path / f"parrel-cache-{os.getuid()}")


def test_a_fresh_kernel_and_a_cached_one_give_the_same_sums(tmp_path):
    script = (
        "import numpy as np; from parrel.sampling.summary import Summary;"
        "print(Summary.of(np.random.default_rng(0).standard_normal((2051, 40))).sums)"
    )
    environment = os.environ | {"PARREL_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", script], env=environment) for _ in range(2))
    assert fresh == cached and any(tmp_path.rglob("*add_columns*"))
