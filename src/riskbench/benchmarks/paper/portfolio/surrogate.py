"""The portfolio benchmark, by the paper's recipe: the mean of its GP, fitted to the table of back-tests.

The table is `data/backtests.csv`. The GP's hyperparameters and its best decision are in `data/backtests.json`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from rhokg.evidence import Evidence
from rhokg.numerics.correlation import correlation_and_slope
from rhokg.numerics.threads import one_thread
from rhokg.risk import VaR
from riskbench.benchmarks.paper.portfolio.table import BOUNDS, read_table
from riskbench.benchmarks.paper.problem import PaperProblem
from riskbench.benchmarks.truth import Point
from riskbench.paths import data_path, fingerprint

FITTED_ROWS = 600  # without stored hyperparameters, only the first rows choose them, so that it takes seconds


def features(points: np.ndarray) -> np.ndarray:
    """The GP's inputs (... x 5): the raw parameters, on the unit cube."""
    low, high = np.array(list(BOUNDS.values())).T
    return (points - low) / (high - low)


@one_thread()
def fit_parameters(table: pd.DataFrame) -> np.ndarray:
    """The most probable hyperparameters, rounded so as to be the same on any machine. 3,000 rows take a minute."""
    evidence = _evidence(table[table["status"] == "ok"])
    return evidence.maximise(evidence.start())[0].round(2)


def stored_fit(path: Path) -> dict[str, Any]:
    """The hyperparameters and the best decision that lie beside the table. Empty if that has changed since."""
    beside = path.with_suffix(".json")
    fit = json.loads(beside.read_text()) if beside.exists() else {}
    return fit if fit.get("table") == fingerprint(read_table(path)) else {}


def _evidence(table: pd.DataFrame) -> Evidence:
    returns = table["return"].to_numpy()
    targets = (returns - returns.mean()) / returns.std()
    return Evidence(features(table[list(BOUNDS)].to_numpy()), targets)


class Returns:
    """The yearly excess return in percent, from the back-tests in `table` that succeeded."""

    @one_thread()
    def __init__(self, table: pd.DataFrame, parameters: np.ndarray | None = None) -> None:
        self.table = table[table["status"] == "ok"]
        self.parameters = parameters = (
            fit_parameters(table[:FITTED_ROWS]) if parameters is None else parameters
        )
        evidence = _evidence(self.table)
        returns = self.table["return"].to_numpy()
        inputs = evidence.inputs
        self._lengths = np.exp(parameters[:-4])
        self._points = inputs / self._lengths
        self._mean = returns.mean() + returns.std() * parameters[-1]
        correlation = self._correlation(inputs)
        correlation.flat[:: len(inputs) + 1] += evidence.noises(parameters)[0] / np.exp(parameters[-4])
        self._pull = linalg.solve(correlation, returns - self._mean, assume_a="pos", overwrite_a=True)

    def __call__(self, **point: Any) -> Any:
        values = np.stack(np.broadcast_arrays(*(point[name] for name in BOUNDS)), -1)
        inputs = features(values).reshape(-1, len(BOUNDS))
        parts = np.array_split(inputs, 1 + len(inputs) // 64)
        moves = np.concatenate([self._correlation(part) @ self._pull for part in parts])
        return (self._mean + moves).reshape(values.shape[:-1])

    def _correlation(self, inputs: np.ndarray) -> np.ndarray:
        return correlation_and_slope(inputs[None] / self._lengths, self._points[None], True, slope=False)[0][
            0
        ]


def problem() -> Any:
    """The paper's portfolio problem as an `rb.Problem`, for the surrogate or for the real back-test."""
    return benchmark().problem


def benchmark() -> PaperProblem:
    fit = stored_fit(data_path("backtests.csv"))
    return benchmark_on(read_table(), np.array(fit["parameters"]) if fit else None, fit.get("best"))


def benchmark_on(
    table: pd.DataFrame, parameters: np.ndarray | None, best: Point | None = None
) -> PaperProblem:
    returns = Returns(table, parameters)
    rows = returns.table.index
    missing = np.setdiff1d(np.arange(rows.max()), rows).tolist()
    source = {"first_rows": int(rows.max()) + 1, "without": missing, "table": fingerprint(returns.table)}
    source["parameters"] = returns.parameters.tolist()
    ranges = list(BOUNDS.items())
    return PaperProblem(
        "Portfolio",
        returns,
        dict(ranges[:3]),
        {name: stats.uniform(low, high - low) for name, (low, high) in ranges[3:]},
        VaR(0.8),
        noise=0.1,
        sign=-1,
        scoring_points=2**10,
        source=source,
        searched=best,
    )
