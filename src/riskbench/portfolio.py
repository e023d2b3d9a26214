"""Running real back-tests: to extend the table, and to score the decisions that were made on its surrogate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskbench.benchmarks.paper.portfolio import surrogate, table
from riskbench.benchmarks.paper.portfolio.backtest import Backtest
from riskbench.benchmarks.paper.portfolio.market import Market, check_folder, download
from riskbench.benchmarks.paper.portfolio.rebalance import SolverError
from riskbench.benchmarks.paper.portfolio.surrogate import held_out
from riskbench.paths import CHECKOUT
from riskbench.running.cluster import fan_out
from riskbench.running.jobs import complete, lacking
from riskbench.running.progress import Progress
from riskbench.running.store import load_measurements
from riskbo.support.durable import write_atomically

__all__ = ["Backtest", "Market", "extend_backtests", "held_out", "score_on_backtests"]
MARKET = CHECKOUT / "data" / "market"
# Fibonacci's lattice of 13 environments. Their VaR(0.8) is the 11th loss, which lies at the level 0.808.
LATTICE = (np.arange(13)[:, None] * [1, 8] % 13 + 0.5) / 13


def extend_backtests(
    path: Path, rows: int, market_data: str = "", workers: int = 0, scheduler: str = ""
) -> pd.DataFrame:
    """Run those of the first `rows` back-tests that the table at `path` lacks, fit its surrogate, and return it.

    `market_data` is a folder, or empty to download them. `workers` and `scheduler` are as in a `Report`.

    >>> len(portfolio.extend_backtests(riskbench.CHECKOUT / "data/backtests.csv", 0))
    back-tests: 0 to do
    3000
    """
    backtest: Any = backtest_on(market_data, download_to=MARKET) if rows else None
    extended = extend_table(path, rows, backtest, workers=workers, scheduler=scheduler)
    if rows:
        surrogate.store_fit(path)
    return extended


def score_on_backtests(
    last_rows: pd.DataFrame, output: Path, market_data: str = "", workers: int = 0, scheduler: str = ""
) -> pd.DataFrame:
    """The VaR on real back-tests of each decision in `last_rows`, which is stored in `output` unless it is already.

    `market_data`, `workers` and `scheduler` are as for `extend_backtests`.

    >>> "real_risk" in portfolio.score_on_backtests(pd.DataFrame(), riskbench.CHECKOUT / "results/paper")
    True
    """
    real = partial(backtest_on, market_data, download_to=MARKET)
    return score_for_real(last_rows, output, real, workers=workers, scheduler=scheduler)


def backtest_on(folder: str | Path, *, download_to: Path | None = None) -> Callable[..., float]:
    """The back-test as a light callable: each worker reads the market data once. No `folder`: download it."""
    found = download(download_to) if download_to and not folder else Path(folder).expanduser()
    check_folder(found)
    return partial(_backtest, str(found.resolve()))


def extend_table(
    path: str | Path,
    rows: int,
    backtest: Callable[..., float],
    *,
    workers: int = 0,
    scheduler: str = "",
) -> pd.DataFrame:
    """Run those of the first `rows` back-tests that `path` lacks, saving after each one."""
    if not 0 <= rows <= table.PAPER_ROWS:
        raise ValueError(f"rows must be between 0 and {table.PAPER_ROWS}, not {rows}.")
    path, points = Path(path), table.design().head(rows).to_dict("index")
    stored = table.read_table(path).to_dict("index") if path.exists() else {}
    jobs = {row: (backtest, point) for row, point in points.items() if row not in stored}
    progress = Progress("back-tests", len(jobs))
    for row, outcome in fan_out(_attempt, jobs, workers=workers, scheduler=scheduler):
        if isinstance(outcome, Exception):
            raise RuntimeError(f"Back-test {row} failed: {outcome!r}") from outcome
        stored[row] = points[row] | outcome
        write_atomically(path, pd.DataFrame.from_dict(stored, "index").sort_index().to_csv(index_label="row"))
        progress.advance(f"row {row}")
    return pd.DataFrame.from_dict(stored, "index", columns=table.COLUMNS[1:]).sort_index()


@dataclass(frozen=True)
class RealScore:
    """The VaR of a run's last decision on real back-tests. `backtest` is needed only to run it."""

    method: str
    seed: int
    decision: dict[str, float]
    backtest: Any = None

    @property
    def name(self) -> str:
        return f"measurements/real-backtests/{self.method}-{self.seed}"

    def specification(self) -> dict[str, Any]:
        return {"method": self.method, "seed": self.seed, "decision": self.decision}

    def __call__(self) -> list[dict[str, Any]]:
        problem = surrogate.problem()
        environments = [
            dict(zip(problem.environment.names, w)) for w in problem.environment.from_unit(LATTICE)
        ]
        losses = [-self.backtest(**self.decision, **w) for w in environments]
        return [self.decision | {"real_risk": -float(problem.risk(losses))}]


def score_for_real(
    last_rows: pd.DataFrame, output: Path, backtest: Callable[[], Callable[..., float]], **where: Any
) -> pd.DataFrame:
    """Store the `RealScore` of each row. `backtest()` is called only if one is missing."""
    names = list(surrogate.problem().decisions)
    jobs = [
        RealScore(row["method"], row["seed"], {name: row[name] for name in names})
        for row in last_rows.to_dict("records")
    ]
    if lacking(jobs, output):
        real = backtest()
        complete("real back-tests", [replace(job, backtest=real) for job in jobs], output, **where)
    return load_measurements(output, "real-backtests")


def _attempt(backtest: Callable[..., float], point: dict[str, float]) -> dict:
    try:
        return {"return": round(backtest(**point), 6), "status": "ok"}
    except SolverError as error:
        return {"return": float("nan"), "status": f"failed: {error}"}


@cache
def _prepared(folder: str) -> Callable[..., float]:
    return Backtest(Market.read(folder))


def _backtest(folder: str, **point: float) -> float:
    return _prepared(folder)(**point)
