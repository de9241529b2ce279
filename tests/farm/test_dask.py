"""The job's own dask cluster, and someone else's."""

import socket
import sys
import urllib.error
import urllib.request
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client, Security
from farm.rig import CHAOS, Rig, started, wait
from support import write

import parrel
from parrel.parallel import cluster
from parrel.parallel.compute import Compute
from parrel.progress import Progress
from parrel.sampling import estimate
from parrel.sampling.summary import Summary

CLUSTER = """
import asyncio, pathlib
from distributed import Scheduler, Worker

async def main():
    private = {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Scheduler(**private) as scheduler, Worker(scheduler.address, nthreads=2, **private):
        print("address", scheduler.address, flush=True)
        await scheduler.finished()

asyncio.run(main())
"""


def test_only_the_jobs_key_opens_its_scheduler():
    node = cluster.Node("127.0.0.1")
    try:
        invitation = node.start_scheduler()
        node.start_worker(invitation, 1)
        client = node.client(invitation)
        assert client.submit(abs, -1).result() == 1
        # The second trusts the scheduler's certificate, but has another key.
        other = Security.temporary()
        other.tls_ca_file = invitation.security.tls_ca_file
        for address, security in ((invitation.address.replace("tls", "tcp"), None), (invitation.address, other)):
            with pytest.raises(OSError):
                Client(address, security=security, timeout=1, set_as_default=False)
        port = client.scheduler_info()["services"]["dashboard"]
        with pytest.raises(urllib.error.HTTPError, match="404"):
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                f"http://127.0.0.1:{port}/json/identity.json"
            )
    finally:
        node.close_client()
        node.close()


def summary_of_indices(scales, chunk):
    return Summary.of(np.arange(*chunk, dtype=float)[:, None], scales)


@pytest.mark.parametrize("distributed", [False, True])
def test_waves_hold_each_sample_once_and_every_saved_total_can_be_resumed(monkeypatch, distributed):
    monkeypatch.setattr(estimate, "_SAVE_AFTER_SECONDS", -1)
    scales, count, node = np.array([[0.0, 1.0]]), 1003, cluster.Node("127.0.0.1")

    def connect():
        invitation = node.start_scheduler()
        node.start_worker(invitation, 2)
        return node.client(invitation)

    def total_from(earlier, save):
        return estimate.in_waves(summary_of_indices, scales, range(0, count, 10), earlier, compute, save, Progress())

    compute, saved = Compute(2, connect if distributed else None), []
    try:
        totals = [total_from(None, saved.append)]
        totals += [total_from(Summary.from_plain(plain), lambda _: None) for plain in saved]
    finally:
        node.close_client()
        node.close()
    assert len(saved) > 3
    for total in totals:
        assert total.samples == count
        assert total.sums == [[sum(index**power for index in range(count)) << 64 for power in (1, 2, 3, 4)]]


@contextmanager
def running_cluster(folder):
    with started([sys.executable, write(folder / "dask_cluster.py", CLUSTER)], folder / "cluster.log") as job:
        wait(lambda: "address tcp" in job.printed() or job.poll() is not None)
        yield job, job.printed().split("address ")[-1].split()[0]


def test_an_existing_cluster_gives_the_same_result_and_is_left_running(tmp_path, monkeypatch):
    rig = Rig(tmp_path, analysis=CHAOS)
    expected = rig.run()["analyses"]
    with running_cluster(tmp_path) as (job, address):
        results = rig.run(scheduler=address)
        assert results["analyses"] == expected and results["execution"]["dask"] == "distributed"
        with Client(address, set_as_default=False) as client:
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
        with monkeypatch.context() as patch, pytest.raises(parrel.InputError, match="install parrel 99 there"):
            patch.setattr(cluster, "__version__", "99")
            rig.run(scheduler=address)
        with pytest.raises(parrel.Stopped, match="was lost"), cluster.connect(address, print) as client:
            waiting = client.submit(abs, -1, resources={"that no worker has": 1})
            job.kill()
            waiting.result()


def test_a_wrong_scheduler_address_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    rig = Rig(tmp_path)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "pigeon://127.0.0.1:1"):
            with pytest.raises(parrel.InputError, match="no dask scheduler answers"):
                rig.run(scheduler=address)
    assert not rig.ledger()
