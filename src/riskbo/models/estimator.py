"""Samples of the criteria's risks (X decisions x C criteria x M samples), from the models of the outputs.

A large environment is first a weighted *population* that reaches far into its tails. The models' mean is cheap there,
and shows where each criterion's tail lies. The samples are then drawn at a few quadrature *nodes*: one from each
stratum of the population, with the strata densest in those tails.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from riskbo.models import sampling
from riskbo.models.outputs import OutputModels
from riskbo.models.sampling import Sampler
from riskbo.problem.formulas import Values
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk_kernel import risks_of
from riskbo.support.sampling import share_above, tail_strata

WHOLE = 1.6  # a population is used whole up to this many times the nodes that were asked for
MARGINAL_SAMPLES = 16  # their largest is about two standard deviations up
EVEN_SHARE = {
    False: 0.15,
    True: 0.5,
}  # of the nodes spread over all outcomes, by whether any criterion needs them
SMOOTH_ERROR = 0.2  # of the interquartile range of the losses
CHUNK = 1_000_000  # numbers in the samples of one batch of decisions


class RiskEstimator:
    """Until `focus` is called, the nodes are the whole population."""

    def __init__(
        self,
        models: OutputModels,
        criteria: Sequence[Criterion],
        rng: np.random.Generator,
        *,
        nodes: int,
        population: int,
    ) -> None:
        self.models, self.criteria, self.rng, self.size = models, criteria, rng, nodes
        level = max(criterion.risk.alpha for criterion in criteria)
        self.population, self.mass = models.problem.environment.population(population, level, rng)
        self.nodes, self.weights = self.population, self.mass
        self._names = [criterion.output for criterion in criteria]

    @property
    def is_whole(self) -> bool:
        return len(self.mass) <= WHOLE * self.size

    def plug_in(self, decisions: np.ndarray) -> np.ndarray:
        """The risks (X x C) of the models' mean, on the whole population."""
        return self._batched(self._mean, self.mass, 1)(decisions)[..., 0]

    def mean_losses(self, decisions: np.ndarray) -> list[np.ndarray]:
        """Each criterion's loss (X x population) at the models' mean."""
        return [
            losses[..., 0] for losses in self._losses(self._mean(decisions), len(decisions), len(self.mass))
        ]

    def paths(self, count: int) -> Callable[[np.ndarray], np.ndarray]:
        """From decisions to samples of their risks, the same samples at every call."""
        return self._batched(self._samples(sampling.paths, self.nodes, count), self.weights, count)

    def joint(self, decisions: np.ndarray, count: int) -> tuple[np.ndarray, Values]:
        """Exact joint samples of the risks, and the samples of the outputs behind them."""
        values = self._samples(sampling.joint, self.nodes, count)(decisions)
        return np.broadcast_to(
            self._risks(values, len(decisions), self.weights), (len(decisions), len(self.criteria), count)
        ), values

    def quadrature_error(self, decisions: np.ndarray) -> np.ndarray:
        """What the nodes miss of the first criterion's risk (X x 1), judged by the models' mean: a control variate."""
        if self.is_whole:
            return np.zeros((len(decisions), 1))
        on_nodes = self._risks(
            self._samples(sampling.mean, self.nodes, 1)(decisions), len(decisions), self.weights
        )
        return (self.plug_in(decisions)[:, :1] - on_nodes[:, 0]).clip(*self.smooth_range(decisions))

    def smooth_range(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds (X x 1) on an error of sampling. A larger one comes from a jump, which the samples need not share."""
        reach = SMOOTH_ERROR * np.ptp(
            np.quantile(self.mean_losses(decisions)[0], [0.25, 0.75], axis=1), axis=0
        )
        return -reach[:, None], reach[:, None]

    def focus(self, decisions: np.ndarray) -> None:
        """Choose the nodes for the tails of these decisions, the first above all."""
        if not self.is_whole:
            rows, self.weights = self.stratify(decisions, self.size)
            self.nodes = self.population[rows]

    def stratify(
        self, decisions: np.ndarray, count: int, even: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Rows of the population that stand for all, the deepest in a tail first; and their weights."""
        depth = self.depth(decisions)
        order, level = depth.argsort(kind="stable"), 1 - min(self.mass[depth <= 1].sum(), 1)
        if "focus" in self.models.fitter.without:
            order, level = self.rng.permutation(order), 0
        if even is None:
            even = EVEN_SHARE[any(self._needs_all(criterion) for criterion in self.criteria)]
        rows, weights = tail_strata(order, self.mass, max(level, 1e-6), count, self.rng, even=even)
        first = depth[rows].argsort(kind="stable")
        return rows[first], weights[first]

    def depth(self, decisions: np.ndarray) -> np.ndarray:
        """For each point, the probability of a worse one over that of the tail: under 1 means that it is in a tail.

        It is the least over the criteria, at each decision's mean and at the first one's pessimistic samples.
        """
        plausible = self._samples(sampling.marginals, self.population, MARGINAL_SAMPLES)(decisions[:1])
        highest = [losses[0].max(-1) for losses in self._losses(plausible, 1, len(self.mass))]
        tails = [criterion.risk.alpha > 0 for criterion in self.criteria]
        depths = [
            share_above(score, self.mass) / (1 - criterion.risk.alpha)
            for criterion, is_tail, high, means in zip(
                self.criteria, tails, highest, self.mean_losses(decisions)
            )
            for score in (high, *means)
            if np.ptp(score) > 0 and (is_tail or not any(tails))
        ]
        return np.min(depths, 0) if depths else share_above(np.zeros(len(self.mass)), self.mass)

    def _needs_all(self, criterion: Criterion) -> bool:
        needs = self.models.problem.compiled.needs([criterion.output], self.models.modelled)
        uncertain = set(needs) & {*self.models.modelled, *self.models.problem.environment.names}
        return bool(uncertain) and criterion.risk.weighs_all

    @cached_property
    def _mean(self) -> Callable[[np.ndarray], Values]:
        return self._samples(sampling.mean, self.population, 1)

    def _samples(self, method: Callable, w: np.ndarray, count: int) -> Callable[[np.ndarray], Values]:
        return self.models.samples(Sampler(method, w, count, self.rng), self._names)

    def _losses(self, values: Values, decisions: int, points: int) -> list[np.ndarray]:
        losses = [self.models.losses(values, criterion) for criterion in self.criteria]
        shapes = [(decisions, points, each.shape[2]) for each in losses]
        return [
            each if each.shape == shape else np.broadcast_to(each, shape)
            for each, shape in zip(losses, shapes)
        ]

    def _risks(self, values: Values, decisions: int, weights: np.ndarray) -> np.ndarray:
        risks = []
        for criterion in self.criteria:
            losses = self.models.losses(values, criterion)
            losses = losses if len(losses) == decisions else losses.repeat(decisions, 0)
            risks.append(risks_of(losses, criterion.risk, weights))
        return np.stack(np.broadcast_arrays(*risks), 1)

    def _batched(
        self, samples: Callable[[np.ndarray], Values], weights: np.ndarray, count: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        width = sum(column.values[0].size for column in self.models.columns.values())
        size = max(CHUNK // (len(weights) * count * width), 1)

        def risks(decisions: np.ndarray) -> np.ndarray:
            batches = [decisions[start : start + size] for start in range(0, len(decisions), size)]
            found = np.concatenate([self._risks(samples(batch), len(batch), weights) for batch in batches])
            return np.broadcast_to(found, (*found.shape[:2], count))

        return risks
