"""Dask clusters that grow and lose workers, on loopback."""

import os
import subprocess
import sys
import threading
import time
import warnings

import psutil
import pytest
from distributed import Client
from helpers import solve

from riskbench.running.cluster import local_cluster
from riskbo.study.running import engines

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
    pytest.mark.usefixtures("light_answers"),
]


@pytest.fixture
def cluster(tmp_path):
    """A client of a scheduler without workers, and a function that adds one of two threads."""
    processes = []
    with local_cluster(1, most=0) as scheduler, Client(scheduler, set_as_default=False) as client:

        def add_worker(*options):
            command = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address, "--nthreads", "2"]
            command += [
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
                *options,
            ]
            processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            return processes[-1]

        try:
            yield client, add_worker
        finally:
            for process in processes:
                if process.poll() is None:
                    for member in [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]:
                        member.kill()
                process.wait()


def test_a_cluster_that_starts_empty_grows_and_loses_a_worker(cluster, tmp_path, monkeypatch):
    (client, add_worker), log = cluster, tmp_path / "log"
    monkeypatch.setattr(engines, "SILENCE", 0.5)
    log.touch()

    def simulate(x, w):
        with log.open("a") as file:
            file.write(f"start {x} {w}\n")
        time.sleep(0.5)
        with log.open("a") as file:
            file.write(f"end {x}\n")
        return (x - w) ** 2

    def staff():
        time.sleep(2)
        first, deadline = add_worker("--no-nanny"), time.monotonic() + 120
        while log.read_text().count("end") < 6 and time.monotonic() < deadline:
            time.sleep(0.05)
        first.kill()
        add_worker("--no-nanny")

    manager = threading.Thread(target=staff)
    manager.start()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        history = solve(simulate, budget=10, executor=client).history
    manager.join()
    events = [line.split()[0] for line in log.read_text().splitlines()]
    assert any("has no workers" in str(warning.message) for warning in caught)
    assert history["status"].tolist() == ["ok"] * 10
    assert ("start", "start") in zip(events[:10], events[1:])  # two at once
    for x, w in history[["x", "w"]].to_numpy()[:4]:  # told before the loss
        assert log.read_text().count(f"start {x} {w}\n") == 1


def test_only_the_task_that_kills_its_worker_fails_and_it_kills_two(cluster, tmp_path):
    client, add_worker = cluster
    add_worker()
    client.wait_for_workers(1, timeout=120)
    culprit = solve(budget=1).history["x"][0]

    def simulate(x, w):
        time.sleep(0.3)
        if x == culprit:
            (tmp_path / f"died-{os.getpid()}").touch()
            os._exit(1)
        time.sleep(0.5)
        return (x - w) ** 2

    history = solve(simulate, budget=4, executor=client.get_executor()).history
    assert history["x"][history["status"] == "failed"].tolist() == [culprit]
    assert "killed its worker" in history["reason"].sum()
    assert len(list(tmp_path.glob("died-*"))) == 2  # once among others, and once alone


def test_a_worker_that_dies_before_it_hands_over_its_result_does_not_stall_the_study(cluster, tmp_path):
    client, add_worker = cluster
    add_worker()

    def simulate(x, w):
        class Fatal(float):
            def __reduce__(self):
                (tmp_path / "died").touch()
                os._exit(1)

        return x if (tmp_path / "died").exists() else Fatal(x)

    history = solve(simulate, budget=1, executor=client).history
    assert (tmp_path / "died").exists()
    assert history["status"].tolist() == ["ok"]
