"""Two problems whose CVaR(0.999) has a closed form."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, stats

import riskbo as rb
from riskbench.benchmarks.field.simulation import Simulation
from riskbo.problem.definition import Point

ALPHA = 0.999


@dataclass(frozen=True, eq=False)
class ClosedForm(Simulation):
    formula: Callable[..., float] = field(kw_only=True)

    def true_risks(self, decision: Point) -> np.ndarray:
        return np.array([self.formula(**decision)])


def _missed_by(aim: float) -> float:
    """The CVaR of (aim - W)^2. Its tail is |W - aim| > r, and has both of the normal's ends."""
    r = optimize.brentq(lambda r: stats.norm.sf(r + aim) + stats.norm.sf(r - aim) - (1 - ALPHA), 0, 20)
    ends = ((aim, r + aim), (-aim, r - aim))
    return sum((1 + a**2) * stats.norm.sf(t) + (t - 2 * a) * stats.norm.pdf(t) for a, t in ends) / (1 - ALPHA)


def normal() -> ClosedForm:
    problem = rb.Problem({"aim": (-2, 3)}, rb.Distributions({"w": stats.norm()}), rb.CVaR(ALPHA))
    return ClosedForm("Normal", problem, lambda aim, w: (aim - w) ** 2, formula=_missed_by)


def lognormal() -> ClosedForm:
    """A reserve, and a claim that costs less the larger that is. The loss rises with the claim."""
    claim = np.exp(0.5) * stats.norm.sf(stats.norm.ppf(ALPHA) - 1) / (1 - ALPHA)
    problem = rb.Problem({"reserve": (1, 15)}, rb.Distributions({"w": stats.lognorm(1)}), rb.CVaR(ALPHA))
    return ClosedForm(
        "Lognormal",
        problem,
        lambda reserve, w: reserve + w / reserve,
        formula=lambda reserve: reserve + claim / reserve,
    )


FAR_TAIL: dict[str, Callable[[], Simulation]] = {"far-normal": normal, "far-lognormal": lognormal}
