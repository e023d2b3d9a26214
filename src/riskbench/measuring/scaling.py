"""How a proposal's time and memory grow. Each is measured in a process of its own, for a true peak."""

import json
import subprocess
import sys
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import stats

from riskbench.benchmarks import Benchmark
from riskbench.benchmarks.task import Row
from riskbench.measuring.reading import peak_bytes
from riskbench.measuring.snapshot import Snapshot
from riskbench.measuring.speed import contenders, ei_seconds
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions
from riskbo.problem.risk import CVaR
from riskbo.settings import Settings
from riskbo.support.threads import one_thread

BASE = {"n": 120, "L": 40, "d": 4}
SIZES = {"n": (50, 120, 400, 1500), "L": (10, 40, 130, 400), "d": (2, 4, 10, 20)}


def growth(method: str, change: str, settings: Settings, defaults: Settings, seed: int) -> list[Row]:
    """One proposal, or "ei" step, at BASE with one `change`, such as "n=400"."""
    axis, size = change.split("=")
    chosen = contenders(settings, defaults).get(method, (method, settings))
    request = json.dumps([chosen[0], asdict(chosen[1]), BASE | {axis: int(size)}, seed])
    done = subprocess.run([sys.executable, "-m", __spec__.name, request], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The measurement of {method} at {change} failed: {done.stderr[-1000:]}")
    return [{"axis": axis, "size": int(size)} | json.loads(done.stdout)]


def _wavy_bowl(**point: Any) -> Any:
    x, w = np.split(np.array(list(point.values())), 2)
    return np.mean((x - w) ** 2 + 0.1 * np.sin(6 * x + 3 * w))


@one_thread()
def _measure(method: str, fields: Row, sizes: dict[str, int], seed: int) -> Row:
    settings, half = replace(Settings(**fields), num_environment=sizes["L"]), range(sizes["d"] // 2)
    environment = Distributions({f"w{i}": stats.uniform() for i in half})
    problem = Problem({f"x{i}": (0, 1) for i in half}, environment, CVaR(0.6))
    snapshot = Snapshot(Benchmark("Wavy bowl", problem, _wavy_bowl, noise=0.02), sizes["n"], seed)
    seconds = (
        ei_seconds(snapshot, settings, 1 if sizes["n"] > 500 else 3)
        if method == "ei"
        else snapshot.propose(method, settings)[1]
    )
    return {"seconds": seconds, "gigabytes": peak_bytes() / 1e9}


if __name__ == "__main__":
    print(json.dumps(_measure(*json.loads(sys.argv[1]))))
