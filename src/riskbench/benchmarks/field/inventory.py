"""A warehouse's ordering rule, by SimPy. The risk is over the simulator's own seeds."""

from collections.abc import Generator

import numpy as np
import simpy

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation

DAYS = 120


def daily_cost(reorder_at: float, order: float, rush_at: float, seed: int) -> float:
    """Holding, lost sales and orders. Under `rush_at`, a small, dear order comes overnight."""
    rng = np.random.default_rng(seed)
    clock = simpy.Environment()
    demands = rng.negative_binomial(3, 0.13, DAYS) * rng.lognormal(0, 0.15)
    delays = rng.gamma(4, 1.5, DAYS)
    stock = 250.0
    coming = 0.0
    cost = 0.0

    def deliver(amount: float, days: float) -> Generator:
        nonlocal stock, coming
        coming += amount
        yield clock.timeout(days)
        stock = stock + amount
        coming = coming - amount

    def trade() -> Generator:
        nonlocal stock, cost
        for demand, delay in zip(demands.tolist(), delays.tolist()):
            cost += 9 * max(demand - stock, 0) + 0.1 * max(stock - demand, 0)
            stock = max(stock - demand, 0)
            if stock + coming < reorder_at:
                cost += 120
                clock.process(deliver(order, delay))
            if stock < rush_at:
                cost += 110
                clock.process(deliver(30, 0.5))
            yield clock.timeout(1)

    clock.run(clock.process(trade()))
    return cost / DAYS


def simulation() -> Simulation:
    decisions = {"reorder_at": (40, 450), "order": (60, 600), "rush_at": (0, 90)}
    problem = rb.Problem(decisions, rb.Scenarios({"seed": range(100)}, labels=["seed"]), rb.CVaR(0.8))
    return Simulation("Inventory (SimPy)", problem, daily_cost)
