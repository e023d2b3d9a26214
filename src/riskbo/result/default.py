"""What the default models say of decisions: the best, the posterior of their risks, and what may still be gained."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskbo.models.cross_validation import left_out
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Sampled
from riskbo.problem.parts import parts_of
from riskbo.problem.risk import RiskMeasure
from riskbo.result.agreement import Agreement
from riskbo.result.evidence import Outcomes
from riskbo.result.intervals import POPULATION, REPLICATES, RiskSampler
from riskbo.result.recommendation import recommend
from riskbo.result.summaries import Judgement, Summary, chance_to_hold, summary, summary_table
from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.optima import sample_optima
from riskbo.search.options import ESTIMATE, RECOMMENDATION, Options
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile, chances_gained, posed_at
from riskbo.search.reliability import LENIENT
from riskbo.search.state import SearchState

PRUDENCE = 0.95  # a recommendation must be nearly as reliable as any evaluated decision
OPTIMA = 6  # samples whose best decision gets a search of its own
ROUGH = 0.25  # the chance that apparent noise is a part of the output, while no repeat has shown otherwise
GAIN_RESOLUTION = 1e-2  # of a spread: a search of samples on a few nodes may miss a smaller gain


class Inference:
    """Decisions are unit rows, and risks are losses. `problem` may differ from the models' in its risk."""

    def __init__(
        self, problem: Problem, options: Options, models: OutputModels, *, thorough: bool = True
    ) -> None:
        self.problem, self.options, self.models = problem, options, models.thorough if thorough else models
        self.risks = RiskSampler(self.models, options)
        self._outcomes: dict[tuple[bytes, Criterion], Outcomes] = {}
        self._judgements: dict[tuple[bytes, Criterion, int], Judgement] = {}
        self._agreements: dict[Criterion, Agreement] = {}

    def best(self, history: pd.DataFrame | None = None) -> np.ndarray:
        return recommend(self.state(RECOMMENDATION), self.risks)

    def rough_best(self) -> Summary:
        """The least expected risk, as a proposal's search would find it."""
        pool = CandidatePool(self.state(RECOMMENDATION), nodes=40, samples=32, population=512)
        row = pool.minimise(goals.expected_risk(pool), rounds=2, batches=descent_batches(pool))
        return self.estimate(pool.points[row], self.problem.risk, replicates=1)

    def estimate(self, x: np.ndarray, measure: RiskMeasure, replicates: int = REPLICATES) -> Summary:
        """The objective's risk, in the user's sign."""
        criterion = self.problem.criteria[0].under(measure)
        if fault := criterion.fault(criterion.sign * self.models.seen_losses(criterion)):
            raise ValueError(fault)
        return self.judge(x, criterion, min(replicates, REPLICATES)).summary

    def judge(self, x: np.ndarray, criterion: Criterion, replicates: int = REPLICATES) -> Judgement:
        """Every number that is reported of a risk comes from here."""
        if (key := (x.tobytes(), criterion, replicates)) not in self._judgements:
            self._judgements[key] = self._judged(x, criterion, replicates)
        return self._judgements[key]

    def _judged(self, x: np.ndarray, criterion: Criterion, replicates: int) -> Judgement:
        samples, outcomes = self.risks(x[None], [criterion], replicates)[0, 0], self.outcomes(x, criterion)
        # What looks like noise may be a roughness of the output itself. A limit gets a caution for that instead.
        if np.isinf(criterion.bound) and not self.models.has_noise:
            samples = samples + np.resize(outcomes.noise_effects, len(samples)) * self._is_rough(len(samples))
        return Judgement(criterion, samples.clip(*self.models.loss_range(criterion)), outcomes.doubt)

    def share_of_runs(self, x: np.ndarray) -> float:
        """The share of the objective's posterior variance at `x` that more runs could remove, with no more rows."""
        if not any(part.sample_size for part in parts_of(self.problem.environment)):
            return 1.0
        objective, fixed = self.problem.criteria[0], RiskSampler(self.models, self.options, table_is_all=True)
        widths = [
            np.ptp(summary(samples)[1])
            for samples in (fixed(x[None], [objective]), self.judge(x, objective).samples)
        ]
        return float(min(widths[0] / widths[1], 1) ** 2) if widths[1] else 1.0

    def outcomes(self, x: np.ndarray, criterion: Criterion) -> Outcomes:
        if (key := (x.tobytes(), criterion)) not in self._outcomes:
            self._outcomes[key] = Outcomes(self.models, criterion, x)
        return self._outcomes[key]

    def agreement(self, criterion: Criterion) -> Agreement:
        if criterion not in self._agreements:
            self._agreements[criterion] = Agreement(self.models, criterion)
        return self._agreements[criterion]

    def overlooked_gain(self, x: np.ndarray) -> float:
        """The most by which a decision beats `x`, if it is as much better than its model as one run of it was."""
        criteria, (points, gaps) = self.problem.criteria, self.agreement(self.problem.criteria[0]).overlooked
        if not len(points):
            return 0.0
        risks = self.estimator(self.options.rng(ESTIMATE), criteria).plug_in(
            np.vstack([x, points[:, : len(x)]])
        )
        is_feasible = (risks[1:] <= [criterion.ceiling for criterion in criteria]).all(1)
        return float((risks[0, 0] - risks[1:, 0] + gaps)[is_feasible].max(initial=0))

    def _is_rough(self, count: int) -> np.ndarray:
        return self.options.rng(ESTIMATE).random(count) < ROUGH

    def along(self, decisions: np.ndarray, centre: np.ndarray) -> pd.DataFrame:
        """Rougher estimates at many decisions around `centre`; and with limits, the chance that they all hold."""
        risks, limits = self.risks.along(decisions, centre, self.problem.criteria), self.problem.criteria[1:]
        table = summary_table(map(summary, self.problem.sign * risks[:, 0]))
        if limits:
            table["feasible"] = [chance_to_hold(samples[1:], limits) for samples in risks]
        return table

    def left_out(self) -> np.ndarray:
        """The 2.5%, 50% and 97.5% quantiles (3 x n) of each success's objective, given all other evaluations."""
        return left_out(self.models, self.options.rng(ESTIMATE))

    def optima(self, decision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each posterior sample, the best decision (M x dx), and how much better than `decision` it is (M)."""
        state, (objective, *limits) = replace(self.state(ESTIMATE), prudence=LENIENT), self.problem.criteria
        criteria = [objective, *(as_quantile(self.models, limit) for limit in limits)]
        if isinstance(
            self.problem.uncertainty, Sampled
        ):  # a search of a chance would find the gaps between nodes
            criteria[0] = posed_at(
                self.models, objective, lambda: self.risks(decision[None], [objective], 1).mean()
            )
        pool = CandidatePool(state, nodes=48, samples=128, population=512, criteria=criteria, thorough=True)
        points, gains = sample_optima(pool, decision, OPTIMA)
        resolution = GAIN_RESOLUTION * pool.spreads[0, 0] * bool(self.models.modelled)
        gains = gains * self.risks.error_scales(objective, len(gains), state.rng) + resolution
        if criteria[0] is not objective:
            estimator = self.estimator(self.options.rng(ESTIMATE), [objective], population=POPULATION)
            gains = chances_gained(estimator, decision, gains)
        return points, gains

    def estimator(
        self,
        rng: np.random.Generator,
        criteria: Sequence[Criterion],
        *,
        nodes: int = 48,
        population: int = 1024,
        precise: bool = False,
    ) -> RiskEstimator:
        return RiskEstimator(self.models, criteria, rng, nodes=nodes, population=population, precise=precise)

    def state(self, purpose: int) -> SearchState:
        models, good = self.models, self.models.succeeded
        rng, none = self.options.rng(purpose, int(good.sum())), models.inputs[:0]
        evaluations = models.inputs[good], models.inputs[~good], none, none
        return SearchState(
            self.problem, self.options.settings, lambda: models.posterior, rng, *evaluations, models, PRUDENCE
        )
