"""The portfolio benchmark: the mean of a GP fitted to the table of back-tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from riskbo.benchmarks.benchmark import Benchmark
from riskbo.benchmarks.paper.portfolio.table import BOUNDS, read_table
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions
from riskbo.problem.risk import VaR
from riskbo.support.files import fingerprint
from riskbo.support.threads import one_thread
from riskbo.surrogate.covariance import correlation_and_slope
from riskbo.surrogate.evidence import Evidence

FITTED_ROWS = 600  # the hyperparameters come from the first rows, so that loading takes seconds


def features(points: np.ndarray) -> np.ndarray:
    """The GP's inputs (... x 5), on the unit cube. The policy sees each cost times its multiplier."""

    def raw(risk: Any, trade: Any, hold: Any, spread: Any, borrow: Any) -> np.ndarray:
        logs = np.log([risk + 5, hold * borrow + 1e-4, trade * spread + 7e-3])
        return np.stack([*logs, trade, borrow], -1)

    low, high = raw(*np.array(list(BOUNDS.values())))
    return (raw(*np.moveaxis(points, -1, 0)) - low) / (high - low)


class Returns:
    """The yearly excess return in percent, from the back-tests in `table` that succeeded."""

    @one_thread()
    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table[table["status"] == "ok"]
        inputs, returns = features(self.table[list(BOUNDS)].to_numpy()), self.table["return"].to_numpy()
        targets, first = (returns - returns.mean()) / returns.std(), slice(FITTED_ROWS)
        evidence = Evidence(inputs[first], targets[first], np.ones_like(targets[first]), None, True, False)
        parameters = evidence.maximise(evidence.start())[0].round(2)  # rounded, to be the same on any machine
        self._lengths = np.exp(parameters[:-4])
        self._points, self._mean = inputs / self._lengths, returns.mean() + returns.std() * parameters[-1]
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


def held_out(table: pd.DataFrame, share: float = 0.2) -> pd.DataFrame:
    """The last `share` of the back-tests, each with what a surrogate of the others `predicted`."""
    table = table[table["status"] == "ok"]
    split = round(len(table) * (1 - share))
    rest = table.iloc[split:]
    return rest.assign(predicted=Returns(table.iloc[:split])(**{name: rest[name] for name in BOUNDS}))


def problem() -> Problem:
    """The paper's portfolio problem, for the surrogate or for the real back-test."""
    decisions, environment = list(BOUNDS.items())[:3], list(BOUNDS.items())[3:]
    laws = {name: stats.uniform(low, high - low) for name, (low, high) in environment}
    return Problem(dict(decisions), Distributions(laws), VaR(0.8), maximize=True)


def benchmark() -> Benchmark:
    returns = Returns(read_table())
    rows = returns.table.index
    missing = np.setdiff1d(np.arange(rows.max()), rows).tolist()
    source = {"first_rows": int(rows.max()) + 1, "without": missing, "table": fingerprint(returns.table)}
    return Benchmark("Portfolio", problem(), returns, noise=0.1, scoring_points=2**10, source=source)
