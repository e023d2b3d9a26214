"""Real back-tests of the portfolio problem, whose methods otherwise run on a surrogate.

They run on our own solver, since cvxportfolio's takes over a hundred times as long. cvxportfolio is under the GPLv3,
so no package imports it: only the checks against it do, with the extra `backtest`.
"""

from functools import cache
from pathlib import Path

from riskbench.benchmarks.paper.portfolio.backtest import Backtest
from riskbench.benchmarks.paper.portfolio.market import Market, download
from riskbench.paths import CHECKOUT

__all__ = ["Backtest", "Market", "backtest"]


def backtest(market_data: str, **point: float) -> float:
    """The yearly excess return at a `point`. Each process reads the folder `market_data` once; empty downloads it.

    >>> portfolio.backtest("nowhere", risk_aversion=1.0)
    Traceback (most recent call last):
    ValueError: nowhere/returns.txt is missing or altered...
    """
    return _prepared(market_data)(**point)


@cache
def _prepared(folder: str) -> Backtest:
    return Backtest(
        Market.read(Path(folder).expanduser() if folder else download(CHECKOUT / "data" / "market"))
    )
