"""A run whose simulator hangs, crashes and grows, and whose driver is killed. As a script: 500 evaluations."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import riskbo as rb
from riskbo.study.running import reaper

DRIVER = """
import ctypes, os, sys, time
from scipy import stats
import riskbo as rb

def simulate(x, w):
    os.write(1, f"begun {x!r} {w!r}\\n".encode())
    sys.__dict__.setdefault("kept", []).append(b"x" * 10_000_000)
    luck = int(abs(x + w) * 1e9) % 20
    if luck == 3:  # this and the next each hit one point of the initial design, which is always the same
        time.sleep(600)
    if luck == 8:
        ctypes.string_at(0)
    print(f"ended {x!r} {w!r}")
    return (x - w) ** 2 + luck / 100

problem = rb.Problem({"x": (-2, 2)}, rb.Distributions({"w": stats.norm()}), rb.CVaR(0.9))
rb.optimize(simulate, problem, int(sys.argv[1]),
            path="study", workers=2, timeout=1.5, progress=False)
"""


def endure(folder, budget, kills):
    """The final history, after asserting that every earlier one is its beginning, and that every line was printed."""
    (folder / "run.py").write_text(DRIVER)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    path, histories = folder / "study", []
    for kill in range(1, kills + 2):
        with (folder / "log").open("a") as log:
            command = [sys.executable, "run.py", str(budget)]
            driver = subprocess.Popen(
                command, cwd=folder, env=environment, stdout=log, stderr=subprocess.DEVNULL
            )
        while kill <= kills and driver.poll() is None:
            time.sleep(0.1)
            if path.exists() and path.read_text().count('"elapsed"') >= budget * kill / (kills + 1):
                family = psutil.Process(driver.pid).children(recursive=True)
                driver.kill()
        assert driver.wait() == (-9 if kill <= kills else 0)
        histories.append(rb.Optimizer.load(path).history)
    history, printed = histories[-1], (folder / "log").read_text()
    assert not any(reaper._living(process.pid) for process in family)
    assert len(history) == budget
    assert all(
        earlier[["x", "w", "value"]].equals(history[["x", "w", "value"]][: len(earlier)])
        for earlier in histories
    )
    for row in history.itertuples():
        assert f"{'ended' if row.status == 'ok' else 'begun'} {row.x!r} {row.w!r}" in printed
    assert len(re.findall("begun", printed)) <= budget + 2 * kills  # only what was under way is run twice
    return history


def test_a_run_that_hangs_crashes_grows_and_is_killed_loses_nothing(tmp_path):
    reasons = endure(tmp_path, 24, kills=1)["reason"].sum()
    assert "TimeoutError" in reasons
    assert "died" in reasons


def test_a_worker_is_ended_where_its_environment_is_hidden(monkeypatch):
    def hidden(_):
        raise psutil.AccessDenied

    monkeypatch.setattr(psutil.Process, "environ", hidden)
    worker = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    reaper.reap("no mark", [worker.pid])
    assert worker.wait(10) == -9


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(endure(Path(scratch), 500, kills=3)["reason"].str[:40].value_counts())
