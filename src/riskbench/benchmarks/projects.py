"""Problems with a whole table, with several objectives, or with an observed environment. All take arrays."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr

import riskbo as rb
from riskbench.benchmarks import stated
from riskbench.benchmarks.benchmark import Benchmark
from riskbench.benchmarks.truth import Row
from riskbo.problem.definition import Point

DRAWS = 2**11  # of a continuous environment, behind a true risk


class Frontier(Benchmark):
    """Two objectives. A recommendation is a list of decisions, and is scored by its share of the true hypervolume."""

    def judged(self, decision: Point) -> Row:
        losses = np.array([self.true_risks(x) for x in decision["frontier"]])
        return {"true_risk": self.hypervolume(losses) / self.hypervolume(self.truth)}

    def reference_risks(self) -> Row:
        return {"best": 1.0, "random": 0.0}

    @cached_property
    def truth(self) -> np.ndarray:
        """The efficient risks, from 2,048 decisions and as many near the efficient ones."""

        def losses(points: np.ndarray) -> np.ndarray:
            return np.array([self.true_risks(self.problem.decision_from_unit(x)) for x in points])

        rng = np.random.default_rng(0)
        x = (1.2 * self.problem.space.sample(2048, rng) - 0.1).clip(0, 1)
        first = losses(x)
        near = (rng.choice(x[_efficient(first)], 2048) + rng.normal(0, 0.02, x.shape)).clip(0, 1)
        both = np.vstack([first, losses(near)])
        return both[_efficient(both)]

    def hypervolume(self, losses: np.ndarray) -> float:
        """The area that these dominate, up to a tenth beyond the true frontier's ends."""
        reference = self.truth.max(0) + 0.1 * np.ptp(self.truth, axis=0)
        front = np.minimum(losses[_efficient(losses)], reference)
        return float(np.diff(front[:, 0], append=reference[0]) @ (reference[1] - front[:, 1]))


def _efficient(losses: np.ndarray) -> np.ndarray:
    order = np.lexsort(losses.T[::-1])
    return order[losses[order, 1] < np.append(np.inf, np.minimum.accumulate(losses[order, 1])[:-1])]


def _black_scholes(spot: Any, strike: float, volatility: Any, years: float) -> Any:
    """A call's price, at no interest."""
    width = volatility * np.sqrt(years)
    score = np.log(spot / strike) / width + width / 2
    return spot * ndtr(score) - strike * ndtr(score - width)


def option_book() -> Benchmark:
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
    return Benchmark("Option book", problem, loss)


def five_products() -> Benchmark:
    """Stock five products whose demands move together. Half of a shortfall goes to the next product."""
    rng = np.random.default_rng(0)
    demands = 100 * np.exp(0.2 * rng.normal(size=(500, 1)) + 0.15 * rng.normal(size=(500, 5)))
    prices = np.array([9, 7, 12, 6, 10])
    costs = np.array([4, 2, 8, 3, 3])

    def loss(**point: Any) -> dict[str, Any]:
        stock = np.array([point[f"stock_{i}"] for i in range(5)])
        demand = np.stack([point[f"demand_{i}"] for i in range(5)], -1)
        demand = demand + 0.5 * np.roll((demand - stock).clip(0), 1, -1)
        return {"loss": stock @ costs - np.minimum(demand, stock) @ prices}

    table = rb.Scenarios({f"demand_{i}": column for i, column in enumerate(demands.T)})
    decisions = {f"stock_{i}": (30, 170) for i in range(5)}
    problem = rb.Problem(decisions, table, rb.CVaR(0.9), objective="loss", whole_table=True, noise_std=0)
    return Benchmark("Five products", problem, loss)


def bakery() -> Frontier:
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
    problem = rb.Problem({"bread": (40, 160), "cake": (5, 70)}, laws, objectives=objectives)
    return Frontier("Bakery", problem, profit, scoring_points=DRAWS)


def beam() -> Frontier:
    """The cantilever's area against the tail of its tip's movement."""
    source = stated.cantilever()
    objectives = [rb.Objective("area", rb.Mean()), rb.Objective("tip", rb.CVaR(0.9))]
    decisions = dict.fromkeys(("width", "depth"), (2, 4))
    problem = rb.Problem(decisions, source.problem.environment, objectives=objectives)
    return Frontier("Beam", problem, source.function, scoring_points=DRAWS)


def reactor() -> Frontier:
    """The mean yield of an intermediate against the tail of the waste that it decays into."""

    def react(heat: float, hours: float, catalyst: float, purity: Any, drift: Any) -> dict[str, Any]:
        first = purity * catalyst * np.exp(2 * (heat + drift))
        second = 0.1 * catalyst**2 * np.exp(3 * (heat + drift))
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
    return Frontier(
        "Reactor", rb.Problem(decisions, laws, objectives=objectives), react, scoring_points=DRAWS
    )


def coating() -> Benchmark:
    """Defects of a coating, with a narrow valley that moves with the humidity, which can only be measured."""

    def defects(heat: float, speed: float, solvent: float, gap: float, humidity: Any) -> dict[str, Any]:
        drying = heat - 0.3 - 0.4 * humidity - 0.5 * (speed - 0.5) ** 2
        flow = 6 * (solvent - 0.6 + 0.3 * gap) ** 2 + 3 * (gap - 0.35) ** 2 + 2 * (speed - 0.7) ** 2
        return {"defects": np.log1p(30 * drying**2 + 8 * flow) + 0.1 * np.sin(9 * speed + 4 * heat)}

    decisions = dict.fromkeys(("heat", "speed", "solvent", "gap"), (0, 1))
    damp = rb.Distributions({"humidity": stats.beta(4, 4)})
    problem = rb.Problem(decisions, damp, rb.CVaR(0.8), objective="defects", observed=["humidity"])
    return Benchmark("Coating", problem, defects, scoring_points=DRAWS)


WHOLE_TABLES = {"option-book": option_book, "five-products": five_products}
FRONTIERS = {"bakery": bakery, "beam": beam, "reactor": reactor}
