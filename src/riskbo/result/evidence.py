"""The first rule: a number needs evaluations where its weight lies. And what happens at one decision."""

from functools import cached_property

import numpy as np
import pandas as pd

from riskbo.models.cliff import Cliff
from riskbo.models.coverage import BULK, gaps
from riskbo.models.cross_validation import noise_effects
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.problem.risk import Entropic, VaR, WorstCase
from riskbo.result.summaries import Doubt

POPULATION = 2048
LEAST_IN_TAIL = 3  # rows of a sampled table, by the rule of three
# A tail's growth is the rise of its quantile from level 0.99 to 0.999, over that from 0.9 to 0.99. It is 0.7 for a
# normal distribution, 1 for an exponential one, 2 for Student's with three degrees of freedom, and 10 with no mean.
GROWTH_LEVELS = np.array([0.9, 0.99, 0.999])
NO_MEAN, NO_EXPONENTIAL_MEAN = (
    (9.0, 2.0),
    (1.2, 1.2),
)  # the growth of a variable, and of a loss that follows it


def title(problem: Problem, criterion: Criterion) -> str:
    return criterion.output if problem.objective else "the value"


def never_run(problem: Problem, criterion: Criterion, inputs: np.ndarray, x: np.ndarray) -> Doubt | None:
    """If the runs at `inputs` leave out a part of the uncertainty that could decide the risk at `x`."""
    if not (found := gaps(problem, [criterion], inputs, x)):
        return None
    regions = {(gap.name, gap.side): gap.in_words(problem) for gap in reversed(found)}
    more = f"; nor with {len(regions) - 3} more such" if len(regions) > 3 else ""
    advice = "Evaluate there." if found[0].name in problem.asked else "Such values have never been observed."
    return Doubt(
        f"No successful evaluation has {'; or '.join([*regions.values()][::-1][:3])}{more}. So the "
        f"{criterion.risk} of {title(problem, criterion)} is an extrapolation. {advice}",
        below=found[0].rarity == BULK,
    )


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
        return title(self.problem, self.criterion)

    @cached_property
    def doubt(self) -> Doubt | None:
        """Why no interval can be given, if none can."""
        models, risk = self.models, self.criterion.risk
        inputs, is_modelled = models.inputs[models.succeeded], bool(models.modelled_for(self.criterion))
        if is_modelled and not models.design.is_truth(inputs).any():
            reason = "No run at the finest level has succeeded, so the coarser ones may say nothing of it. Run some."
            return Doubt(reason, below=True)
        if self.nothing_learnt:
            return Doubt(
                f"Nothing has been learnt of {self.name}: it was the same in every evaluation, and may differ "
                "anywhere else. Evaluate more, or widen the problem.",
                below=True,
            )
        if name := self._infinite_by():
            return Doubt(
                f"The {risk} of {self.name} may be infinite: the distribution of {name!r} has too heavy a tail, "
                "and the loss grows with it. Use rb.VaR, or truncate the distribution."
            )
        if doubt := self._too_few_rows():
            return doubt
        if not is_modelled:
            return None
        if models.design.noise_is_outcome and isinstance(risk, WorstCase):
            return Doubt(
                f"No number of runs bounds the worst that the simulator's own randomness can do to {self.name}. "
                "The estimate is of the worst in about a thousand. Use rb.CVaR for an interval."
            )
        if doubt := never_run(self.problem, self.criterion, inputs, self.x):
            return doubt
        if len(self.estimator.unvisited_tail(self.criterion, self.x, inputs)):
            return Doubt(
                f"No successful evaluation lies in the tail that drives the {risk} of {self.name}, so "
                f"that risk is an extrapolation. {models.design.how_to_visit()}"
            )
        return None

    @cached_property
    def noise_effects(self) -> np.ndarray:
        """Draws of what the outputs' noise would add to the risk, unless the problem says what that noise is."""
        if self.problem.stochastic is not None or self.problem.noise_std == 0:
            return np.zeros(1)
        return noise_effects(self.estimator, self.criterion, self.x)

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
                is_near = self.problem.space.distances(self.x[None], beyond)[0] <= distance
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

    def _too_few_rows(self) -> Doubt | None:
        """If a table is a sample, and too small a one for this tail."""
        criterion, sizes = self.criterion, [part.sample_size for part in parts_of(self.problem.environment)]
        share = (
            0
            if isinstance(criterion.risk, WorstCase)
            else min(1 - criterion.risk.alpha, criterion.allowed_chance)
        )
        needs = {*self.problem.compiled.needs([criterion.output], self.models.modelled)}
        is_known = needs <= {*self.problem.decisions, *self.problem.formulas}
        if (
            is_known
            or (rows := min(filter(None, sizes), default=np.inf)) == np.inf
            or rows * share >= LEAST_IN_TAIL - 1e-9
        ):
            return None
        advice = (
            f"It takes {LEAST_IN_TAIL / share:,.0f} rows or more."
            if share
            else "No sample shows a worst case."
        )
        return Doubt(
            f"The {criterion.risk} of {self.name} lies too far out for a sample of {rows:,.0f} rows. {advice}"
        )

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
