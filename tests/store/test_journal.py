"""A journal that is cut or damaged anywhere gives back every record that is whole, and never a wrong one."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parrel.store import journal
from parrel.store.files import JOURNAL, SNAPSHOT
from parrel.store.journal import Record
from parrel.store.store import Store, load

RECORDS = st.lists(
    st.builds(
        lambda text, raw: Record({"kind": text}, {"a": np.frombuffer(raw, np.uint8)}),
        st.text(max_size=8),
        st.binary(max_size=30) | st.just(b"\xf0PRL" * 6),
    ),
    min_size=1,
    max_size=6,
)
RUNS = 6


def read_back(content):
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        found = journal.read(Path(file.name))
    return [journal.encode(record) for record in found.records], found


@given(RECORDS, st.data())
def test_cut_anywhere(records, data):
    frames = [journal.encode(record) for record in records]
    cut = data.draw(st.integers(0, sum(map(len, frames))))
    whole = [frame for frame, end in zip(frames, np.cumsum([len(f) for f in frames]), strict=True) if end <= cut]
    kept, found = read_back(b"".join(frames)[:cut])
    assert kept == whole and (found.torn, found.damaged) == (cut - sum(map(len, whole)), 0)


@given(RECORDS, st.data())
def test_damaged_anywhere(records, data):
    frames = [bytearray(journal.encode(record)) for record in records]
    hit = frames[index := data.draw(st.integers(0, len(frames) - 1))]
    hit[data.draw(st.integers(0, len(hit) - 1))] ^= data.draw(st.integers(1, 255))
    kept, found = read_back(b"".join(frames))
    assert kept == frames[:index] + frames[index + 1 :] and found.torn + found.damaged == len(hit)


def add_run(store, number):
    arrays = {"x": np.array([[float(number)]]), "y": np.array([[-float(number)]]), "times": np.zeros((1, 2))}
    store.write("runs", arrays, model="m", failures={})


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """An output folder as a kill leaves it, and where each run's record lies in its journal."""
    live, out, spans = tmp_path_factory.mktemp("live"), tmp_path_factory.mktemp("killed"), []
    with Store(live) as store:
        store.keep_up = lambda: None
        for responses in ((), ("y",)):
            store.write("model", model="m", fingerprint={}, variables=("x",), responses=responses)
        for number in range(RUNS):
            store.write("choice", {"u": np.array([[float(number)]])}, analysis="a", purpose=str(number))
            start = (live / JOURNAL).stat().st_size
            add_run(store, number)
            spans.append((start, (live / JOURNAL).stat().st_size))
        for name in (JOURNAL, SNAPSHOT):
            shutil.copy(live / name, out)
    return out, spans


@given(st.data(), st.booleans())
def test_the_store_loses_only_the_runs_that_were_hit_and_says_so(killed, data, cut):
    content = bytearray((killed[0] / JOURNAL).read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= 0xFF
    expected = [run for run, (start, end) in enumerate(killed[1]) if end <= place or (place < start and not cut)]
    with tempfile.TemporaryDirectory() as name:
        out = Path(name)
        shutil.copy(killed[0] / SNAPSHOT, out)
        (out / JOURNAL).write_bytes(content[: place + 1] if cut else content)
        with Store(out) as store:
            assert len(store.notices) == 1 and JOURNAL in store.notices[0]
            add_run(store, RUNS)
            contents = load(out)
    table, choices = contents.models["m"], contents.choices.get("a", {})
    assert table.x[:, 0].tolist() == (-table.y[:, 0]).tolist() == [*expected, RUNS]
    assert all(u.item() == int(purpose) for purpose, u in choices.items())


def test_a_kill_between_snapshot_and_emptying_the_journal_repeats_nothing(killed, tmp_path):
    shutil.copytree(killed[0], tmp_path, dirs_exist_ok=True)
    with Store(tmp_path):
        pass
    assert (tmp_path / JOURNAL).stat().st_size == 0
    shutil.copy(killed[0] / JOURNAL, tmp_path)
    contents = load(tmp_path)
    assert len(contents.models["m"]) == len(contents.choices["a"]) == RUNS
