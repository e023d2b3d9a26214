"""Where the evaluations cannot support a number, and what happens in the environment at one decision."""

from functools import cached_property

import numpy as np
import pandas as pd

from riskbo.models import sampling
from riskbo.models.cliff import Cliff
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.parts import marginals_of
from riskbo.problem.risk import Entropic, VaR

POPULATION = 2048
NEAR_TAIL = 3.0  # times the tail's probability: an evaluation within that much has visited it
# A tail's growth is the rise of its quantile from level 0.99 to 0.999, over that from 0.9 to 0.99. It is 0.7 for a
# normal law, 1 for an exponential one, 2 for Student's with three degrees of freedom, and 10 for one with no mean.
GROWTH_LEVELS = np.array([0.9, 0.99, 0.999])
NO_MEAN, NO_EXPONENTIAL_MEAN = (9.0, 2.0), (1.2, 1.2)  # the growth of a law, and of a loss that follows it


class Outcomes:
    """One criterion at one decision, under the models' mean."""

    def __init__(self, models: OutputModels, criterion: Criterion, x: np.ndarray) -> None:
        self.models, self.criterion, self.x, self.problem = models, criterion, x, models.problem
        self.estimator = RiskEstimator(
            models, [criterion], np.random.default_rng(0), nodes=64, population=POPULATION
        )
        self.estimator.focus(x[None])

    @cached_property
    def severity(self) -> np.ndarray:
        found = self.estimator.severity(self.estimator.mean(self.x[None]), self.criterion)
        return np.broadcast_to(found.ravel(), len(self.estimator.mass))

    @property
    def name(self) -> str:
        return self.criterion.output if self.problem.objective else "the value"

    def unsupported(self) -> str:
        """Why no interval can be given, if none can."""
        if not self._has_truth:
            return "No run at the finest level has succeeded, so the coarser ones may say nothing of it. Run some."
        if self.nothing_learnt:
            return (
                f"Nothing has been learnt of {self.name}: it was the same in every evaluation, and may differ "
                "anywhere else. Evaluate more, or widen the problem."
            )
        if name := self._infinite_by():
            return (
                f"The {self.criterion.risk} of {self.name} may be infinite: the law of {name!r} has too heavy a tail, "
                "and the loss grows with it. Use rb.VaR, or truncate the law."
            )
        if not self._tail_was_visited():
            return (
                f"No successful evaluation lies in the tail that drives the {self.criterion.risk} of {self.name}, so "
                f"that risk is an extrapolation. {self.models.design.how_to_visit()}"
            )
        return ""

    @property
    def nothing_learnt(self) -> bool:
        models = [self.models.models[name] for name in self.models.modelled_for(self.criterion)]
        return bool(models) and all(m.bounds[0] == m.bounds[1] for m in models)

    def failing(self) -> tuple[float, float]:
        """The share of the environment in which the simulator fails here, and that of the risk's weight."""
        if self.models.failures is None:
            return 0.0, 0.0
        estimator = self.estimator
        chance = self.models.failures.probability(self.problem.points(self.x[None], estimator.population))
        weights = self.criterion.risk.tail_weights(self.severity, estimator.mass)
        if isinstance(self.criterion.risk, VaR):  # a quantile does not move with what lies beyond it
            weights = estimator.mass * (self.severity >= self.severity @ weights)
        return float(chance @ estimator.mass), float(chance @ weights / weights.sum())

    def jumps_nearby(self, distance: float) -> list[str]:
        """The outputs that are taken not to jump in this tail, but have done so at a decision within `distance`."""
        points, found = self.problem.points(self.x[None], self.estimator.population), []
        for name in self.models.modelled_for(self.criterion):
            if isinstance(cliff := self.models.models[name], Cliff):
                beyond = cliff.beyond.gp.inputs[:, : len(self.x)]
                is_near = np.square(beyond - self.x).mean(1).min() <= distance**2
                is_spared = (
                    cliff.side.probability(points) @ self.estimator.mass < (1 - self.criterion.risk.alpha) / 2
                )
                found += [name] * bool(is_near and is_spared)
        return found

    def specifications(self) -> pd.Series:
        """Each comparison's share of the bad outcomes of a probability: those in which it is the worst."""
        values, mass = self.estimator.mean(self.x[None]), self.estimator.mass
        labelled = self.models.comparisons(values, self.criterion)
        bad, shares = self.severity > 0, dict[str, float]()
        for label, margins in labelled:
            decides = np.isclose(
                np.abs(margins.reshape(len(mass), -1)), np.abs(self.severity)[:, None], 1e-9, 0
            )
            shares[label] = shares.get(label, 0.0) + mass[bad & decides.any(1)].sum()
        return (pd.Series(shares, dtype=float) / (mass[bad].sum() or 1)).sort_values(
            ascending=False, kind="stable"
        )

    @property
    def is_unbounded_below(self) -> bool:
        """Whether the evaluations say nothing even of how small the risk may be."""
        return self.nothing_learnt or not self._has_truth

    @property
    def _has_truth(self) -> bool:
        return bool(self.models.design.is_truth(self.models.inputs[self.models.succeeded]).any())

    def _tail_was_visited(self) -> bool:
        """Whether the environment of some evaluation is one of the worst here."""
        models, risk = self.models, self.criterion.risk
        w = models.design.environments_run(models.inputs[models.succeeded])
        if risk.alpha == 0 or not models.modelled_for(self.criterion) or w is None:
            return True
        found = self.estimator.severity(
            self.estimator.samples(sampling.mean, w, 1)(self.x[None]), self.criterion
        )
        worse = self.estimator.mass[
            self.severity > found.max() + 0.1 * self.severity.std() + 0.01 * models.spread(self.criterion)
        ]
        return bool(worse.sum() <= NEAR_TAIL * (1 - risk.alpha))

    def _infinite_by(self) -> str:
        risk = self.criterion.risk
        if not self.criterion.weighs_size:
            return ""
        of_law, of_loss = NO_EXPONENTIAL_MEAN if isinstance(risk, Entropic) else NO_MEAN
        heavy = [
            name
            for name, law in marginals_of(self.problem.uncertainty).items()
            if not law.bounded
            and max(_growth(law.quantile(levels)) for levels in (GROWTH_LEVELS, 1 - GROWTH_LEVELS)) > of_law
        ]
        quantiles = np.quantile(
            self.severity, GROWTH_LEVELS, weights=self.estimator.mass, method="inverted_cdf"
        )
        return heavy[0] if heavy and _growth(quantiles) > of_loss else ""


def _growth(quantiles: np.ndarray) -> float:
    first, second = np.diff(quantiles)
    return second / first if first else 0.0
