"""The Branin-Williams problem, and the two-input Branin problem of the paper's Figure 1."""

from typing import Any

import numpy as np

from riskbench.benchmarks.benchmark import Benchmark, independent
from riskbo import CVaR, Problem, Scenarios
from riskbo.problem.risk import RiskMeasure


def branin(x: Any, w: Any) -> Any:
    """Branin's function, on the unit square."""
    u, v = 15 * x - 5, 15 * w
    return (
        (v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u)
        + 10
    )


def branin_williams(x1: Any, x2: Any, x3: Any, x4: Any) -> Any:
    return branin(x1, x2) * branin(x3, x4)


def williams(risk: RiskMeasure) -> Benchmark:
    environment = independent(
        x2=([0.2, 0.4, 0.6, 0.8], [0.15, 0.35, 0.35, 0.15]), x3=([0.25, 0.5, 0.75], [0.25, 0.5, 0.25])
    )
    problem = Problem({"x1": (0, 1), "x4": (0, 1)}, environment, risk)
    return Benchmark(f"Branin-Williams, {type(risk).__name__}", problem, branin_williams, noise=10.0)


def illustration() -> Benchmark:
    problem = Problem({"x": (0, 1)}, Scenarios({"w": np.arange(10) / 9}), CVaR(0.7))
    return Benchmark("Branin", problem, branin, noise=0.1)
