"""How a proposal's time and memory grow. Each is measured in a process of its own, for a true peak."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from riskbench.benchmarks import Benchmark
from riskbench.benchmarks.task import Row
from riskbench.measuring.memory import in_own_process, peak_bytes
from riskbench.measuring.snapshot import Snapshot
from riskbench.measuring.speed import contenders, ei_seconds
from riskbo import CVaR, Distributions, Problem, Settings
from riskbo.support.threads import one_thread

BASE = {"n": 120, "L": 40, "d": 4}


def growth(method: str, change: str, settings: Settings, defaults: Settings, seed: int) -> list[Row]:
    """One proposal, or "ei" step, at BASE with one `change`, such as "n=400"."""
    axis, size = change.split("=")
    chosen = contenders(settings, defaults).get(method, (method, settings))
    return [
        {"axis": axis, "size": int(size)} | in_own_process(_measure, *chosen, BASE | {axis: int(size)}, seed)
    ]


def _wavy_bowl(**point: Any) -> Any:
    x, w = np.split(np.array(list(point.values())), 2)
    return np.mean((x - w) ** 2 + 0.1 * np.sin(6 * x + 3 * w))


@one_thread()
def _measure(method: str, settings: Settings, sizes: dict[str, int], seed: int) -> Row:
    settings, half = replace(settings, num_environment=sizes["L"]), range(sizes["d"] // 2)
    environment = Distributions({f"w{i}": stats.uniform() for i in half})
    problem = Problem({f"x{i}": (0, 1) for i in half}, environment, CVaR(0.6))
    snapshot = Snapshot(Benchmark("Wavy bowl", problem, _wavy_bowl, noise=0.02), sizes["n"], seed)
    seconds = (
        ei_seconds(snapshot, settings, 1 if sizes["n"] > 500 else 3)
        if method == "ei"
        else snapshot.propose(method, settings)[1]
    )
    return {"seconds": seconds, "gigabytes": peak_bytes() / 1e9}
