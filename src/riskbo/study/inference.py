"""What the default models say of decisions: the best, the posterior of their risks, and what may still be gained."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from riskbo.models.classifier import GPClassifier
from riskbo.models.cross_validation import left_out
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.models.regression import WarpedGP
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability, RiskMeasure, WorstCase
from riskbo.search import goals
from riskbo.search.default import BESIDE, FAR_TAIL, descent_batches
from riskbo.search.pool import LENIENT, CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.search.recommendation import recommend, sample_optima
from riskbo.search.state import SearchState
from riskbo.study.evidence import Outcomes
from riskbo.study.plan import ESTIMATE, RECOMMENDATION, Options
from riskbo.study.summaries import Summary, chance_to_hold, summary
from riskbo.support.importance import FARTHEST
from riskbo.support.sampling import paired_normals

RECOMMENDING = {"samples": 96, "nodes": 48, "population": 1024}
REFINING = {"samples": 64, "nodes": 128, "population": 4096}
SECOND_STARTS = 7
FAR = 0.2  # of the decisions' ranges, as a root mean square
BOUNDING = {"samples": 128, "nodes": 48, "population": 512}
ESTIMATING = {"nodes": 160, "population": 4096}  # the population is doubled beyond FAR_TAIL
LONGEST_TABLE = 100_000
SAMPLES, REPLICATES = 256, 4  # each replicate draws a large environment anew
OPTIMA = 6  # samples whose best decision gets a search of its own
RETREATS = np.geomspace(1e-3, 1, 7)  # in typical spreads of the objective
NEGLIGIBLE_CHANCE = 1e-9
JUMP = 0.05  # of a spread: a larger error of the pool's comes from a jump
ROOM = 0.5  # in standard deviations of a limit's risk, for the error of the finer look itself
ADJUSTMENTS = 3  # of the limits' bounds in a pool, to what a finer look finds
PRUDENCE = 0.95  # see SearchState
STUDENT_DF = 5  # the evaluations that are taken to speak for the size of the models' errors at one decision
GAIN_RESOLUTION = 5e-3  # of a spread: a search of samples on a few nodes may miss a smaller gain
EXTRAPOLATING = 2.0  # a factor on the errors, where a region of failures hides a part of the outputs
BLUR = (3e-4, 1e-2)  # the least and the most, in typical spreads of the losses


class Inference:
    """Decisions are unit rows, and risks are losses. `problem` may differ from the models' in its risk."""

    def __init__(self, problem: Problem, options: Options, models: OutputModels) -> None:
        self.problem, self.options, self.models = problem, options, models.thorough

    def best(self, history: pd.DataFrame | None = None) -> np.ndarray:
        """The pool's few nodes may misjudge a limit, or the probability to beat. A finer look corrects both."""
        state, (objective, *limits) = self.state(RECOMMENDATION), self.problem.criteria
        sizes = RECOMMENDING | {"radius": self._radius()}
        pool = CandidatePool(state, **sizes)  # type: ignore[arg-type]
        row = recommend(pool)
        if (
            not pool.estimator.is_whole or pool.estimator.criteria[0].margin
        ):  # again, with nodes for this decision
            criteria = pool.estimator.criteria
            if criteria[0].margin:
                reached = self._risks(pool.points[[row]], objective, 1).mean()
                criteria = [as_quantile(self.models, objective, reached), *criteria[1:]]
            sizes |= REFINING | ({"nodes": 2 * REFINING["nodes"]} if self.problem.perturbed else {})
            starts = pool.points[[row, *pool.ranking(goals.expected_risk(pool))[:SECOND_STARTS]]]
            pool = CandidatePool(state, criteria=criteria, starts=starts, **sizes)  # type: ignore[arg-type]
            row = recommend(pool)
        row = self._within_limits(pool, row) if limits else row
        row = row if pool.estimator.is_whole else self._clear_of_jumps(pool, row)
        return pool.points[row]

    def estimate(self, x: np.ndarray, measure: RiskMeasure, replicates: int = REPLICATES) -> Summary:
        """The objective's risk, in the user's sign. Where the evaluations cannot bound it, its interval is open."""
        criterion = replace(self.problem.criteria[0], risk=measure)
        risk, (low, high) = summary(self._risks(x[None], criterion, min(replicates, REPLICATES))[0])
        if (outcomes := Outcomes(self.models, criterion, x)).unsupported():
            least, most = (
                sorted((0, criterion.sign)) if isinstance(measure, Probability) else (-np.inf, np.inf)
            )
            low, high = (least if outcomes.nothing_learnt else low), most
        return (risk, (low, high)) if criterion.sign > 0 else (0 - risk, (0 - high, 0 - low))

    def left_out(self) -> np.ndarray:
        """The 2.5%, 50% and 97.5% quantiles (3 x n) of each success's objective, given all other evaluations."""
        return left_out(self.models, self.options.rng(ESTIMATE))

    def risks(
        self, decisions: np.ndarray, criteria: Sequence[Criterion] | None = None, replicates: int = REPLICATES
    ) -> np.ndarray:
        """Samples (X x C x M) of the criteria's risks, which are joint across the decisions."""
        criteria = self.problem.criteria[:1] if criteria is None else criteria
        return np.stack([self._risks(decisions, criterion, replicates) for criterion in criteria], 1)

    def optima(self, decision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each posterior sample, the best decision (M x dx), and how much better than `decision` it is (M)."""
        state, (objective, *limits) = replace(self.state(ESTIMATE), prudence=LENIENT), self.problem.criteria
        criteria = [objective, *(as_quantile(self.models, limit) for limit in limits)]
        pool = CandidatePool(state, criteria=criteria, **BOUNDING)  # type: ignore[arg-type]
        points, gains = sample_optima(pool, decision, OPTIMA)
        resolution = GAIN_RESOLUTION * pool.spreads[0, 0] * bool(self.models.modelled)
        return points, gains * self._error_scales(objective, len(gains), state.rng) + resolution

    def estimator(
        self, rng: np.random.Generator, criteria: Sequence[Criterion], **sizes: int
    ) -> RiskEstimator:
        return RiskEstimator(self.models, criteria, rng, **{"nodes": 48, "population": 1024} | sizes)

    def state(self, purpose: int) -> SearchState:
        models, good = self.models, self.models.succeeded
        rng, none = self.options.rng(purpose, int(good.sum())), models.inputs[:0]
        evaluations = models.inputs[good], models.inputs[~good], none, none
        return SearchState(
            self.problem, self.options.settings, lambda: models.posterior, rng, *evaluations, models, PRUDENCE
        )

    def _risks(self, decisions: np.ndarray, criterion: Criterion, replicates: int) -> np.ndarray:
        rng, samples, plug_ins = self.options.rng(ESTIMATE), [], []
        is_chance = isinstance(criterion.risk, Probability)
        population = ESTIMATING["population"] * (1 + (criterion.risk.alpha > FAR_TAIL))
        if isinstance(criterion.risk, WorstCase) and isinstance(table := self.problem.uncertainty, Scenarios):
            population = min(len(table), LONGEST_TABLE)  # any row may be the worst
        for _ in range(replicates):
            estimator = self.estimator(rng, [criterion], **ESTIMATING | {"population": population})
            estimator.focus(decisions)
            samples.append(estimator.joint(decisions, SAMPLES)[0][:, 0])
            plug_ins.append(estimator.plug_in(decisions))
            if (
                is_chance
                and np.ptp(samples) + abs(np.mean(samples) - np.mean(samples).round()) < NEGLIGIBLE_CHANCE
            ):
                return np.tile(samples[0], replicates)
        # Each replicate errs in sampling the environment. Their mean errs less, by Student's law.
        centres = np.mean(samples, -1, keepdims=True) if is_chance else np.array(plug_ins)
        most = np.inf if is_chance else estimator.smooth_error
        errors = (centres - centres.mean(0)).clip(-most, most) * (not estimator.is_whole)
        risks, freedom = np.concatenate(samples - errors, 1), max(replicates - 1, 1)
        if self._gps(criterion):
            risks = self._calibrated(risks, np.mean(plug_ins, 0), criterion, rng)
        risks = risks + errors.std(0) / np.sqrt(freedom) * rng.standard_t(max(freedom, 3), risks.shape[1])
        return risks.clip(*self.models.loss_range(criterion))

    def _calibrated(
        self, risks: np.ndarray, plug_in: np.ndarray, criterion: Criterion, rng: np.random.Generator
    ) -> np.ndarray:
        """Samples (X x M) with room for the ways in which a GP is too sure of itself."""
        scales = self._error_scales(criterion, risks.shape[1], rng)
        if isinstance(criterion.risk, Probability):
            scores = ndtri((criterion.sign * risks).clip(0, 1))
            middle = np.median(scores.clip(-FARTHEST, FARTHEST), 1, keepdims=True)
            return criterion.sign * ndtr(middle + (scores - middle) * scales)
        middle = np.median(risks, 1, keepdims=True)
        known = np.mean(risks == middle, 1, keepdims=True) > 0.5  # it rests on a floor, or was evaluated
        # Where the loss is flat in w, any uncertainty at all raises every sample's tail above the truth.
        raised = np.quantile(risks, 0.025, axis=1, keepdims=True) - plug_in
        blur = raised.clip(*self.models.spread(criterion) * np.array(BLUR)) * ~known
        return middle + (risks - middle) * scales + blur * paired_normals(risks.shape[1:], rng)

    def _within_limits(self, pool: CandidatePool, row: int) -> int:
        """The first of ever safer rows whose limits probably hold at a finer look; `row` if there is none."""
        limits = self.problem.criteria[1:]
        for safer in self._safer_rows(pool, row):
            if chance_to_hold(self.risks(pool.points[[safer]], limits)[0], limits) >= goals.SURE:
                return safer
        return row

    def _safer_rows(self, pool: CandidatePool, row: int) -> Iterator[int]:
        """Move the pool's bounds by the error that a finer look finds in its limits, and search again.

        That cannot help a risk that rests on its bound. Then the pool's next best are tried, at a growing cost.
        """

        def feasible(rows: Any) -> np.ndarray:
            return (goals.probable_excess(pool, pool.risks[rows]) <= 0).all(1)

        stated, level = pool.bounds[1:].copy(), goals.limit_level(len(pool.bounds) - 1)
        is_rough = feasible([row])[0] and any(criterion.margin for criterion in pool.estimator.criteria[1:])
        if not is_rough or pool.estimator.is_whole:  # a quantile on a few nodes is nearly always a little off
            yield row
        for attempt in range(ADJUSTMENTS if feasible([row])[0] else 0):
            finer = self.risks(pool.points[[row]], pool.estimator.criteria[1:], replicates=2)[0]
            error = np.quantile(finer, level, axis=1) - np.quantile(pool.risks[row, 1:], level, axis=1)
            room = finer.std(1) * ROOM * (1 + 2 * attempt) + goals.SOFTNESS * pool.spreads[1:, 0]
            pool.bounds[1:, 0] = stated[:, 0] - error - room
            nearer = pool.minimise(
                goals.expected_risk(pool), rounds=0, batches=2 * descent_batches(pool), start=row
            )
            if not feasible([nearer])[0]:
                break
            yield (row := nearer)
        pool.bounds[1:] = stated
        yield from _next_best(pool, row)

    def _clear_of_jumps(self, pool: CandidatePool, row: int) -> int:
        """Beside a jump, the pool's best is where its last node is just safe. Then a finer look picks among the next."""
        objective, *limits = pool.estimator.criteria

        def finer(row: int) -> float:
            return float(self._risks(pool.points[[row]], objective, 1).mean())

        risks = {row: finer(row)}
        if risks[row] - pool.risks[row, 0].mean() > JUMP * pool.spreads[0, 0] + 2 * pool.risks[row, 0].std():
            for other in _next_best(pool, row):
                if (
                    not limits
                    or chance_to_hold(self.risks(pool.points[[other]], limits)[0], limits) >= goals.SURE
                ):
                    risks[other] = finer(other)
        return min(risks, key=risks.__getitem__)

    def _radius(self) -> float:
        """How far from every evaluation a recommendation may lie. A classifier has no slope to extrapolate by."""
        models = [self.models.models[name] for name in self.models.modelled_for(self.problem.criteria[0])]
        return BESIDE if any(isinstance(model, GPClassifier) for model in models) else FAR

    def _error_scales(self, criterion: Criterion, count: int, rng: np.random.Generator) -> np.ndarray:
        """A factor on each sample's error, whose size is itself uncertain.

        Leave-one-out errors measure that size, but near one decision only a few do. So the tails are Student's.
        """
        squares = [np.mean(gp.gp.loo_scores**2) for gp in self._gps(criterion)]
        loo_scale = np.sqrt(max(np.mean(squares), 1)) if squares else 1.0
        if "calibration" in self.options.settings.without:
            return np.ones(count)
        loo_scale *= EXTRAPOLATING if self.models.failures and self.models.failures.sharp else 1
        return loo_scale * np.sqrt(STUDENT_DF / rng.chisquare(STUDENT_DF, count))

    def _gps(self, criterion: Criterion) -> list[WarpedGP]:
        regressions = self.models.regressions
        return [regressions[name] for name in self.models.modelled_for(criterion) if name in regressions]


def _next_best(pool: CandidatePool, row: int) -> list[int]:
    """Rows that probably keep the limits, and whose risk exceeds that of `row` by about each of RETREATS."""
    order = pool.ranking(goals.expected_risk(pool))
    order = order[
        (goals.probable_excess(pool, pool.risks[order]) <= 0).all(1) & (pool.unreliability[order] <= 0)
    ]
    costs = (pool.risks[order, 0].mean(1) - pool.risks[row, 0].mean()) / pool.spreads[0]
    places = np.unique(np.searchsorted(costs, RETREATS))
    return order[places[places < len(order)]].tolist()
