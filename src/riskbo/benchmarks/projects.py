"""Problems with a whole table, with several objectives, or with an observed environment. All take arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

import riskbo as rb
from riskbo.benchmarks import stated
from riskbo.problem.definition import Point


@dataclass(frozen=True, eq=False)
class Project:
    """`function` takes the decisions and arrays of the environment, and gives a dict of outputs."""

    problem: rb.Problem
    function: Callable[..., dict[str, Any]]

    @cached_property
    def draws(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        environment = self.problem.environment
        points, weights = environment.represent(2**11, np.random.default_rng(0))
        return dict(zip(environment.names, environment.values_at(points).T)), weights

    def true_risks(self, decision: Point) -> np.ndarray:
        """Of each objective, as a loss."""
        table, weights = self.draws
        outputs = self.function(**decision, **table)
        criteria = self.problem.objective_criteria
        return np.array([c.risk(c.sign * outputs[c.output] + 0 * weights, weights) for c in criteria])

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.true_risks(self.problem.decision_from_unit(x))

    @cached_property
    def yardstick(self) -> tuple[float, float]:
        """The first objective's least risk, and its median over random decisions."""
        raw = self.problem.space.sample(256, np.random.default_rng(0))
        risks = np.array([self.at(x)[0] for x in raw])
        options: dict[str, Any] = {"method": "Nelder-Mead", "bounds": [(0, 1)] * raw.shape[1]}
        best = min(
            optimize.minimize(lambda x: self.at(x)[0], x, **options).fun for x in raw[risks.argsort()[:4]]
        )
        return best, float(np.median(risks))

    def regret(self, decision: Point) -> float:
        best, typical = self.yardstick
        return float((self.true_risks(decision)[0] - best) / (typical - best))


def _black_scholes(spot: Any, strike: float, volatility: Any, years: float) -> Any:
    """A call's price, at no interest."""
    width = volatility * np.sqrt(years)
    score = np.log(spot / strike) / width + width / 2
    return spot * ndtr(score) - strike * ndtr(score - width)


def option_book() -> Project:
    """Hedge a book of sold calls over ten days, with the stock and three listed calls. Large trades move the price."""
    rng = np.random.default_rng(0)
    shock = rng.standard_t(4, 500)
    market = {
        "spot": 100 * np.exp(0.035 * shock),
        "volatility": 0.2 * np.exp(-0.08 * shock + rng.normal(0, 0.08, 500)),
    }

    def loss(
        stock: float, low: float, middle: float, high: float, spot: Any, volatility: Any
    ) -> dict[str, Any]:
        def gain(strike: float, years: float) -> Any:
            return _black_scholes(spot, strike, volatility, years - 0.04) - _black_scholes(
                100, strike, 0.2, years
            )

        hedge = (
            stock * (spot - 100) + low * gain(90, 0.25) + middle * gain(100, 0.25) + high * gain(110, 0.25)
        )
        fees = 0.05 * (stock**2 + 3 * (low**2 + middle**2 + high**2))
        return {"loss": gain(95, 0.5) + 1.5 * gain(105, 1.0) - hedge + fees}

    decisions = {"stock": (-1, 2)} | dict.fromkeys(("low", "middle", "high"), (-1, 3))
    problem = rb.Problem(
        decisions, rb.Scenarios(market), rb.CVaR(0.95), objective="loss", whole_table=True, noise_std=0
    )
    return Project(problem, loss)


def five_products() -> Project:
    """Stock five products whose demands move together. Half of a shortfall goes to the next product."""
    rng = np.random.default_rng(0)
    demands = 100 * np.exp(0.2 * rng.normal(size=(500, 1)) + 0.15 * rng.normal(size=(500, 5)))
    prices, costs = np.array([9, 7, 12, 6, 10]), np.array([4, 2, 8, 3, 3])

    def loss(**point: Any) -> dict[str, Any]:
        stock = np.array([point[f"stock_{i}"] for i in range(5)])
        demand = np.stack([point[f"demand_{i}"] for i in range(5)], -1)
        demand = demand + 0.5 * np.roll((demand - stock).clip(0), 1, -1)
        return {"loss": stock @ costs - np.minimum(demand, stock) @ prices}

    table = rb.Scenarios({f"demand_{i}": column for i, column in enumerate(demands.T)})
    decisions = {f"stock_{i}": (30, 170) for i in range(5)}
    return Project(
        rb.Problem(decisions, table, rb.CVaR(0.9), objective="loss", whole_table=True, noise_std=0), loss
    )


def bakery() -> Project:
    """The mean profit against its tail."""

    def profit(bread: float, cake: float, demand: Any, taste: Any) -> dict[str, Any]:
        sold = [
            -np.logaddexp(-stock / 5, -wanted / 5) * 5
            for stock, wanted in ((bread, demand), (cake, taste * demand))
        ]
        return {"profit": 4 * sold[0] + 9 * sold[1] - bread - 3 * cake}

    laws = rb.Distributions({"demand": stats.gamma(12, scale=8), "taste": stats.beta(4, 6)})
    objectives = [
        rb.Objective("profit", risk, True, name)
        for name, risk in (("mean", rb.Mean()), ("tail", rb.CVaR(0.9)))
    ]
    return Project(rb.Problem({"bread": (40, 160), "cake": (5, 70)}, laws, objectives=objectives), profit)


def beam() -> Project:
    """The cantilever's area against the tail of its tip's movement."""
    source = stated.cantilever()
    objectives = [rb.Objective("area", rb.Mean()), rb.Objective("tip", rb.CVaR(0.9))]
    decisions = dict.fromkeys(("width", "depth"), (2, 4))
    return Project(rb.Problem(decisions, source.problem.environment, objectives=objectives), source.function)


def reactor() -> Project:
    """The mean yield of an intermediate against the tail of the waste that it decays into."""

    def react(heat: float, hours: float, catalyst: float, purity: Any, drift: Any) -> dict[str, Any]:
        first, second = (
            purity * catalyst * np.exp(2 * (heat + drift)),
            0.1 * catalyst**2 * np.exp(3 * (heat + drift)),
        )
        made = (
            first
            * hours
            * np.exp(-second * hours)
            * -np.expm1(-(first - second) * hours)
            / ((first - second) * hours)
        )
        return {"made": made, "waste": 1 - np.exp(-first * hours) - made}

    laws = rb.Distributions({"purity": stats.uniform(0.8, 0.2), "drift": stats.norm(0, 0.08)})
    objectives = [rb.Objective("made", rb.Mean(), True), rb.Objective("waste", rb.CVaR(0.9))]
    decisions = {"heat": (0, 1), "hours": (0.2, 2), "catalyst": (0.5, 2)}
    return Project(rb.Problem(decisions, laws, objectives=objectives), react)


def coating() -> Project:
    """Defects of a coating, with a narrow valley that moves with the humidity, which can only be measured."""

    def defects(heat: float, speed: float, solvent: float, gap: float, humidity: Any) -> dict[str, Any]:
        drying = heat - 0.3 - 0.4 * humidity - 0.5 * (speed - 0.5) ** 2
        flow = 6 * (solvent - 0.6 + 0.3 * gap) ** 2 + 3 * (gap - 0.35) ** 2 + 2 * (speed - 0.7) ** 2
        return {"defects": np.log1p(30 * drying**2 + 8 * flow) + 0.1 * np.sin(9 * speed + 4 * heat)}

    decisions, damp = (
        dict.fromkeys(("heat", "speed", "solvent", "gap"), (0, 1)),
        rb.Distributions({"humidity": stats.beta(4, 4)}),
    )
    return Project(
        rb.Problem(decisions, damp, rb.CVaR(0.8), objective="defects", observed=["humidity"]), defects
    )


WHOLE_TABLES = {"option-book": option_book, "five-products": five_products}
FRONTIERS = {"bakery": bakery, "beam": beam, "reactor": reactor}
