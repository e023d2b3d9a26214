"""The posterior of a risk: samples that are fine enough for an answer, with room for the ways a GP is too sure.

Decisions are unit rows, and risks are losses. The same question always gets the same samples.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rhokg.numerics.threads import one_thread
from riskbo.models.coverage import fails_in_a_region
from riskbo.models.cross_validation import error_scale, regressions_for
from riskbo.models.dataset import Dataset
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Chance, Criterion, Margin
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import WorstCase
from riskbo.result.noise import noise_effects
from riskbo.result.statement import risk_name
from riskbo.result.summary import Summary, Unsupported, summarise
from riskbo.result.support import lack_of_support
from riskbo.search.default import FAR_TAIL
from riskbo.search.options import ESTIMATE, Options

NODES = 160
POPULATION = 4096  # doubled beyond FAR_TAIL
LONGEST_TABLE = 100_000  # rows that are all looked at for a worst case
SAMPLES = 256  # in each replicate
REPLICATES = 4  # each draws a large environment anew
STUDENT_DF = 5  # the evaluations that are taken to speak for the size of the models' errors at one decision
# The same for an objective without noise, whose errors are mostly at kinks that the model smooths.
EXACT_DF = 3
EXTRAPOLATING = 2.0  # a factor on those errors, where a region of failures hides a part of the outputs
ABSURD = 3.0  # ranges of the losses that were seen: no risk is put further beyond them
ROUGH = 0.25  # the chance that apparent noise is a part of the output, while no repeat has shown otherwise


@dataclass(frozen=True, eq=False)
class PosteriorRisk:
    """What is known of one criterion at the decision `x`."""

    models: OutputModels
    options: Options
    criterion: Criterion
    x: np.ndarray
    replicates: int = REPLICATES

    @cached_property
    def estimator(self) -> RiskEstimator:
        """Its population reaches the tail at this decision."""
        estimator = RiskEstimator(self.models, [self.criterion], np.random.default_rng(0), population=2048)
        estimator.reach_tails(self.x)
        return estimator

    @property
    def points(self) -> np.ndarray:
        """The calls at this decision, over that population."""
        return self.models.data.problem.points(self.x[None], self.estimator.population)

    @cached_property
    def severity(self) -> np.ndarray:
        """What ranks the outcomes of that population, by the models' mean."""
        return self.estimator.mean_severity([self.criterion], self.x)[0]

    @cached_property
    def unsupported(self) -> Unsupported | None:
        found = lack_of_support(self.estimator, self.x)
        if found or np.quantile(self.samples, 0.975) < self.plausible[1]:
            return found
        return Unsupported(
            f"The model puts the {risk_name(self.models.data.problem, self.criterion)} far beyond all that was seen. "
            "Evaluate this decision in more environments."
        )

    @cached_property
    def plausible(self) -> tuple[float, float]:
        return plausible_risks(self.models.data, self.criterion, self.estimator.plug_in(self.x[None]))

    @cached_property
    def noise_effects(self) -> np.ndarray:
        return noise_effects(self.estimator, self.x)

    @cached_property
    def samples(self) -> np.ndarray:
        """What looks like noise may be a roughness of the objective itself. A limit gets a caution for that instead."""
        samples = risk_samples(self.models, self.options, self.criterion, self.x[None], self.replicates)[0]
        if np.isinf(self.criterion.bound) and not self.models.has_noise:
            is_rough = self.options.rng(ESTIMATE).random(len(samples)) < ROUGH
            samples = samples + np.resize(self.noise_effects, len(samples)) * is_rough
        return samples.clip(*self.plausible).clip(*self.models.loss_range(self.criterion))

    @cached_property
    @one_thread()
    def summary(self) -> Summary:
        return summarise(self.criterion, self.samples, self.unsupported)


def plausible_risks(data: Dataset, criterion: Criterion, plug_in: np.ndarray) -> tuple[float, float]:
    """The risks that are not absurd beside the losses that were seen; or for a formula, beside its `plug_in` risks.

    A warped model's samples can otherwise reach 1e13 where it has little data.
    """
    if isinstance(criterion, Chance) or not data.modelled_for(criterion):
        return -np.inf, np.inf
    losses = data.seen_losses(criterion)
    if criterion.output not in data.modelled:
        losses = np.append(losses, plug_in)
    room = ABSURD * (np.ptp(losses) or np.inf)
    return losses.min() - room, losses.max() + room


def risk_samples(
    models: OutputModels,
    options: Options,
    criterion: Criterion,
    decisions: np.ndarray,
    replicates: int = REPLICATES,
    *,
    resample: bool = True,
) -> np.ndarray:
    """Samples (X x M) that are joint across the decisions. `resample` is as for a `RiskEstimator`."""
    key = options.seed, criterion, decisions.tobytes(), replicates, resample
    if key not in models.risk_samples:
        models.risk_samples[key] = _drawn(models, options, criterion, decisions, replicates, resample)
    return models.risk_samples[key]


def _drawn(
    models: OutputModels,
    options: Options,
    criterion: Criterion,
    decisions: np.ndarray,
    replicates: int,
    resample: bool,
) -> np.ndarray:
    rng = options.rng(ESTIMATE)
    uncertainty = models.data.problem.uncertainty
    population = 2 * POPULATION if criterion.risk.alpha > FAR_TAIL else POPULATION
    if isinstance(criterion.risk, WorstCase) and isinstance(uncertainty, Scenarios):
        population = min(len(uncertainty), LONGEST_TABLE)
    precise = isinstance(models.margins.ranking(criterion), Margin)
    samples = []
    plug_ins = []
    for _ in range(replicates):
        estimator = RiskEstimator(
            models, [criterion], rng, nodes=NODES, population=population, precise=precise, resample=resample
        )
        estimator.focus(decisions)
        samples.append(estimator.joint(decisions, SAMPLES)[0][:, 0])
        plug_ins.append(estimator.plug_in(decisions))
        if criterion.is_settled(np.array(samples)):
            return np.tile(samples[0], replicates)
    # Each replicate errs in sampling the environment. That error gives way to the smaller one of their mean.
    centres = np.array(plug_ins) if criterion.is_smooth else np.mean(samples, -1, keepdims=True)
    most = estimator.smooth_error if criterion.is_smooth else np.inf
    errors = (centres - centres.mean(0)).clip(-most, most)
    if estimator.is_whole:
        errors[:] = 0
    risks = widened(models, criterion, np.concatenate(samples - errors, 1), np.mean(plug_ins, 0), rng)
    standard_error = errors.std(0) / np.sqrt(max(replicates - 1, 1))
    risks = risks + standard_error * rng.standard_t(REPLICATES - 1, risks.shape[1])
    return risks.clip(*models.loss_range(criterion))


def widened(
    models: OutputModels,
    criterion: Criterion,
    risks: np.ndarray,
    plug_in: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Samples (X x M) with errors as large as the models have made. `plug_in` is the risk of the models' mean."""
    if not regressions_for(models, criterion):
        return risks
    scales = error_scales(models, criterion, risks.shape[1], rng)
    return criterion.widened(risks, scales, plug_in, models.data.spread(criterion), rng)


def error_scales(
    models: OutputModels, criterion: Criterion, count: int, rng: np.random.Generator
) -> np.ndarray:
    """A factor on each sample's error, whose size is itself uncertain.

    The evaluations measure that size, but near one decision only a few do. So the tails are Student's.
    """
    scale = error_scale(models, criterion) * (EXTRAPOLATING if fails_in_a_region(models) else 1)
    is_noisy = models.has_noise or models.data.problem.stochastic is not None
    freedom = STUDENT_DF if is_noisy or np.isfinite(criterion.bound) else EXACT_DF
    return scale * np.sqrt(freedom / rng.chisquare(freedom, count))
