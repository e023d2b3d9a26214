"""Posterior samples of a risk, fine enough for an answer, and with room for the ways in which a GP is too sure."""

from collections.abc import Sequence

import numpy as np

from riskbo.models.cross_validation import error_scale, regressions_for
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import WorstCase
from riskbo.search.default import FAR_TAIL
from riskbo.search.options import ESTIMATE, Options

NODES, POPULATION = 160, 4096  # the population is doubled beyond FAR_TAIL
LONGEST_TABLE = 100_000  # rows that are all looked at for a worst case
SAMPLES, REPLICATES = 256, 4  # each replicate draws a large environment anew
PATH_NODES, PATH_POPULATION, PATHS = 96, 2048, 128  # for a picture
STUDENT_DF = 5  # the evaluations that are taken to speak for the size of the models' errors at one decision
EXTRAPOLATING = 2.0  # a factor on those errors, where a region of failures hides a part of the outputs


class RiskSampler:
    """Decisions are unit rows, and risks are losses. The same question always gets the same samples."""

    def __init__(self, models: OutputModels, options: Options, *, table_is_all: bool = False) -> None:
        self.models, self.options, self.table_is_all = models, options, table_is_all
        self._scales: dict[str, float] = {}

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
            if regressions_for(self.models, criterion.output):
                risks = self._widened(risks, estimator.plug_in(decisions), criterion, rng)
            found.append(risks.clip(*self.models.loss_range(criterion)))
        return np.stack(found, 1)

    def error_scales(self, criterion: Criterion, count: int, rng: np.random.Generator) -> np.ndarray:
        """A factor on each sample's error, whose size is itself uncertain.

        The evaluations measure that size, but near one decision only a few do. So the tails are Student's.
        """
        if "calibration" in self.options.settings.without:
            return np.ones(count)
        if criterion.output not in self._scales:
            self._scales[criterion.output] = error_scale(self.models, criterion.output)
        is_hidden = self.models.failures and self.models.failures.sharp
        scale = self._scales[criterion.output] * (EXTRAPOLATING if is_hidden else 1)
        return scale * np.sqrt(STUDENT_DF / rng.chisquare(STUDENT_DF, count))

    def _samples(self, decisions: np.ndarray, criterion: Criterion, replicates: int) -> np.ndarray:
        rng, samples, plug_ins = self.options.rng(ESTIMATE), [], []
        population, precise = self._population(criterion), self.models.by_margin(criterion).needs_precision
        for _ in range(replicates):
            estimator = RiskEstimator(
                self.models,
                [criterion],
                rng,
                nodes=NODES,
                population=population,
                precise=precise,
                table_is_all=self.table_is_all,
            )
            estimator.focus(decisions)
            samples.append(estimator.joint(decisions, SAMPLES)[0][:, 0])
            plug_ins.append(estimator.plug_in(decisions))
            if criterion.is_settled(np.array(samples)):
                return np.tile(samples[0], replicates)
        # Each replicate errs in sampling the environment. That error gives way to the smaller one of their mean.
        centres = np.array(plug_ins) if criterion.is_smooth else np.mean(samples, -1, keepdims=True)
        most = estimator.smooth_error if criterion.is_smooth else np.inf
        errors = (centres - centres.mean(0)).clip(-most, most) * (not estimator.is_whole)
        risks = np.concatenate(samples - errors, 1)
        if regressions_for(self.models, criterion.output):
            risks = self._widened(risks, np.mean(plug_ins, 0), criterion, rng)
        standard_error = errors.std(0) / np.sqrt(max(replicates - 1, 1))
        risks = risks + standard_error * rng.standard_t(REPLICATES - 1, risks.shape[1])
        return risks.clip(*self.models.loss_range(criterion))

    def _widened(
        self, risks: np.ndarray, plug_in: np.ndarray, criterion: Criterion, rng: np.random.Generator
    ) -> np.ndarray:
        scales = self.error_scales(criterion, risks.shape[1], rng)
        return criterion.widened(risks, scales, plug_in, self.models.spread(criterion), rng)

    def _population(self, criterion: Criterion) -> int:
        if isinstance(criterion.risk, WorstCase) and isinstance(
            table := self.models.problem.uncertainty, Scenarios
        ):
            return min(len(table), LONGEST_TABLE)
        return POPULATION * (1 + (criterion.risk.alpha > FAR_TAIL))
