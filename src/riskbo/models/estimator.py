"""Samples of the criteria's risks (X decisions x C criteria x M samples), from the models of the outputs.

A large environment is first a weighted *population*. The models' mean is cheap there, and shows where each criterion's
tail lies; if few points are in it, importance sampling adds more. The samples are then drawn at a few quadrature
*nodes*: one from each stratum of the population, with the strata densest in those tails.
"""

from collections.abc import Callable, Sequence

import numpy as np

from riskbo.models import sampling
from riskbo.models.outputs import OutputModels
from riskbo.models.sampling import Sampler
from riskbo.models.tails import Tail, reaching_tails, tail_of
from riskbo.problem.criteria import Criterion
from riskbo.problem.environment import Sampled
from riskbo.problem.formulas import Values
from riskbo.problem.importance import ImportanceSample, merged
from riskbo.problem.parts import resampled
from riskbo.problem.risk import risks_of
from riskbo.problem.strata import central_members, random_members, stratified

WHOLE = 1.6  # a population is used whole up to this many times the nodes that were asked for
MARGINAL_SAMPLES = 16  # their largest is about two standard deviations up
EVEN_SHARE = {False: 0.15, True: 0.5}  # of the nodes that are spread over all outcomes, by whether all count
SMOOTH_ERROR = 0.3  # of the interquartile range of the losses
CHUNK = 1_000_000  # numbers in the samples of one batch of decisions

Samples = Callable[[np.ndarray], Values]  # from decisions to samples of outputs and formulas
Risks = Callable[[np.ndarray], np.ndarray]  # from decisions to samples of their risks


class RiskEstimator:
    """Until `focus` is called, the nodes are the whole population. With perturbations, a point holds their errors too.

    Args:
        nodes: The number of nodes that `focus` chooses.
        population: The number of points that first stand for a large environment.
        precise: Whether a small chance is to be reported. Its relative error is one over the root of the number of
            points in its tail, so it gets more of them.
        resample: Whether each sample has its own weights on the rows of a table that is only a sample.

    Attributes:
        smooth_error: A bound on each criterion's error of sampling. A larger error comes from a jump, which the
            samples need not share with the mean, so it is not corrected.
    """

    population: np.ndarray
    mass: np.ndarray
    _mean: Samples | None

    def __init__(
        self,
        models: OutputModels,
        criteria: Sequence[Criterion],
        rng: np.random.Generator,
        *,
        nodes: int = 48,
        population: int = 1024,
        precise: bool = False,
        resample: bool = True,
    ) -> None:
        self.models = models
        self.data = models.data
        self.criteria = criteria
        self.rng = rng
        self.size = nodes
        self.precise = precise
        self.resample = resample
        self.smooth_error = np.zeros(len(criteria))
        self._uncertainty = models.data.problem.uncertainty
        self._sample: ImportanceSample | None = None
        level = max(criterion.risk.alpha for criterion in criteria)
        if isinstance(self._uncertainty, Sampled):
            self._sample = ImportanceSample.reaching(level, population, self._uncertainty.draws, rng)
            self._populate(*merged(self._uncertainty.at_scores(self._sample.scores), self._sample.mass))
        else:
            self._populate(*self._uncertainty.population(population, level, rng))

    @property
    def is_whole(self) -> bool:
        return len(self.mass) <= WHOLE * self.size

    def samples(self, method: Callable, nodes: np.ndarray, count: int = 1) -> Samples:
        return self.models.samples(Sampler(method, nodes, count, self.rng), self.criteria)

    def mean(self, decisions: np.ndarray) -> Values:
        """The outputs and formulas at the models' mean, on the whole population."""
        self._mean = self._mean or self.samples(sampling.rough_mean, self.population)
        return self._mean(decisions)

    def severity(self, values: Values, criterion: Criterion) -> np.ndarray:
        """What ranks a criterion's outcomes: its losses; or for a probability, the margins."""
        return self.data.losses(values, self.models.margins.ranking(criterion))

    def mean_severity(
        self, criteria: Sequence[Criterion], x: np.ndarray, points: np.ndarray | None = None
    ) -> np.ndarray:
        """That of each criterion (C x N) at the models' mean, at one decision, on the population or other points."""
        values = self.mean(x[None]) if points is None else self.samples(sampling.rough_mean, points)(x[None])
        count = len(self.mass if points is None else points)
        return np.array([np.broadcast_to(self.severity(values, each).ravel(), count) for each in criteria])

    def plug_in(self, decisions: np.ndarray) -> np.ndarray:
        """The risks (X x C) of the models' mean, on the whole population."""
        return self._batched(self.mean, self.mass, 1)(decisions)[..., 0]

    def paths(self, count: int, *, corrected: bool = True) -> Risks:
        """From decisions to samples of their risks, the same samples at every call."""
        risks = self._batched(self.samples(sampling.paths, self.nodes, count), self._weights(count), count)
        if not corrected:
            return risks
        correction = self._correction()
        return lambda decisions: risks(decisions) + correction(decisions)

    def joint(self, decisions: np.ndarray, count: int) -> tuple[np.ndarray, Values]:
        """Exact joint samples of the risks, and the samples of the outputs behind them."""
        values = self.samples(sampling.joint, self.nodes, count)(decisions)
        risks = self._risks(values, len(decisions), self._weights(count), count)
        return risks + self._correction()(decisions), values

    def focus(self, decisions: np.ndarray) -> None:
        """Choose the nodes for the tails of these decisions, the first above all."""
        uncertain = {*self.data.modelled, *self.data.problem.environment.names}
        weighs_all = any(
            self.models.margins.ranking(criterion).weighs_all
            and uncertain & {*self.data.needs(criterion.output)}
            for criterion in self.criteria
        )
        if not self.is_whole:
            self.stratify(decisions, EVEN_SHARE[weighs_all])

    def stratify(self, decisions: np.ndarray, even: float, *, unbiased: bool = False) -> None:
        """The same, with the share `even` of them spread over all outcomes. The deepest in a tail come first.

        Each node is the most typical of its stratum by the models; or, if `unbiased`, a random one.
        """
        self.reach_tails(decisions[0])
        tails = self.tails(decisions)
        if not tails:
            tails = [tail_of(Criterion.mean_of(""), self.rng.random(len(self.mass)), self.mass)]
            unbiased = True
        density = even * self.mass + (1 - even) * np.mean([tail.density for tail in tails], 0)
        stratum = stratified(np.array([tail.position for tail in tails]), density, self.size)
        if unbiased:
            rows = random_members(self.mass, stratum, self.rng)
        else:
            rows = central_members(np.array([tail.severity for tail in tails]), self.mass, stratum)
        first = np.min([tail.depth[rows] for tail in tails], 0).argsort(kind="stable")
        self.rows = rows[first]
        self.nodes = self.population[self.rows]
        self.weights = np.bincount(stratum, self.mass)[first]

        means = self.mean(decisions[:1])
        for place, criterion in enumerate(self.criteria):
            quartiles = np.quantile(self.data.losses(means, criterion), [0.25, 0.75])
            self.smooth_error[place] = SMOOTH_ERROR * np.ptp(quartiles) * criterion.is_smooth
        if self.precise:  # a chance on the nodes moves in steps, of up to the mass of a stratum
            self.smooth_error += self.weights.max()

    def tails(self, decisions: np.ndarray) -> list[Tail]:
        """Each criterion's tail in the first decision's pessimistic samples, and at each decision's mean.

        A mean has no tail of its own, so it counts only if nothing else varies.
        """
        plausible = self.samples(sampling.marginals, self.population, MARGINAL_SAMPLES)(decisions[:1])
        means = self.mean(decisions)
        tails = []
        for criterion in self.criteria:
            scores = [*self.severity(plausible, criterion).max(-1), *self.severity(means, criterion)[..., 0]]
            tails += [tail_of(criterion, score, self.mass) for score in scores if np.ptp(score) > 0]
        return [tail for tail in tails if tail.share < 1] or tails

    def deepest_first(self, x: np.ndarray) -> np.ndarray:
        """The rows of the population, by their least depth in any criterion's tail at this decision."""
        depths = [tail.depth for tail in self.tails(x[None])] or [np.ones(len(self.mass))]
        return np.min(depths, 0).argsort(kind="stable")

    def reach_tails(self, x: np.ndarray) -> None:
        """Add points until each criterion's tail at this decision has enough. Once is enough."""
        if first := self._sample:
            self._sample = None
            at_scores = self._uncertainty.at_scores

            def severity(scores: np.ndarray) -> np.ndarray:
                # Unless equal points were merged, the population is the first sample, whose mean is at hand.
                is_population = scores is first.scores and len(np.unique(self.population[:, 0])) == len(
                    scores
                )
                return self.mean_severity(self.criteria, x, None if is_population else at_scores(scores))

            sample = reaching_tails(first, self.criteria, severity, self.rng, precise=self.precise)
            if sample is not first:
                self._populate(*merged(at_scores(sample.scores), sample.mass))

    def _populate(self, points: np.ndarray, mass: np.ndarray) -> None:
        self.population = self.nodes = points
        self.mass = self.weights = mass
        self._mean = None

    def _weights(self, count: int) -> np.ndarray:
        if not self.resample:
            return self.weights
        return resampled(self._uncertainty, self.nodes, self.weights, count, self.rng)

    def _correction(self) -> Callable[[np.ndarray], np.ndarray | float]:
        """What the nodes miss of each risk (X x C x 1), judged by the models' mean: a control variate."""
        if not self.smooth_error.any():
            return lambda _: 0.0
        on_nodes = self._batched(self.samples(sampling.rough_mean, self.nodes), self.weights, 1)
        most = self.smooth_error[:, None].copy()
        return lambda decisions: (self.plug_in(decisions)[..., None] - on_nodes(decisions)).clip(-most, most)

    def _risks(self, values: Values, decisions: int, weights: np.ndarray, count: int) -> np.ndarray:
        risks = np.empty((decisions, len(self.criteria), count))
        for place, criterion in enumerate(self.criteria):
            risks[:, place] = risks_of(self.data.losses(values, criterion), criterion.risk, weights)
        return risks

    def _batched(self, samples: Samples, weights: np.ndarray, count: int) -> Risks:
        problem = self.data.problem
        lengths = [
            1 if problem.whole_table else column.values[0].size for column in self.data.columns.values()
        ]
        kernel_rows = len(self.data.inputs) if problem.perturbations else 0  # at each node, and not just one
        size = max(CHUNK // (len(weights) * (count * sum(lengths) + kernel_rows)), 1)

        def risks(decisions: np.ndarray) -> np.ndarray:
            batches = np.split(decisions, range(size, len(decisions), size))
            return np.concatenate(
                [self._risks(samples(batch), len(batch), weights, count) for batch in batches]
            )

        return risks
