"""study.h5, full disks, formats and the lock."""

import errno
import json
import os
import resource
import threading
import time

import h5py
import numpy as np
import pytest
from farm.rig import Rig

import parrel
from parrel.store import journal, lock
from parrel.store.files import JOURNAL, LOCK, SNAPSHOT
from parrel.store.store import Store, load


def test_study_h5_holds_plain_datasets(tmp_path):
    rig = Rig(tmp_path, body='assert a < 1, "bad \\0 \\udcff mesh"')
    results = rig.run()
    with h5py.File(rig.out / SNAPSHOT) as file:
        (a, b), y, failed = file["runs/x"][()].T, file["runs/y"][:, 0], file["runs/failed"][()] == 1
        assert list(file["runs/variables"].asstr()) == ["a", "b"] and len(a) == 60
        assert np.array_equal(failed, a >= 1) and np.array_equal(y[~failed], (a + 0.1 * b * b)[~failed])
        assert "mesh" in file["runs/failures/reason"].asstr()[0]
        assert json.loads(file["results"][()])["runs"] == results["runs"]


def test_a_full_disk_stops_the_study_and_loses_nothing_stored(tmp_path, monkeypatch):
    rig = Rig(tmp_path, analysis='method = "monte_carlo"\nsamples = 400')
    room, write, stored = 6000, os.write, []

    def write_to_a_small_disk(file, content):
        nonlocal room
        if not os.readlink(f"/proc/self/fd/{file}").endswith(JOURNAL):
            return write(file, content)
        if not room:
            stored.append(rig.status()["done"])
            monkeypatch.setattr(os, "fsync", refuse)
            refuse()
        written = write(file, content[:room])
        room -= written
        return written

    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "write", write_to_a_small_disk)
    with pytest.raises(parrel.Stopped, match=r"No space left on device.*free some space"):
        rig.run()
    monkeypatch.undo()
    assert journal.read(rig.out / JOURNAL).torn == 0
    results = rig.run()
    assert results["runs"]["reused"] >= stored[0] > 0
    assert results["analyses"] == rig.run(out=tmp_path / "roomy")["analyses"]


def test_a_limit_on_file_size_leaves_study_h5_whole(tmp_path):
    rig = Rig(tmp_path, analysis='method = "monte_carlo"\nsamples = 5000', body='return {"y": a}')
    (tmp_path / "ledger").unlink()
    (tmp_path / "ledger").symlink_to(os.devnull)
    # This also fills the compile cache, which the limit would not let anybody write.
    expected = rig.run(out=tmp_path / "unlimited")["analyses"]
    stopped = rig.cli(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)))
    assert stopped.returncode == 75 and "File too large" in stopped.stderr and "Traceback" not in stopped.stderr
    h5py.File(rig.out / SNAPSHOT).close()
    stored = rig.status()["done"]
    results = rig.run()
    assert results["runs"]["reused"] == stored > 0 and results["analyses"] == expected


@pytest.mark.parametrize("name", [SNAPSHOT, JOURNAL])
def test_a_newer_format_is_refused_by_name_and_left_alone(tmp_path, name):
    with Store(tmp_path):
        pass
    if name == SNAPSHOT:
        with h5py.File(tmp_path / name, "r+") as file:
            file.attrs.update(format=7, parrel="9.1")
    else:
        head = {"kind": "format", "format": 7, "parrel": "9.1"}
        (tmp_path / name).write_bytes(journal.encode(journal.Record(head, {})) + b"what this version cannot read")
    before = (tmp_path / name).read_bytes()
    for reader in (Store, load):
        with pytest.raises(parrel.InputError, match=f"{name}: written in format 7 by parrel 9.1"):
            reader(tmp_path)
    assert (tmp_path / name).read_bytes() == before


def test_a_half_copied_study_h5_is_not_overwritten(tmp_path):
    with Store(tmp_path):
        pass
    os.truncate(tmp_path / SNAPSHOT, 1000)
    with pytest.raises(parrel.InputError, match="copy it again"):
        Store(tmp_path)
    assert (tmp_path / SNAPSHOT).stat().st_size == 1000


@pytest.mark.parametrize("name", ["file", "file/below", "x" * 300])
def test_an_impossible_output_folder_is_bad_input(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(parrel.InputError, match="use another --out"):
        Store(tmp_path / name)


def test_snapshots_grow_rarer_as_they_grow_slower(tmp_path, monkeypatch):
    now, snapshots = 0.0, []

    def slow_write(*_, **__):
        nonlocal now
        snapshots.append(now)
        now += now / 100  # in proportion to the runs so far

    monkeypatch.setattr("parrel.store.store.time", type("Time", (), {"monotonic": lambda: now}))
    monkeypatch.setattr("parrel.store.lock.replace_file", slow_write)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    with Store(tmp_path) as store:
        for _ in range(1000):
            now += 100
            store.write("note", key="k", value=1)
    assert 5 < len(snapshots) < 20


@pytest.mark.parametrize("clock_lag", [0, 600])
def test_a_job_on_another_host_is_known_by_its_heartbeat(tmp_path, monkeypatch, clock_lag):
    """As on a file system whose locks are local to each node."""
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.04)
    path, dead = tmp_path / LOCK, threading.Event()
    path.write_text(json.dumps({"host": "elsewhere", "pid": 7}))

    def beat():
        while not dead.wait(0.01):
            os.utime(path, (time.time() - clock_lag,) * 2)

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(parrel.InputError, match="process 7 on elsewhere"):
            lock.Lock(tmp_path)
    finally:
        dead.set()
        heart.join()
    monkeypatch.setattr(lock, "_STALE_SECONDS", 0.1)
    lock.Lock(tmp_path).release()
    assert lock.holder(tmp_path) is None
