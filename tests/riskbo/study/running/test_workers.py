"""`workers=` and `timeout=`, against simulators that hang and crash. FAULT_EVALUATIONS=1000 runs the long test."""

import os
import signal
import subprocess
import sys
import time
import uuid

import numpy as np
import psutil
import pytest
from helpers import problem, solve

import riskbo as rb
from riskbo.study.running.workers import Workers

pytestmark = [
    pytest.mark.filterwarnings("ignore:An evaluation failed"),
    pytest.mark.usefixtures("light_answers"),
]

# What an evaluation does follows from its point, so that every stored outcome can be checked.
STUDY = """
import os, signal, subprocess, sys, time

def simulate(x, w):
    kind = int(x * 1e6) % 24
    if kind == 0:
        subprocess.Popen(["sleep", "600"], start_new_session=True)
        subprocess.run(["/bin/sleep", "600"], env={"FAULT_TEST": os.environ["FAULT_TEST"]})
    if kind == 1:
        sys.exit(3)
    if kind == 2:
        subprocess.Popen(["sleep", "600"])
        os.kill(os.getpid(), signal.SIGSEGV)
    if kind == 3:
        os._exit(1)
    time.sleep(0.02)
    return (x - w) ** 2

import riskbo as rb
from scipy import stats
signal.signal(signal.SIGINT, signal.default_int_handler)
tell = rb.Optimizer.tell
rb.Optimizer.tell = lambda self, *a, **k: (tell(self, *a, **k), print(len(self), flush=True))
problem, budget = rb.Problem({"x": (0, 1)}, rb.Distributions({"w": stats.uniform()}), rb.CVaR(0.8)), int(sys.argv[2])
rb.optimize(simulate, problem, budget, initial=budget - 4, path=sys.argv[1], workers=3, timeout=3, progress=False)
"""


def survivors(token):
    found = []
    for process in psutil.process_iter(["environ", "status", "cmdline"]):
        if (process.info["environ"] or {}).get("FAULT_TEST") == token and process.info["status"] != "zombie":
            found.append(process.info["cmdline"])
    return found


def test_a_study_survives_hangs_crashes_interrupts_and_kills(tmp_path):
    budget, rng = int(os.environ.get("FAULT_EVALUATIONS", 70)), np.random.default_rng(0)
    token, path, told = uuid.uuid4().hex, tmp_path / "study", 0
    (tmp_path / "run.py").write_text(STUDY)
    command = [sys.executable, tmp_path / "run.py", path, str(budget)]
    options = {
        "env": os.environ | {"FAULT_TEST": token},
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    blows = [signal.SIGINT, signal.SIGKILL] * max(budget // 250, 1)
    for blow in [*blows, None]:
        with subprocess.Popen(command, start_new_session=True, **options) as child:
            if blow:
                for _ in range(rng.integers(5, budget // (len(blows) + 1))):
                    told = int(child.stdout.readline())
                time.sleep(0.03 * rng.random())
                (os.killpg if blow == signal.SIGINT else os.kill)(child.pid, blow)
            told = max([told, *map(int, child.stdout.read().split())])
        assert (child.returncode == 0) == (blow is None)
        deadline = time.monotonic() + 30
        while survivors(token) and time.monotonic() < deadline:
            time.sleep(0.1)
        assert survivors(token) == []
        assert len(rb.Optimizer.load(path)) >= told

    history = rb.Optimizer.load(path).history
    kinds = (history["x"] * 1e6).astype(int) % 24
    assert (len(history), history.duplicated(["x", "w"]).any()) == (budget, False)
    np.testing.assert_allclose(history["value"], ((history["x"] - history["w"]) ** 2).where(kinds > 3))
    for kind, cause in enumerate(["timeout of 3 s", r"sys.exit\(3\)", "died", "died"]):
        assert history["reason"][kinds == kind].str.contains(cause).all()
    assert kinds[kinds <= 3].nunique() >= 3


def test_a_hang_is_ended_with_its_children_before_the_call_returns(tmp_path):
    def simulate(x, w):
        if x > 0.8:
            child = subprocess.Popen(["sleep", "600"])
            (tmp_path / str(child.pid)).touch()
            child.wait()
        return (x - w) ** 2

    history = solve(simulate, budget=8, timeout=2).history
    assert (history["status"] == "failed").tolist() == (history["x"] > 0.8).tolist()
    children = [int(path.name) for path in tmp_path.iterdir()]
    assert children
    assert all(not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie" for pid in children)


def test_an_idle_worker_is_replaced_if_killed_and_closing_ends_a_busy_one(tmp_path):
    def simulate(seconds):
        (tmp_path / str(seconds)).touch()
        time.sleep(seconds)
        return os.getpid()

    workers = Workers(simulate, 1, None)
    try:
        os.kill(workers.submit({"seconds": 0}).result()[0], signal.SIGKILL)
        second, reason, _ = workers.submit({"seconds": 0}).result()
        busy = workers.submit({"seconds": 600})
        while not (tmp_path / "600").exists() and not busy.done():
            time.sleep(0.01)
    finally:
        workers.close()
    assert not reason and not psutil.pid_exists(second)


def test_workers_take_a_lambda_and_confirm_takes_workers():
    task = problem(noise_std=0)
    result = solve(lambda x, w: (x - w) ** 2, task, workers=2)
    assert result.decision["x"] == pytest.approx(0.5, abs=0.03)
    confirmed = rb.confirm(lambda x, w: (x - w) ** 2, result, 3, workers=2)
    assert confirmed.risk == pytest.approx(max(result.decision["x"], 1 - result.decision["x"]) ** 2)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"workers": 0}, "workers must be at least 1"),
        ({"timeout": 0}, "timeout must be a positive"),
        ({"workers": 2, "executor": object()}, "cannot go with executor="),
        ({"tolerance": -1}, "tolerance must be positive"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        solve(**options)
