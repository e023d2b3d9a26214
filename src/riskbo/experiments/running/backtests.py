"""Extending the table of portfolio back-tests."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

from riskbo.benchmarks.paper.portfolio import table
from riskbo.benchmarks.paper.portfolio.backtest import Backtest
from riskbo.benchmarks.paper.portfolio.market import Market, check_folder, download
from riskbo.benchmarks.paper.portfolio.rebalance import SolverError
from riskbo.experiments.running.cluster import fan_out
from riskbo.experiments.running.progress import Progress
from riskbo.support.files import write_atomically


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
    uniform: bool = False,
) -> pd.DataFrame:
    """Run those of the first `rows` back-tests that `path` lacks, saving after each one."""
    if not 0 <= rows <= table.PAPER_ROWS:
        raise ValueError(f"rows must be between 0 and {table.PAPER_ROWS}, not {rows}.")
    path, points = Path(path), table.design(uniform=uniform).head(rows).to_dict("index")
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
