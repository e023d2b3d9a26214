"""The posterior of one risk under the default model, on a few environment points that stand for its tail."""

from dataclasses import replace

import numpy as np

from riskbo.problem.parts import AnyEnvironment
from riskbo.problem.risk import RiskMeasure
from riskbo.support.sampling import tail_strata
from riskbo.surrogate.model import Model
from riskbo.surrogate.process import Field
from riskbo.surrogate.tail import risks_of


class Outlook:
    """A large environment is first a weighted *population*. The model's mean is cheap there, and shows where the
    tail lies. Samples are drawn at `size` *stand-ins* from it, and the error that those make in the risk of the
    mean is taken off.
    """

    def __init__(
        self,
        model: Model,
        risk: RiskMeasure,
        environment: AnyEnvironment,
        rng: np.random.Generator,
        *,
        size: int,
        population: int,
    ) -> None:
        self.model, self.risk, self.rng, self.size = model, risk, rng, size
        self.population, self.mass = environment.population(population, risk.alpha, rng)
        self.w, self.weights = self.population, self.mass
        self._rows: np.ndarray | None = None
        self._smooth_mean = replace(model, boundary=None).mean(
            self.population
        )  # a jump is no guide to an error
        self._mean = model.mean(self.population) if model.boundary else self._smooth_mean

    def plug_in(self, decisions: np.ndarray) -> np.ndarray:
        """The risk (X) of the model's mean."""
        return risks_of(self._mean(decisions), self.risk, self.mass)[:, 0]

    def focus(self, decisions: np.ndarray) -> None:
        """Choose the stand-ins for the tails of these decisions, the first above all."""
        if len(self.mass) <= 1.6 * self.size:
            return
        scores = [*self.model.alarms(decisions[0], self.population), *self._mean(decisions)[..., 0]]
        worse = np.min([share_above(score, self.mass) for score in scores], 0)
        order = worse.argsort(kind="stable")
        tail = self.mass[worse <= 1 - self.risk.alpha].sum()
        alpha = float(np.clip(1 - tail, 1e-6, max(self.risk.alpha, 1e-6)))
        self._rows, self.weights = tail_strata(order, self.mass, alpha, self.size, self.rng)
        self.w = self.population[self._rows]

    def paths(self, count: int) -> Field:
        """From decisions (X x dx) to samples of their risk (X x M), the same ones at every call."""
        field, weights, rows = (
            self.model.paths(self.w, count, self.rng),
            self.weights,
            self._rows,
        )
        return lambda x: self._risks(x, field(x), weights, rows)

    def sample(
        self, decisions: np.ndarray, count: int, *, rough: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Exact joint samples of the risk (X x M), and of what evaluations would reveal (. x X x L x M)."""
        losses, revealed = self.model.sample(decisions, self.w, count, self.rng, rough=rough)
        return self._risks(decisions, losses, self.weights, self._rows), revealed

    def _risks(
        self, x: np.ndarray, losses: np.ndarray, weights: np.ndarray, rows: np.ndarray | None
    ) -> np.ndarray:
        risks = risks_of(losses, self.risk, weights)
        if rows is None:
            return risks
        means = self._smooth_mean(x)
        return risks + risks_of(means, self.risk, self.mass) - risks_of(means[:, rows], self.risk, weights)


def share_above(scores: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """For each point, the probability of a higher score."""
    order, shares = (-scores).argsort(kind="stable"), np.empty(len(scores))
    shares[order] = mass[order].cumsum() - mass[order]
    return shares
