"""What a default proposal costs far in the tail, on a long table, late in a study, and with limits.

All the cases of a seed run in one process of their own, so their ratios are fair and its peak memory bounds each.
"""

import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np
import torch
from scipy import stats

import riskbo as rb
from rhokg import RhoKGApx
from riskbench.benchmarks.task import Row
from riskbench.measuring.memory import in_own_process, peak_bytes
from riskbench.running.runs import warm_up
from riskbench.running.trial import Clock
from riskbo.models.fitting import choice_period
from riskbo.support.threads import one_thread

BASE: Row = {"alpha": 0.9, "scenarios": 0, "count": 120, "limits": 0, "outputs": 1}
CASES: dict[str, Row] = {
    "level 0.9": {},
    "level 0.99": {"alpha": 0.99},
    "level 0.999": {"alpha": 0.999},
    "100 scenarios": {"scenarios": 100},
    "100,000 scenarios": {"scenarios": 100_000},
    "n = 1,200": {"count": 1200},
    "two limits": {"limits": 2},
    "16 outputs": {"outputs": 16},
    "level 0.999999": {"alpha": 0.999999},
}
SCORED = ("level 0.9", "level 0.99", "level 0.999")
STEPS = 4
LAVISH = rb.Settings(num_environment=160, num_samples=64)


def demands(seed: int, cases: tuple[str, ...] = tuple(CASES)) -> list[Row]:
    return in_own_process(_measure, seed, list(cases))


def first_call(seed: int) -> list[Row]:
    """`first_minute` as after an install, with no kernel compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        return first_minute(seed, {"NUMBA_CACHE_DIR": empty})


def first_minute(seed: int, variables: dict[str, str] | None = None) -> list[Row]:
    """Seconds in a new process: for each import in turn, and then for a run like the README's."""
    stages = {
        "import riskbo": "import riskbo as rb",
        "SciPy, pandas and Numba": "import pandas, numba; from scipy import stats",
        "the rest of riskbo": "rb.optimize",
        "40 evaluations and the printed result": "str(rb.optimize(lambda x, w: max(x - w, 3 * (w - x)), rb.Problem("
        f"{{'x': (60, 160)}}, rb.Distributions({{'w': stats.norm(100, 15)}}), rb.CVaR(0.9)), 40, seed={seed}))",
    }
    code = "; ".join(
        ["from time import time", "print(time())", *(f"{line}; print(time())" for line in stages.values())]
    )
    times = subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | (variables or {}),
    ).stdout.split()
    return [{"stage": stage, "seconds": s} for stage, s in zip(stages, np.diff(list(map(float, times))))]


def _outputs(a: Any, b: Any, u: Any, v: Any) -> dict[str, Any]:
    return {
        "loss": (a - 0.5 - 0.15 * u) ** 2 + (b - 0.4 - 0.1 * v) ** 2 + 0.1 * np.sin(6 * a + v),
        "heat": a * b + 0.1 * u * np.cos(3 * b),
        "wear": np.exp(-a + 0.1 * v) + 0.2 * b * u,
    }


def _study(
    seed: int, settings: rb.Settings, alpha: float, scenarios: int, count: int, limits: int, outputs: int
) -> rb.Optimizer:
    """One that has been told all but the last of `count` noisy evaluations at random points."""
    rng = np.random.default_rng(seed)
    table = rb.Scenarios(dict(zip("uv", rng.normal(size=(2, scenarios))))) if scenarios else None
    bounds = [rb.Limit("heat", rb.VaR(alpha), upper=0.3), rb.Limit("wear", rb.VaR(alpha), upper=0.8)]
    environment = table or rb.Distributions(dict.fromkeys("uv", stats.norm()))
    problem = rb.Problem(
        dict.fromkeys("ab", (0, 1)),
        environment,
        rb.CVaR(alpha),
        objective="worst" if outputs > 1 else "loss",
        formulas={"worst": f"max({', '.join(f'part_{i}' for i in range(outputs))})"} if outputs > 1 else {},
        constraints=bounds[:limits],
    )
    optimizer = rb.Optimizer(problem, seed=seed, initial=0, settings=settings)
    for row in problem.sample(count - 1, rng, even=False):
        _evaluate(optimizer, problem.from_unit(row))
    return optimizer


def _evaluate(optimizer: rb.Optimizer, point: dict) -> None:
    noise = 0.02 * np.random.default_rng(len(optimizer)).standard_normal(3)
    outputs = {name: value + e for (name, value), e in zip(_outputs(**point).items(), noise)}
    for i in range(len(optimizer.problem.outputs) if optimizer.problem.formulas else 0):
        outputs[f"part_{i}"] = outputs["loss"] + 0.2 * np.sin(
            i + point["a"] * (1 + i % 3) - point["u"] * (i % 2)
        )
    optimizer.tell(point, outputs)


def _seconds(optimizer: rb.Optimizer) -> float:
    """The mean over a whole period: one proposal that chooses the model's shape afresh, and others that do not."""
    times, point = [], optimizer.ask()
    for _ in range(STEPS):
        _evaluate(optimizer, point)
        with (clock := Clock()).running():
            point = optimizer.ask()
        times.append(clock.seconds)
    period = choice_period(len(optimizer))
    return (times[0] + (period - 1) * np.mean(times[1:])) / period


@torch.no_grad()
def _scores(seed: int, sizes: Row) -> Row:
    """Eight proposals at the defaults, eight with four times the samples, and random points, by one fine rhoKG-apx."""
    studies = {"ours": _study(seed, rb.Settings(), **sizes), "lavish": _study(seed, LAVISH, **sizes)}
    result, rng = studies["ours"].recommend(), np.random.default_rng([seed, 1])
    problem, points = result.problem, {"random": result.problem.sample(8, rng)}
    for name, study in studies.items():
        asked = []
        for _ in range(8):
            study.cancel(point := study.ask())
            asked.append(point)
        points[name] = problem.to_unit(asked)
    x = problem.decision_to_unit(result.decision)[None]
    estimator = result.appraisal.estimator(rng, problem.criteria, nodes=128, population=8192)
    estimator.focus(x)
    pool = problem.space.project(x + 0.05 * rng.standard_normal((32, 2)))
    judge = RhoKGApx(
        result.surrogate.posterior,
        problem.risk,
        estimator.nodes,
        estimator.weights,
        num_fantasies=24,
        num_samples=64,
        decisions=pool,
    )
    return {
        name: result.surrogate.unit * judge.values(torch.from_numpy(z)).mean().item()
        for name, z in points.items()
    }


@one_thread()
def _measure(seed: int, cases: list[str]) -> list[Row]:
    warm_up()
    rows: list[Row] = [
        {"case": c, "seconds": _seconds(_study(seed, rb.Settings(), **BASE | CASES[c]))} for c in cases
    ]
    peak = {"gigabytes": peak_bytes() / 1e9}
    return [
        row | peak | (_scores(seed, BASE | CASES[row["case"]]) if row["case"] in SCORED else {})
        for row in rows
    ]
