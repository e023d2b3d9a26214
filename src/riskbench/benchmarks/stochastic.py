"""Simulators with randomness of their own, which is skewed, and whose size depends on the decision.

Each function makes many runs at once: its environment's variables are arrays, and it gives a loss for each entry.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import signal, stats

import riskbo as rb
from riskbench.benchmarks import field
from riskbench.benchmarks.task import Task
from riskbo.problem.definition import Point

SCORING_RUNS = 8192


@dataclass(frozen=True, eq=False)
class RandomSimulation(Task):
    """Any `one_run(**point, replicate=seed)` is the simulator, and `many_runs` a quick equivalent for scoring."""

    many_runs: Callable[..., np.ndarray]
    one_run: Callable[..., float] | None = None

    def simulator(self, seed: int) -> Callable[..., float]:
        rng = np.random.default_rng([seed, 7])

        def simulate(**point: float) -> float:
            if self.one_run:
                return self.one_run(**point, replicate=int(rng.integers(2**62)))
            return self.many_runs(rng, **point | {n: np.array([point[n]]) for n in self._days}).item()

        return simulate

    def true_risks(self, decision: Point) -> np.ndarray:
        return np.array(
            [self.problem.risk(self.many_runs(np.random.default_rng(0), **decision, **self._days))]
        )

    @cached_property
    def _days(self) -> dict[str, np.ndarray]:
        environment = self.problem.environment
        values = environment.values_at(environment.sample(SCORING_RUNS, np.random.default_rng(0)))
        return dict(zip(environment.names, values.T))


def _problem(decisions: dict[str, Any], risk: Any, **environment: Any) -> rb.Problem:
    return rb.Problem(decisions, rb.Distributions(environment), risk, stochastic=True)


def queue() -> RandomSimulation:
    """The clinic, in SimPy, where the risk is that of one day. Lindley's recursion gives the same stays."""
    from riskbench.benchmarks.field.clinic import PATIENTS

    def many_runs(rng: Any, triage: float, treatment: float, arrivals: Any, severe: Any) -> np.ndarray:
        gaps, first, second = rng.exponential(size=(3, PATIENTS, len(arrivals)))
        second *= np.where(rng.random(second.shape) < severe, 2.5, 1)
        leaves = arrives = gaps.cumsum(0) / arrivals
        for work in (first / triage, second / treatment):
            done = work.cumsum(0)
            leaves = done + np.maximum.accumulate(leaves - (done - work))
        return 4 * triage + 7 * treatment + 15 * arrivals * (leaves - arrives).mean(0)

    days = {"arrivals": stats.lognorm(0.2, scale=8), "severe": stats.uniform(0.1, 0.3)}
    problem = _problem({"triage": (8, 34), "treatment": (10, 40)}, rb.CVaR(0.9), **days)
    return RandomSimulation("Queue (SimPy)", problem, many_runs, field.load("clinic").function)


def hover() -> RandomSimulation:
    """A drone's height under gusts and sensor noise, by python-control: its peak error, plus its mean effort."""
    import control

    step = 0.05
    steps = 160

    def many_runs(rng: Any, stiffness: float, damping: float, smoothing: float, wind: Any) -> np.ndarray:
        s = control.tf("s")
        drone = 1 / (s**2 + 0.5 * s)
        law = (stiffness + damping * s) / (smoothing * s + 1)

        def response(system: Any, inputs: np.ndarray) -> np.ndarray:
            sampled = control.c2d(control.minreal(system, verbose=False), step, "tustin")
            return signal.lfilter(sampled.num[0][0], sampled.den[0][0], inputs)

        gusts = wind[:, None] * rng.standard_t(4, (len(wind), steps))
        errors = 0.02 * rng.standard_normal(gusts.shape)
        follows = control.feedback(drone * law)
        height = response(control.feedback(drone, law), gusts) - response(follows, errors)
        thrust = response(follows, gusts) + response(control.feedback(law, drone), errors)
        return np.abs(height).max(1) + 0.03 * np.square(thrust).mean(1)

    gains = {"stiffness": (1, 12), "damping": (2, 12), "smoothing": (0.02, 0.14)}
    problem = _problem(gains, rb.VaR(0.9), wind=stats.gamma(9, scale=0.2))
    return RandomSimulation("Hover (python-control)", problem, many_runs)


def hedge() -> RandomSimulation:
    """The cost of selling a call, and hedging it whenever the holding strays beyond a band, at a fee."""

    def many_runs(rng: Any, band: float, assumed: float, share: float, volatility: Any) -> np.ndarray:
        days = 30
        held, cost = np.zeros((2, len(volatility)))
        price = np.full(len(volatility), 100.0)
        for left in np.arange(days, 0, -1) / 250:
            wanted = share * stats.norm.cdf(np.log(price / 100) / (assumed * np.sqrt(left)))
            trade = (wanted - held) * (np.abs(wanted - held) > band)
            change = price * np.expm1(volatility / np.sqrt(250) * rng.standard_normal(len(price)))
            held += trade
            cost += 0.006 * price * np.abs(trade) - held * change
            price += change
        return cost + (price - 100).clip(0)

    rule = {"band": (0, 0.45), "assumed": (0.05, 0.9), "share": (0.4, 1.3)}
    return RandomSimulation(
        "Hedge", _problem(rule, rb.CVaR(0.8), volatility=stats.lognorm(0.2, scale=0.25)), many_runs
    )


def maintenance() -> RandomSimulation:
    """The yearly cost of four parts that are replaced at a chosen age, or at a far greater cost if they fail first."""
    lives = {"belt": 1.0, "pump": 2.0, "motor": 3.0, "gear": 4.0}
    horizon = 10.0

    def many_runs(rng: Any, load: Any, **ages: float) -> np.ndarray:
        cost = np.zeros(len(load))
        for name, life in lives.items():
            lasts = life / load * rng.weibull(3, (60, len(load)))
            served = np.minimum(lasts, ages[name])
            price = life * np.where(lasts < ages[name], 5 * rng.lognormal(0, 0.6, lasts.shape), 1)
            cost += (price * (served.cumsum(0) < horizon)).sum(0)
        return cost / horizon

    ages = {name: (0.2 * life, 1.2 * life) for name, life in lives.items()}
    problem = _problem(ages, rb.VaR(0.8), load=stats.uniform(0.85, 0.3))
    return RandomSimulation("Maintenance", problem, many_runs)


RANDOM = {make.__name__: make for make in (queue, hover, hedge, maintenance)}
