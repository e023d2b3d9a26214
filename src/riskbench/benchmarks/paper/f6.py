"""The function f6: four decisions and three uniform environment variables."""

from typing import Any

from scipy import stats

from riskbench.benchmarks.benchmark import Benchmark
from riskbo import CVaR, Distributions, Problem


def f6(c1: Any, c2: Any, c3: Any, c4: Any, e1: Any, e2: Any, e3: Any) -> Any:
    return (
        e1 * (c1**2 - c2 + c3 - c4 + 2)
        + e2 * (-c1 + 2 * c2**2 - c3**2 + 2 * c4 + 1)
        + e3 * (2 * c1 - c2 + 2 * c3 - c4**2 + 5)
        + (5 * c1**2 + 4 * c2**2 + 3 * c3**2 + 2 * c4**2)
        - (e1**2 + e2**2 + e3**2)
    )


def benchmark() -> Benchmark:
    environment = Distributions({f"e{i}": stats.uniform(-2, 4) for i in (1, 2, 3)})
    problem = Problem({f"c{i}": (-5, 5) for i in (1, 2, 3, 4)}, environment, CVaR(0.75))
    return Benchmark("f6", problem, f6, noise=1.0)
