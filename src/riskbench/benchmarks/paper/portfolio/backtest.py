"""The paper's trading strategy, back-tested on plain arrays."""

import numpy as np
import pandas as pd

from riskbench.benchmarks.paper.portfolio.market import Market
from riskbench.benchmarks.paper.portfolio.rebalance import SolverError, rebalance

CAPITAL = 1e8
LEVERAGE = 3.0
NOISE_VARIANCE = 0.02
SIGNAL_VARIANCE = 0.0005


class Backtest:
    """Yearly excess return in percent, as a function of three decisions and two environment variables.

    The forecast is the day's real return plus noise. It looks ahead on purpose: this is no trading strategy.
    Whatever does not depend on the five parameters is computed once, here.

    It trades on `market` from the day `start` to the day `end`, with a risk model of so many `factors`.

    >>> returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (40, 4)), pd.date_range("2012", periods=40))
    >>> market = portfolio.Market(returns, returns[[0, 1, 2]].abs(), returns[[0, 1, 2]] + 1e9)
    >>> len(portfolio.Backtest(market, start="2012-02-01", factors=2).days)
    9
    """

    def __init__(
        self, market: Market, *, start: str = "2012-01-01", end: str = "2016-12-31", factors: int = 15
    ) -> None:
        self.market = market
        self.days = market.returns.loc[start:end].index
        stocks = market.returns.iloc[:, :-1]
        noise = np.sqrt(NOISE_VARIANCE) * np.random.default_rng(0).standard_normal(stocks.shape)
        self.forecast = (stocks + noise) * SIGNAL_VARIANCE / (SIGNAL_VARIANCE + NOISE_VARIANCE)
        # A halted stock has neither volume nor volatility. Taken at face value, trading it would look free
        # on the day that it reopens, so the policy keeps its last known volatility.
        self.past_sigmas = market.sigmas.where(market.volumes > 0).ffill().rolling(10).mean().shift()
        self.past_volumes = market.volumes.rolling(10).mean().shift().clip(lower=0)
        self.risk_models: dict[pd.Timestamp, tuple[np.ndarray, np.ndarray]] = {}
        for days in self.days.groupby(self.days.to_period("M")).values():
            past = stocks.loc[days[0] - pd.Timedelta(days=730) : days[0] - pd.Timedelta(days=1)]
            self.risk_models |= dict.fromkeys(days, _factor_model(past.to_numpy(), factors))
        self.holdings = pd.Series(CAPITAL / stocks.shape[1], market.returns.columns)
        self.holdings.iloc[-1] = 0.0
        self._daily = list(
            zip(
                self.days[:-1],
                self.forecast.loc[self.days].to_numpy().copy(),
                self._impact(self.past_sigmas, self.past_volumes),
                self._impact(market.sigmas, market.volumes),
                market.volumes.loc[self.days].to_numpy() <= 0,
                market.returns.loc[self.days].to_numpy(),
            )
        )

    def __call__(
        self,
        risk_aversion: float,
        trade_aversion: float,
        hold_multiplier: float,
        spread: float,
        borrow_cost: float,
    ) -> float:
        """Each day: choose the weights, trade what is not halted, pay the costs from cash, earn the returns."""
        held = self.holdings.to_numpy()[:-1]
        cash = self.holdings.iloc[-1]
        excess = []
        prices = np.zeros(len(self.risk_models[self.days[0]][0]) + 1)
        for day, forecast, expected_impact, real_impact, halted, returns in self._daily:
            factors, specific = self.risk_models[day]
            value = held.sum() + cash
            weights = rebalance(
                forecast=forecast,
                factors=np.sqrt(risk_aversion) * factors,
                specific=risk_aversion * specific,
                spread=trade_aversion * spread / 2,
                impact=trade_aversion * np.sqrt(value) * expected_impact,
                borrow=hold_multiplier * borrow_cost,
                held=held / value,
                leverage=LEVERAGE,
                prices=prices,
            )
            trades = np.where(halted, 0.0, weights * value - held)
            held = held + trades
            traded = np.abs(trades)
            costs = spread / 2 * traded.sum() + real_impact @ traded**1.5 - borrow_cost * held[held < 0].sum()
            held = held * (1 + returns[:-1])
            cash = (cash - trades.sum() - costs) * (1 + returns[-1])
            excess.append((held.sum() + cash) / value - 1 - returns[-1])
            if excess[-1] <= -1:
                raise SolverError(f"the portfolio went bankrupt on {day:%Y-%m-%d}")
        return float(np.mean(excess) * 250 * 100)

    def _impact(self, sigmas: pd.DataFrame, volumes: pd.DataFrame) -> np.ndarray:
        return (sigmas / np.sqrt(volumes + 1e-8)).loc[self.days].to_numpy()


def _factor_model(returns: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading factors (count x stocks) of the second moment, and the variance that they leave."""
    variances, directions = np.linalg.eigh(returns.T @ returns / len(returns))
    factors = (directions[:, -count:] * np.sqrt(variances[-count:])).T
    return np.ascontiguousarray(factors), directions[:, :-count] ** 2 @ variances[:-count]
