"""Five problems unlike the paper's, each with one difficulty, on which the default settings are tuned."""

from typing import Any

import numpy as np
from scipy import stats

from riskbench.benchmarks.benchmark import Benchmark
from riskbench.benchmarks.paper.problem import WEIGHT, independent
from riskbo import CVaR, Distributions, Problem, Scenarios, VaR


def _stocking_cost(stock_1: Any, stock_2: Any, demand_1: Any, demand_2: Any) -> Any:
    over_1 = stock_1 - demand_1
    over_2 = stock_2 - demand_2
    return np.maximum(over_1, -4 * over_1) + np.maximum(2 * over_2, -3 * over_2)


def kink() -> Benchmark:
    """Two newsvendors: the cost is piecewise linear."""
    demands = independent(
        demand_1=([20, 35, 50, 70], [0.2, 0.4, 0.3, 0.1]), demand_2=([30, 45, 65], [0.3, 0.5, 0.2])
    )
    problem = Problem({"stock_1": (0, 100), "stock_2": (0, 100)}, Scenarios(demands, WEIGHT), CVaR(0.75))
    return Benchmark("Kink", problem, _stocking_cost, noise=1.0)


def _two_wells(x1: Any, x2: Any, drift: Any) -> Any:
    broad = np.exp(-((x1 - 0.25 - 0.15 * drift) ** 2 + (x2 - 0.3) ** 2) / (2 * 0.25**2))
    narrow = np.exp(-((x1 - 0.72 - 0.03 * drift) ** 2 + (x2 - 0.68) ** 2) / (2 * 0.09**2))
    return 0.1 * drift - broad - 1.5 * narrow


def narrow_basin() -> Benchmark:
    """A broad well, and a deeper one that is an eighth of its area."""
    problem = Problem({"x1": (0, 1), "x2": (0, 1)}, Scenarios({"drift": np.linspace(-1, 1, 9)}), VaR(0.8))
    return Benchmark("Narrow basin", problem, _two_wells, noise=0.02)


def _flood_cost(wall: Any, pumps: Any, surge: Any, price: Any) -> Any:
    return (
        3 * wall**2
        + pumps * (2 + 0.3 * price)
        + surge**1.5 * np.exp(-2.5 * wall - 1.5 * pumps + wall * pumps)
    )


def heavy_tails() -> Benchmark:
    """Flood defences against a log-normal surge, at a price with Student's t tails."""
    environment = Distributions({"surge": stats.lognorm(0.8), "price": stats.t(3)})
    problem = Problem({"wall": (0, 1), "pumps": (0, 1)}, environment, CVaR(0.95))
    return Benchmark("Heavy tails", problem, _flood_cost, noise=0.05)


def _ripples(x1: Any, x2: Any, x3: Any, phase: Any) -> Any:
    bowl = 2 * (x1 - 0.6) ** 2 + 3 * (x2 - 0.3 - 0.2 * phase) ** 2 + (x3 - x1 * x2) ** 2
    return bowl + 0.3 * np.sin(7 * x1 + 2 * phase) * np.cos(5 * x3 - phase)


def no_noise() -> Benchmark:
    """A rippled bowl, evaluated exactly."""
    environment = Distributions({"phase": stats.beta(2, 3)})
    problem = Problem({f"x{i}": (0, 1) for i in (1, 2, 3)}, environment, CVaR(0.8), noise_std=0)
    return Benchmark("No noise", problem, _ripples, noise=0.0)


def _coupled_yield(**point: Any) -> Any:
    x = [point[f"x{i}"] for i in range(1, 7)]
    w = [point[f"w{i}"] for i in range(1, 4)]
    misses = [x[i] - (0.2 + 0.12 * i) - 0.1 * w[i % 3] + 0.3 * (x[i - 1] - 0.5) for i in range(6)]
    return 10 * np.exp(-sum(weight * miss**2 for weight, miss in zip((3, 2, 1.5, 1, 0.5, 0.25), misses)))


def nine_inputs() -> Benchmark:
    """A yield to maximise, over six coupled decisions of unequal weight."""
    environment = Distributions({f"w{i}": stats.norm() for i in (1, 2, 3)})
    problem = Problem({f"x{i}": (0, 1) for i in range(1, 7)}, environment, CVaR(0.8), maximize=True)
    return Benchmark("Nine inputs", problem, _coupled_yield, noise=0.1, scoring_points=2**13)


TUNING = {
    "kink": kink,
    "narrow-basin": narrow_basin,
    "heavy-tails": heavy_tails,
    "no-noise": no_noise,
    "nine-inputs": nine_inputs,
}
