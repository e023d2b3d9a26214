"""The Branin-Williams problem, and the two-input Branin problem of the paper's Figure 1."""

from typing import Any

import numpy as np
import pandas as pd

from rhokg.risk import CVaR, RiskMeasure
from riskbench.benchmarks.paper.problem import PaperProblem, independent


def branin(x: Any, w: Any) -> Any:
    """Branin's function, on the unit square."""
    u = 15 * x - 5
    v = 15 * w
    return (
        (v - 5.1 * u**2 / (4 * np.pi**2) + 5 * u / np.pi - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(u)
        + 10
    )


def branin_williams(x1: Any, x2: Any, x3: Any, x4: Any) -> Any:
    return branin(x1, x2) * branin(x3, x4)


def williams(risk: RiskMeasure) -> PaperProblem:
    environment = independent(
        x2=([0.2, 0.4, 0.6, 0.8], [0.15, 0.35, 0.35, 0.15]), x3=([0.25, 0.5, 0.75], [0.25, 0.5, 0.25])
    )
    title = f"Branin-Williams, {type(risk).__name__}"
    return PaperProblem(title, branin_williams, {"x1": (0, 1), "x4": (0, 1)}, environment, risk, noise=10.0)


def illustration() -> PaperProblem:
    scenarios = pd.DataFrame({"w": np.arange(10) / 9, "probability": 0.1})
    return PaperProblem("Branin", branin, {"x": (0, 1)}, scenarios, CVaR(0.7), noise=0.1)
