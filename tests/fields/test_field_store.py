"""Fields on the disk: what survives damage and kills, and who gets the room."""

import os
import signal
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from fields.field_support import python_study, stored_runs
from hypothesis import given
from hypothesis import strategies as st
from solvers.harness import wait_until
from support import command

import parrel
from parrel.mesh.field import Field, State
from parrel.store.fields import FieldStore
from parrel.store.store import load
from parrel.study.values import to_bytes

LARGE = 10**9


def field_of(run, places=20, states=2):
    values = np.random.default_rng(run).normal(size=(states, places, 3)).astype(np.float32)
    return Field(
        values=values,
        components=("x", "y", "z"),
        states=tuple(State(1, state / 2) for state in range(states)),
        place="node",
        numbers=np.arange(places) + 7,
        positions=np.arange(3.0 * places).reshape(-1, 3),
        written=values[..., 0] > 0,
        sets={"TOP": np.array([7, 9])},
    )


def fill(out, runs, limit=LARGE, model="model", analysis="one", learns=False, places=20):
    with closing(FieldStore(out, model, limit)) as store:
        store.begin(analysis, learns=learns)
        return [run for run in runs if store.put("S", b"%d" % run, field_of(run, places))]


def intact(out, runs, model="model", places=20):
    """The runs whose fields come back. Each must be exactly what was put."""
    store = FieldStore(out, model, LARGE)
    found = {run: field for run in runs if (field := store.get("S", b"%d" % run))}
    for run, field in found.items():
        np.testing.assert_equal(vars(field), vars(field_of(run, places)))
    return list(found)


def size(out):
    return sum(path.stat().st_size for path in out.glob("fields/*"))


@given(st.floats(0, 1))
def test_a_file_that_is_cut_anywhere_keeps_the_runs_before_and_takes_more(share):
    with tempfile.TemporaryDirectory() as folder:
        out, ends = Path(folder), []
        with closing(FieldStore(out, "model", LARGE)) as store:
            for run in range(5):
                store.put("S", b"%d" % run, field_of(run))
                ends.append(size(out))
        os.truncate(next(out.glob("fields/*")), cut := int(share * ends[-1]))
        fill(out, [5])
        assert intact(out, range(6)) == [*(run for run, end in enumerate(ends) if end <= cut), 5]


@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255))
def test_a_damaged_byte_costs_one_field_or_the_mesh_and_never_changes_a_value(share, flip):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        fill(out, range(5))
        path = next(out.glob("fields/*"))
        content = bytearray(path.read_bytes())
        is_in_mesh = (at := int(share * len(content))) < content.rindex(b"\xf0PRL", 0, content.index(b'"source"'))
        content[at] ^= flip
        path.write_bytes(content)
        assert len(intact(out, range(5))) == (0 if is_in_mesh else 4)
        fill(out, [5])  # with a sound copy of the mesh
        assert len(intact(out, range(5))) == (5 if is_in_mesh else 4)


def test_the_mesh_is_stored_once(tmp_path):
    fill(tmp_path, range(40), places=2000)
    one = field_of(0, 2000)
    own, mesh = one.values.nbytes + one.written.nbytes, one.numbers.nbytes + one.positions.nbytes
    assert 40 * own + mesh < size(tmp_path) < 40 * (own + 600) + mesh + 1000


def test_samples_stay_within_the_limit_and_starve_nobody(tmp_path):
    limit = 400_000
    sampled = fill(tmp_path, range(1000), limit)
    assert 0.95 * limit < size(tmp_path) <= limit and sampled == list(range(len(sampled)))
    later = fill(tmp_path, range(1000, 2000), limit, analysis="later")
    assert 0.4 < len(later) / len(sampled) < 0.6
    assert fill(tmp_path, range(2000, 2300), limit, analysis="auto", learns=True) == list(range(2000, 2300))
    fill(tmp_path, range(3000, 4000), limit, analysis="last")
    assert len(intact(tmp_path, range(2000, 2300))) == 300
    assert len(fill(tmp_path, range(300), limit, model="edited")) == 300 and size(tmp_path) <= limit


def test_a_field_that_can_never_fit_removes_nothing(tmp_path):
    fill(tmp_path, range(10), 50_000)
    assert fill(tmp_path, [10], 50_000, analysis="auto", learns=True, places=5000) == []
    assert len(intact(tmp_path, range(10))) == 10


def test_half_of_the_free_disk_stays_free(tmp_path, monkeypatch):
    usage = psutil.disk_usage(str(tmp_path))
    monkeypatch.setattr("shutil.disk_usage", lambda path: usage._replace(free=100_000 - size(tmp_path)))
    assert fill(tmp_path, range(200)) and size(tmp_path) <= 50_000


def test_a_study_goes_on_without_room_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="no room for the fields of .* max_field_storage"):
        results = parrel.run(python_study(tmp_path, head='max_field_storage = "8 kB"'), workers=1)
    assert results.runs["new"] == 20 and 0 < size(tmp_path / "study.out") <= 8000


def test_two_responses_share_a_field_and_nothing_is_written_twice(tmp_path):
    parrel.run(python_study(tmp_path / "one"), workers=1)
    study = python_study(tmp_path / "two", 'stress = { reduce = "max" }\nlow = { field = "stress", reduce = "min" }')
    for _ in range(2):
        parrel.run(study, workers=1)
        assert size(tmp_path / "two/study.out") == size(tmp_path / "one/study.out")


def test_every_run_that_survives_a_kill_has_its_field(tmp_path):
    study, out = python_study(tmp_path, samples=10**6), tmp_path / "study.out"

    def stored():
        return sum(map(len, load(out).models.values())) if (out / "study.h5").exists() else 0

    with subprocess.Popen(command("run", study, "--workers", 1), stderr=subprocess.DEVNULL) as job:
        try:
            wait_until(lambda: stored() > 20, 120)
        finally:
            job.send_signal(signal.SIGKILL)
    with stored_runs(study) as runs:
        y = runs.stored()[1][:, 0]
        assert len(y) > 20 and [runs.field("stress", run).values.max() for run in range(len(y))] == y.tolist()


@pytest.mark.parametrize(("text", "count"), [("2 GB", 2e9), ("1.5MiB", 1.5 * 2**20), ("20g", 2e10), (0, 0), ("9 B", 9)])
def test_sizes(text, count):
    assert to_bytes(text) == count


@pytest.mark.parametrize("text", [500, "-1 GB", "lots", True, "1,5 GB"])
def test_a_size_needs_its_unit(text):
    with pytest.raises(ValueError, match="500 MB"):
        to_bytes(text)
