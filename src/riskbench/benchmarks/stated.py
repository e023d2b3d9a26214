"""Problems as an engineer states them: with limits on outputs, or with a choice among things that have no order."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbench.benchmarks.benchmark import Benchmark
from riskbench.benchmarks.field.simulation import Simulation
from riskbench.benchmarks.task import Task


def _column(width: float, depth: float, force: Any, moment: Any, strength: Any) -> dict[str, Any]:
    used = 4 * moment / (width * depth**2 * strength) + (force / (width * depth * strength)) ** 2
    return {"area": width * depth, "utilisation": used}


def short_column() -> Benchmark:
    """Kuschel and Rackwitz's column, under a force and a moment that are correlated, at a reliability index of 2.5."""
    spread = np.sqrt(np.log(1.01))  # a strength of 5 with a standard deviation of 0.5
    laws = {
        "force": stats.norm(500, 100),
        "moment": stats.norm(2000, 400),
        "strength": stats.lognorm(spread, scale=5 / np.sqrt(1.01)),
    }
    loads = rb.Distributions(laws, correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    limit = rb.Limit("utilisation", rb.VaR(0.9938), upper=1)
    problem = rb.Problem(
        {"width": (5, 15), "depth": (15, 25)}, loads, rb.CVaR(0), objective="area", constraints=[limit]
    )
    return Benchmark("Short column", problem, _column)


def _beam(
    width: float, depth: float, sideways: Any, down: Any, strength: Any, modulus: Any
) -> dict[str, Any]:
    stress = 600 * down / (width * depth**2) + 600 * sideways / (width**2 * depth)
    tip = 4e6 / (modulus * width * depth) * np.hypot(down / depth**2, sideways / width**2)
    return {"area": width * depth, "stress": stress / strength, "tip": tip}


def cantilever() -> Benchmark:
    """The cantilever beam of Wu and others, with limits on its stress and its tip, each at a reliability index of 3."""
    laws = {
        "sideways": stats.norm(500, 100),
        "down": stats.norm(1000, 100),
        "strength": stats.norm(40_000, 2000),
        "modulus": stats.norm(2.9e7, 1.45e6),
    }
    limits = [rb.Limit("stress", rb.VaR(0.99865), upper=1), rb.Limit("tip", rb.VaR(0.99865), upper=2.2535)]
    decisions = {"width": (1, 4), "depth": (1, 4)}
    problem = rb.Problem(decisions, rb.Distributions(laws), rb.CVaR(0), objective="area", constraints=limits)
    return Benchmark("Cantilever", problem, _beam)


def limited_frame() -> Simulation:
    """The least steel that stays within its allowances under 90% of the loads."""
    from riskbench.benchmarks.field import frame

    limit = rb.Limit("utilisation", rb.VaR(0.9), upper=1)
    problem = rb.Problem(frame.DEPTHS, frame.loads(), rb.CVaR(0), objective="tonnes", constraints=[limit])
    return Simulation("Frame, within its allowances", problem, frame.analyse)


def limited_grid() -> Simulation:
    """The least mean losses, with the voltage within 3.5% in 90% of the hours."""
    from riskbench.benchmarks.field import grid

    limit = rb.Limit("deviation", rb.VaR(0.9), upper=0.035)
    problem = rb.Problem(grid.DECISIONS, grid.hours(), rb.CVaR(0), objective="losses", constraints=[limit])
    return Simulation("Grid, within its voltages", problem, grid.power_flow)


# The conductivity in W/mK, the price of a cubic metre, and the share of the conductivity that damp adds.
_INSULATION = {
    "mineral wool": (0.036, 95, 0.9),
    "cellulose": (0.040, 70, 1.4),
    "polystyrene": (0.035, 120, 0.2),
    "polyurethane": (0.024, 230, 0.1),
    "cork": (0.041, 260, 0.15),
}


def _wall(material: str, thickness: float, barrier: float, cold: Any, damp: Any, price: Any) -> Any:
    conductivity, cost, thirst = _INSULATION[material]
    resistance = 0.5 + thickness / (conductivity * (1 + thirst * damp * np.exp(-2 * barrier)))
    return cost * thickness + 14 * barrier**2 + 0.48 * cold * price / resistance


def insulation() -> Benchmark:
    """Twenty years' cost of a square metre of wall."""
    laws = {"cold": stats.norm(3000, 400), "damp": stats.beta(2, 3), "price": stats.lognorm(0.25, scale=0.1)}
    decisions = {"material": rb.Choice(list(_INSULATION)), "thickness": (0.03, 0.4), "barrier": (0, 1)}
    return Benchmark("Insulation", rb.Problem(decisions, rb.Distributions(laws), rb.CVaR(0.9)), _wall)


# The price of a unit, the share that may fail to arrive, and the fee of an order.
_SUPPLIERS = {
    "north": (5.0, 0.05, 60),
    "harbour": (4.2, 0.5, 40),
    "mill": (4.6, 0.12, 45),
    "broker": (5.8, 0.0, 10),
}
# The price of a unit, and the share of a shortfall that it makes good.
_BACKUPS = {"none": (0.0, 0.0), "truck": (8.0, 0.6), "air": (13.0, 1.0)}


def _season(supplier: str, backup: str, order: float, demand: Any, trouble: Any) -> Any:
    price, shaky, fee = _SUPPLIERS[supplier]
    rush, reach = _BACKUPS[backup]
    arrived = order * (1 - shaky * trouble)
    short = np.logaddexp(0, (demand - arrived) / 5) * 5
    return fee + price * order + short * (rush * reach + 20 * (1 - reach)) + 35 * reach


def sourcing() -> Benchmark:
    """A season's purchases: a supplier, a backup and a quantity."""
    laws = {"demand": stats.gamma(16, scale=6), "trouble": stats.beta(1, 2)}
    decisions = {
        "supplier": rb.Choice(list(_SUPPLIERS)),
        "backup": rb.Choice(list(_BACKUPS)),
        "order": (60, 220),
    }
    return Benchmark("Sourcing", rb.Problem(decisions, rb.Distributions(laws), rb.CVaR(0.8)), _season)


LIMITED: dict[str, Callable[[], Task]] = {
    "short-column": short_column,
    "cantilever": cantilever,
    "limited-frame": limited_frame,
    "limited-grid": limited_grid,
}
CHOICES: dict[str, Callable[[], Task]] = {"insulation": insulation, "sourcing": sourcing}
