"""What the default models say of decisions: the best, the posterior of their risks, and what may still be gained."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from riskbo.models.cross_validation import left_out
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.definition import Problem
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability, RiskMeasure
from riskbo.search import goals
from riskbo.search.default import FAR_TAIL
from riskbo.search.pool import CandidatePool
from riskbo.search.recommendation import recommend, sample_optima
from riskbo.search.state import SearchState
from riskbo.study.plan import ESTIMATE, RECOMMENDATION, Options
from riskbo.study.summaries import Summary, summary
from riskbo.support.sampling import paired_normals

RECOMMENDING = {"samples": 96, "nodes": 96, "population": 2048}
BOUNDING = {"samples": 128, "nodes": 48, "population": 512}
ESTIMATING = {"nodes": 160, "population": 4096}  # the population is doubled beyond FAR_TAIL
SAMPLES, REPLICATES = 256, 4  # each replicate draws a large environment anew
OPTIMA = 6  # samples whose best decision gets a search of its own
ADJUSTMENTS = 3  # of the limits' bounds in a pool, to what a finer look finds
PRUDENCE = 0.92  # see SearchState
STUDENT_DF = 8  # the evaluations that are taken to speak for the size of the models' errors at one decision
RESOLUTION = 3e-4  # of a typical spread of the losses: no modelled risk is claimed to be known more finely


class Inference:
    """Decisions are unit rows, and risks are losses. `problem` may differ from the models' in its risk."""

    def __init__(self, problem: Problem, options: Options, models: OutputModels) -> None:
        self.problem, self.options, self.models = problem, options, models.thorough

    def best(self, history: pd.DataFrame | None = None) -> np.ndarray:
        pool = self._pool(RECOMMENDATION, **RECOMMENDING)
        row, limits = recommend(pool), self.problem.criteria[1:]
        stated = pool.bounds[1:, 0].copy()
        for _ in range(ADJUSTMENTS if limits else 0):
            risks = self.risks(pool.points[[row]], limits)[0]
            if np.mean(risks <= stated[:, None], 1).prod() >= goals.SURE:
                break
            level = 1 - (1 - goals.SURE) / 2 / len(limits)
            error = np.quantile(risks, level, axis=1) - np.quantile(pool.risks[row, 1:], level, axis=1)
            pool.bounds[1:, 0] = np.minimum(pool.bounds[1:, 0], stated - error)
            nearer = recommend(pool)
            if (goals.probable_excess(pool, pool.risks[[nearer]]) > 0).any():
                break
            row = nearer
        return pool.points[row]

    def estimate(self, x: np.ndarray, measure: RiskMeasure, replicates: int = REPLICATES) -> Summary:
        """The objective's risk, in the user's sign."""
        criterion = replace(self.problem.criteria[0], risk=measure)
        return summary(criterion.sign * self._risks(x[None], criterion, min(replicates, REPLICATES))[0])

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
        pool = self._pool(ESTIMATE, **BOUNDING)
        points, gains = sample_optima(pool, decision, OPTIMA)
        return points, gains * self._error_scales(self.problem.criteria[0], len(gains), pool.state.rng)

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
        population = ESTIMATING["population"] * (1 + (criterion.risk.alpha > FAR_TAIL))
        for _ in range(replicates):
            estimator = self.estimator(rng, [criterion], **ESTIMATING | {"population": population})
            estimator.focus(decisions)
            samples.append(
                estimator.joint(decisions, SAMPLES)[0][:, 0] + estimator.quadrature_error(decisions)
            )
            plug_ins.append(estimator.plug_in(decisions))
        # Together the replicates err less in sampling the environment than each does alone.
        errors = (plug_ins - np.mean(plug_ins, 0)) * (1 - replicates**-0.5)
        risks = np.concatenate(np.array(samples) - errors.clip(*estimator.smooth_range(decisions)), 1)
        if not self._gps(criterion) or isinstance(criterion.risk, Probability):
            return risks
        middle = np.median(risks, 1, keepdims=True)
        risks = middle + (risks - middle) * self._error_scales(criterion, risks.shape[1], rng)
        # Where the loss is flat in w, any uncertainty at all raises every sample's tail above the truth.
        raised = np.quantile(risks, 0.025, axis=1, keepdims=True) - np.mean(plug_ins, 0)
        resolution = RESOLUTION * self.models.spread(criterion)
        return risks + raised.clip(resolution, 30 * resolution) * paired_normals(risks.shape[1:], rng)

    def _error_scales(self, criterion: Criterion, count: int, rng: np.random.Generator) -> np.ndarray:
        """A factor on each sample's error, whose size is itself uncertain.

        Leave-one-out errors measure that size, but near one decision only a few do. So the tails are Student's.
        """
        squares = [np.mean(gp.gp.loo_scores**2) for gp in self._gps(criterion)]
        loo_scale = np.sqrt(max(np.mean(squares), 1)) if squares else 1.0
        if "calibration" in self.options.settings.without:
            return np.ones(count)
        return loo_scale * np.sqrt(STUDENT_DF / rng.chisquare(STUDENT_DF, count))

    def _gps(self, criterion: Criterion) -> list:
        needs = self.problem.compiled.needs([criterion.output], self.models.modelled)
        return [gp for name, gp in self.models.regressions.items() if name in needs]

    def _pool(self, purpose: int, **sizes: int) -> CandidatePool:
        return CandidatePool(self.state(purpose), **sizes)  # type: ignore[arg-type]
