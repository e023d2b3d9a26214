"""Posterior samples of a risk, fine enough for an answer, and with room for the ways in which a GP is too sure."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.models.regression import WarpedGP
from riskbo.problem.environment import Scenarios
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability, WorstCase
from riskbo.search.default import FAR_TAIL
from riskbo.study.plan import ESTIMATE, Options
from riskbo.support.sampling import paired_normals

NODES, POPULATION = 160, 4096  # the population is doubled beyond FAR_TAIL
LONGEST_TABLE = 100_000  # rows that are all looked at for a worst case
SAMPLES, REPLICATES = 256, 4  # each replicate draws a large environment anew
PATH_NODES, PATH_POPULATION, PATHS = 96, 2048, 128  # for a picture
NEGLIGIBLE_CHANCE = 1e-9  # one replicate is enough to show it
STUDENT_DF = 5  # the evaluations that are taken to speak for the size of the models' errors at one decision
EXTRAPOLATING = 2.0  # a factor on those errors, where a region of failures hides a part of the outputs
BLUR = (3e-4, 1e-2)  # the least and the most, in typical spreads of the losses


class RiskSampler:
    """Decisions are unit rows, and risks are losses. The same question always gets the same samples."""

    def __init__(self, models: OutputModels, options: Options) -> None:
        self.models, self.options = models, options

    def __call__(
        self, decisions: np.ndarray, criteria: Sequence[Criterion], replicates: int = REPLICATES
    ) -> np.ndarray:
        """Samples (X x C x M) of the criteria's risks, which are joint across the decisions."""
        return np.stack([self._samples(decisions, criterion, replicates) for criterion in criteria], 1)

    def along(self, decisions: np.ndarray, centre: np.ndarray, criteria: Sequence[Criterion]) -> np.ndarray:
        """The same for many decisions around `centre`, more roughly: from paths, whose cost is linear in X."""
        rng, found = self.options.rng(ESTIMATE), []
        for criterion in criteria:
            estimator = RiskEstimator(
                self.models, [criterion], rng, nodes=PATH_NODES, population=PATH_POPULATION
            )
            estimator.focus(np.vstack([centre, decisions[[0, -1]]]))
            risks = estimator.paths(PATHS)(decisions)[:, 0]
            if self._gps(criterion):
                risks = self._widened(risks, estimator.plug_in(decisions), criterion, rng)
            found.append(risks.clip(*self.models.loss_range(criterion)))
        return np.stack(found, 1)

    def error_scales(self, criterion: Criterion, count: int, rng: np.random.Generator) -> np.ndarray:
        """A factor on each sample's error, whose size is itself uncertain.

        Leave-one-out errors measure that size, but near one decision only a few do. So the tails are Student's.
        """
        if "calibration" in self.options.settings.without:
            return np.ones(count)
        squares, failures = (
            [np.mean(gp.gp.loo_scores**2) for gp in self._gps(criterion)],
            self.models.failures,
        )
        loo_scale = np.sqrt(max(np.mean(squares), 1)) if squares else 1.0
        loo_scale *= EXTRAPOLATING if failures and failures.sharp else 1
        return loo_scale * np.sqrt(STUDENT_DF / rng.chisquare(STUDENT_DF, count))

    def _samples(self, decisions: np.ndarray, criterion: Criterion, replicates: int) -> np.ndarray:
        rng, samples, plug_ins = self.options.rng(ESTIMATE), [], []
        is_chance, population = isinstance(criterion.risk, Probability), self._population(criterion)
        precise = self.models.by_margin(criterion).margin
        for _ in range(replicates):
            estimator = RiskEstimator(
                self.models, [criterion], rng, nodes=NODES, population=population, precise=precise
            )
            estimator.focus(decisions)
            samples.append(estimator.joint(decisions, SAMPLES)[0][:, 0])
            plug_ins.append(estimator.plug_in(decisions))
            if is_chance and _is_certain(np.array(samples)):
                return np.tile(samples[0], replicates)
        # Each replicate errs in sampling the environment. That error gives way to the smaller one of their mean.
        centres = np.mean(samples, -1, keepdims=True) if is_chance else np.array(plug_ins)
        most = np.inf if is_chance else estimator.smooth_error
        errors = (centres - centres.mean(0)).clip(-most, most) * (not estimator.is_whole)
        risks = np.concatenate(samples - errors, 1)
        if self._gps(criterion):
            risks = self._widened(risks, np.mean(plug_ins, 0), criterion, rng)
        standard_error = errors.std(0) / np.sqrt(max(replicates - 1, 1))
        risks = risks + standard_error * rng.standard_t(REPLICATES - 1, risks.shape[1])
        return risks.clip(*self.models.loss_range(criterion))

    def _widened(
        self, risks: np.ndarray, plug_in: np.ndarray, criterion: Criterion, rng: np.random.Generator
    ) -> np.ndarray:
        """Samples (X x M), stretched about their median: a probability on the scale of its normal score."""
        scales = self.error_scales(criterion, risks.shape[1], rng)
        if isinstance(criterion.risk, Probability):
            scores = ndtri((criterion.sign * risks).clip(0, 1))
            # A median of 0 or 1 stands at the nearest chance that is neither.
            finite = scores[np.isfinite(scores)]
            middle = (
                np.median(scores.clip(finite.min(), finite.max()), 1, keepdims=True) if finite.size else 0.0
            )
            return criterion.sign * ndtr(middle + (scores - middle) * scales)
        middle = np.median(risks, 1, keepdims=True)
        known = np.mean(risks == middle, 1, keepdims=True) > 0.5  # it rests on a floor, or was evaluated
        # Where the loss is flat in w, any uncertainty at all raises every sample's tail above the truth.
        raised = np.quantile(risks, 0.025, axis=1, keepdims=True) - plug_in
        blur = raised.clip(*self.models.spread(criterion) * np.array(BLUR)) * ~known
        return middle + (risks - middle) * scales + blur * paired_normals(risks.shape[1:], rng)

    def _population(self, criterion: Criterion) -> int:
        if isinstance(criterion.risk, WorstCase) and isinstance(
            table := self.models.problem.uncertainty, Scenarios
        ):
            return min(len(table), LONGEST_TABLE)
        return POPULATION * (1 + (criterion.risk.alpha > FAR_TAIL))

    def _gps(self, criterion: Criterion) -> list[WarpedGP]:
        regressions = self.models.regressions
        return [regressions[name] for name in self.models.modelled_for(criterion) if name in regressions]


def _is_certain(chances: np.ndarray) -> bool:
    return bool(np.ptp(chances) + abs(chances.mean() - chances.mean().round()) < NEGLIGIBLE_CHANCE)
