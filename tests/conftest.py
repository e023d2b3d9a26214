import gc
import os
import subprocess
import sys
import time

import pytest
from dask.config import serialize
from distributed import Client
from hypothesis import settings

from rhokg.numerics.threads import one_thread
from riskbench.running.cluster import QUIET

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # with so many libraries loaded, each collection is slow


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


@pytest.fixture(scope="session")
def scheduler(tmp_path_factory):
    """The address of a real `dask scheduler` with two workers, on loopback."""
    folder = tmp_path_factory.mktemp("dask")
    dask = [sys.executable, "-m", "dask"]
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", str(folder / "scheduler.json")]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
    commands = [["scheduler", "--port", "0"], worker, worker]
    quiet = {"DASK_INTERNAL_INHERIT_CONFIG": serialize(QUIET)}  # or it polls through all the other tests
    processes = [
        subprocess.Popen([*dask, *command, *shared], stderr=subprocess.DEVNULL, env=os.environ | quiet)
        for command in commands
    ]
    try:
        deadline = time.monotonic() + 120
        while not (folder / "scheduler.json").exists():
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        with Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def light_answers(monkeypatch):
    """For tests of plumbing, whose answers need no large ensemble."""
    monkeypatch.setattr("riskbo.models.fitting.MEMBERS", 1)
    monkeypatch.setattr("riskbo.result.posterior.POPULATION", 512)


@pytest.fixture
def two_torch_threads():
    """Put back to one, since torch's idle threads would spin through all later tests."""
    import torch

    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)
