"""Sharing COVID-19 tests between three populations.

The populations are independent, so the true F is a sum of three curves: a population's mean infections
against its share of the tests, at its prevalence. Each of the nine curves is a spline through a stored
table of Monte Carlo means, which makes the truth smooth in the decisions and free to evaluate.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from rhokg.risk import CVaR
from riskbench.benchmarks.paper.epidemic import Epidemic
from riskbench.benchmarks.paper.problem import PaperProblem, independent
from riskbench.paths import data_path, fingerprint

PREVALENCES = ((0.001, 0.0025, 0.004), (0.002, 0.004, 0.006), (0.002, 0.005, 0.008))
MODEL = Epidemic()


class MeanInfections:
    """The true F. Between a population's three prevalences it interpolates quadratically."""

    def __init__(self) -> None:
        self.table = pd.read_csv(data_path("epidemic.csv"))
        self.curves = {
            key: CubicSpline(rows["share"], rows["mean"])
            for key, rows in self.table.groupby(["population", "prevalence"])
        }

    def __call__(
        self, share_1: Any, share_2: Any, prevalence_1: Any, prevalence_2: Any, prevalence_3: Any
    ) -> Any:
        shares = (share_1, share_2, 1 - share_1 - share_2)
        total = 0.0
        for i, prevalence in enumerate((prevalence_1, prevalence_2, prevalence_3)):
            for level in PREVALENCES[i]:
                weight = np.prod(
                    [(prevalence - p) / (level - p) for p in PREVALENCES[i] if p != level], axis=0
                )
                total = total + weight * self.curves[i + 1, level](shares[i])
        return total

    def standard_error(self) -> float:
        """The largest standard error of F, over all shares and scenarios."""
        return float(np.linalg.norm(self.table.groupby("population")["standard_error"].max()))


def one_epidemic(rng: np.random.Generator, share_1: float, share_2: float, **prevalences: float) -> float:
    rest = 1 - share_1 - share_2
    if rest < -1e-6:
        raise ValueError(f"share_1 + share_2 must be at most 1, not {share_1 + share_2:g}.")
    levels = [prevalences[f"prevalence_{i}"] for i in (1, 2, 3)]
    return float(MODEL.ever_infected([share_1, share_2, max(rest, 0)], levels, seed=rng).sum())


def benchmark() -> PaperProblem:
    truth = MeanInfections()
    return PaperProblem(
        "COVID-19 testing",
        truth,
        {"share_1": (0, 1), "share_2": (0, 1)},
        independent(**{f"prevalence_{i + 1}": (p, [0.25, 0.5, 0.25]) for i, p in enumerate(PREVALENCES)}),
        CVaR(0.9),
        noise=one_epidemic,
        total=1,
        source={"table": fingerprint(truth.table)},
        function_error=truth.standard_error(),
    )
