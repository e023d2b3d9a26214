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
from riskbo.models.tails import Tail, tail_of
from riskbo.problem.criteria import Criterion
from riskbo.problem.environment import Sampled
from riskbo.problem.formulas import Values
from riskbo.problem.importance import ImportanceSample, effective_size, merged
from riskbo.problem.parts import resampled
from riskbo.problem.risk import Mean, risks_of
from riskbo.problem.strata import central_members, random_members, stratified
from riskbo.utils.sampling import share_above

WHOLE = 1.6  # a population is used whole up to this many times the nodes that were asked for
MARGINAL_SAMPLES = 16  # their largest is about two standard deviations up
EVEN_SHARE = {False: 0.15, True: 0.5}  # of the nodes that are spread over all outcomes, by whether all count
ENOUGH = 1 / 32  # of the first population: the effective size that a tail should have
ENOUGH_IF_PRECISE = 1 / 4
ADDED = 1 / 4  # of the first population, in each round of importance sampling
MOST_ROUNDS = 8
SMOOTH_ERROR = 0.3  # of the interquartile range of the losses
NEAR_TAIL = 3.0  # times the tail's probability: a run within that much has visited it
CHUNK = 1_000_000  # numbers in the samples of one batch of decisions
_NO_TAIL = Criterion("", 1.0, Mean())


class RiskEstimator:
    """Until `focus` is called, the nodes are the whole population. With perturbations, a point holds their errors too.

    `smooth_error` bounds each criterion's error of sampling. A larger one comes from a jump, which the samples need
    not share with the mean, so it is not corrected. `precise` is for a small chance that is to be reported: its
    relative error is one over the root of the points in its tail, so it gets more of them. Each sample has its own
    weights on the rows of a table that is only a sample, unless `table_is_all`.
    """

    population: np.ndarray
    mass: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    _mean: Callable[[np.ndarray], Values] | None

    def __init__(
        self,
        models: OutputModels,
        criteria: Sequence[Criterion],
        rng: np.random.Generator,
        *,
        nodes: int,
        population: int,
        precise: bool = False,
        table_is_all: bool = False,
    ) -> None:
        self.models, self.criteria, self.rng, self.size = models, criteria, rng, nodes
        self._uncertainty, self._count, self._precise = models.problem.uncertainty, population, precise
        self._table_is_all = table_is_all
        level = max(criterion.risk.alpha for criterion in criteria)
        self.smooth_error = np.zeros(len(criteria))
        self._sample: ImportanceSample | None = None
        if isinstance(self._uncertainty, Sampled):
            self._sample = ImportanceSample.reaching(level, population, self._uncertainty.draws, rng)
            self._populate(*merged(self._uncertainty.at_scores(self._sample.scores), self._sample.mass))
        else:
            self._populate(*self._uncertainty.population(population, level, rng))

    @property
    def is_whole(self) -> bool:
        return len(self.mass) <= WHOLE * self.size

    def plug_in(self, decisions: np.ndarray) -> np.ndarray:
        """The risks (X x C) of the models' mean, on the whole population."""
        return self._batched(self.mean, self.mass, 1)(decisions)[..., 0]

    def mean(self, decisions: np.ndarray) -> Values:
        """The outputs and formulas at the models' mean, on the whole population."""
        self._mean = self._mean or self.samples(sampling.rough_mean, self.population, 1)
        return self._mean(decisions)

    def paths(self, count: int, *, thorough: bool = False) -> Callable[[np.ndarray], np.ndarray]:
        """From decisions to samples of their risks, the same samples at every call.

        Where the design makes the control variate expensive, it is left out unless `thorough`.
        """
        risks = self._batched(self.samples(sampling.paths, self.nodes, count), self._weights(count), count)
        if not (thorough or self.models.design.sizes.corrects_paths):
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
        if not self.is_whole:
            self.stratify(
                decisions, EVEN_SHARE[any(self._weighs_all(criterion) for criterion in self.criteria)]
            )

    def include(self, points: np.ndarray) -> None:
        """Add nodes of no weight, at which samples are wanted."""
        self.nodes, self.weights = np.vstack([self.nodes, points]), np.pad(self.weights, (0, len(points)))

    def stratify(self, decisions: np.ndarray, even: float, *, unbiased: bool = False) -> None:
        """The same, with the share `even` of them spread over all outcomes. The deepest in a tail come first.

        Each node is the most typical of its stratum by the models; or, if `unbiased`, a random one.
        """
        self._reach_tails(decisions[:1])
        tails = [tail for each in self.tails(decisions) for tail in each]
        if "focus" in self.models.fitter.without or not tails:
            tails, unbiased = [tail_of(_NO_TAIL, self.rng.random(len(self.mass)), self.mass)], True
        density = even * self.mass + (1 - even) * np.mean([tail.density for tail in tails], 0)
        stratum = stratified(np.array([tail.position for tail in tails]), density, self.size)
        if unbiased:
            rows = random_members(self.mass, stratum, self.rng)
        else:
            rows = central_members(np.array([tail.severity for tail in tails]), self.mass, stratum)
        first = np.min([tail.depth[rows] for tail in tails], 0).argsort(kind="stable")
        self.rows, self.weights = rows[first], np.bincount(stratum, self.mass)[first]
        self.nodes = self.population[self.rows]
        means = self.mean(decisions[:1])
        quartiles = [
            np.quantile(self.models.losses(means, criterion), [0.25, 0.75]) for criterion in self.criteria
        ]
        is_smooth = [criterion.is_smooth for criterion in self.criteria]
        self.smooth_error = SMOOTH_ERROR * np.ptp(quartiles, axis=1) * is_smooth
        if self._precise:  # a chance on the nodes moves in steps, of up to the mass of a stratum
            self.smooth_error += self.weights.max()

    def tails(self, decisions: np.ndarray) -> list[list[Tail]]:
        """For each criterion that has one: its tail in the first decision's pessimistic samples, and at each mean."""
        plausible, means = (
            self.samples(sampling.marginals, self.population, MARGINAL_SAMPLES)(decisions[:1]),
            self.mean(decisions),
        )
        varying = []
        for criterion in self.criteria:
            scores = [*self.severity(plausible, criterion).max(-1), *self.severity(means, criterion)[..., 0]]
            if tails := [tail_of(criterion, score, self.mass) for score in scores if np.ptp(score) > 0]:
                varying.append(tails)
        return [tails for tails in varying if tails[0].share < 1] or varying

    def depth(self, decision: np.ndarray) -> np.ndarray:
        """Each point's least depth in any criterion's tail at this decision."""
        depths = [tail.depth for tails in self.tails(decision[None]) for tail in tails]
        return np.min(depths, 0) if depths else np.ones(len(self.mass))

    def unvisited_tail(self, criterion: Criterion, decision: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """A point in the middle of the tail (1 x d), unless one of the runs at `inputs` lies in or near it (0 x d)."""
        w, share = self.models.design.environments_run(inputs), 1 - criterion.risk.alpha
        if share == 1 or w is None or not len(w):
            return self.population[:0]
        severity = np.broadcast_to(
            self.severity(self.mean(decision[None]), criterion).ravel(), len(self.mass)
        )
        worst_run = self.severity(self.samples(sampling.rough_mean, w, 1)(decision[None]), criterion).max()
        is_worse = severity > worst_run + 0.1 * severity.std() + 0.01 * self.models.spread(criterion)
        if self.mass[is_worse].sum() <= NEAR_TAIL * share:
            return self.population[:0]
        return self.population[[np.abs(share_above(severity, self.mass) - share / 2).argmin()]]

    def severity(self, values: Values, criterion: Criterion) -> np.ndarray:
        """What ranks a criterion's outcomes: its losses; or for a probability, the margins."""
        return self.models.losses(values, self.models.by_margin(criterion))

    def samples(self, method: Callable, nodes: np.ndarray, count: int) -> Callable[[np.ndarray], Values]:
        return self.models.samples(Sampler(method, nodes, count, self.rng), self.criteria)

    def _weights(self, count: int) -> np.ndarray:
        return (
            self.weights
            if self._table_is_all
            else resampled(self._uncertainty, self.nodes, self.weights, count, self.rng)
        )

    def _correction(self) -> Callable[[np.ndarray], np.ndarray | float]:
        """What the nodes miss of each risk (X x C x 1), judged by the models' mean: a control variate."""
        if not self.smooth_error.any() or "correction" in self.models.fitter.without:
            return lambda _: 0.0
        on_nodes, most = (
            self._batched(self.samples(sampling.rough_mean, self.nodes, 1), self.weights, 1),
            self.smooth_error[:, None],
        )
        return lambda decisions: (self.plug_in(decisions)[..., None] - on_nodes(decisions)).clip(-most, most)

    def _populate(self, points: np.ndarray, mass: np.ndarray) -> None:
        self.population = self.nodes = points
        self.mass = self.weights = mass
        self.rows = np.arange(len(mass))
        self._mean = None

    def _reach_tails(self, decision: np.ndarray) -> None:
        """Add points until each criterion's tail at this decision has enough."""
        sample, uncertainty = self._sample, self._uncertainty
        if (
            sample is None
            or not isinstance(uncertainty, Sampled)
            or "importance" in self.models.fitter.without
        ):
            return
        self._sample, first = None, len(sample.scores)  # once is enough

        def severities(values: Values, count: int) -> np.ndarray:
            return np.array([np.broadcast_to(self.severity(values, c).ravel(), count) for c in self.criteria])

        def at(scores: np.ndarray) -> np.ndarray:
            return severities(
                self.samples(sampling.rough_mean, uncertainty.at_scores(scores), 1)(decision), len(scores)
            )

        # If equal points were merged, the population is no longer in the sample's order.
        is_sample = len(np.unique(self.population[:, 0])) == first
        found = severities(self.mean(decision), first) if is_sample else at(sample.scores)
        enough = (ENOUGH_IF_PRECISE if self._precise else ENOUGH) * self._count
        for _ in range(MOST_ROUNDS):
            mass = sample.mass
            tails = [tail_of(c, score, mass) for c, score in zip(self.criteria, found) if np.ptp(score) > 0]
            sparse = [tail for tail in tails if effective_size(tail.weights) < enough]
            for tail in sparse:
                aim = np.pad(tail.aim(int(ENOUGH * self._count)), (0, len(sample.scores) - len(mass)))
                sample = sample.towards(aim, int(ADDED * self._count / np.sqrt(len(sparse))), self.rng)
            if not sparse:
                break
            found = np.hstack([found, at(sample.scores[len(mass) :])])
        if len(sample.scores) > first:
            sample = sample.redrawn(self.rng) if self._precise else sample
            self._populate(*merged(uncertainty.at_scores(sample.scores), sample.mass))

    def _weighs_all(self, criterion: Criterion) -> bool:
        needs = self.models.problem.compiled.needs([criterion.output], self.models.modelled)
        uncertain = set(needs) & {*self.models.modelled, *self.models.problem.environment.names}
        return bool(uncertain) and self.models.by_margin(criterion).weighs_all

    def _risks(self, values: Values, decisions: int, weights: np.ndarray, count: int) -> np.ndarray:
        risks = np.empty((decisions, len(self.criteria), count))
        for place, criterion in enumerate(self.criteria):
            risks[:, place] = risks_of(self.models.losses(values, criterion), criterion.risk, weights)
        return risks

    def _batched(
        self, samples: Callable[[np.ndarray], Values], weights: np.ndarray, count: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        sizes = [column.values[0].size for column in self.models.columns.values()]
        width = self.models.design.numbers_per_node(sizes, count, len(self.models.inputs))
        size = max(CHUNK // (len(weights) * width), 1)

        def risks(decisions: np.ndarray) -> np.ndarray:
            batches = [decisions[start : start + size] for start in range(0, len(decisions), size)]
            return np.concatenate(
                [self._risks(samples(batch), len(batch), weights, count) for batch in batches]
            )

        return risks
