"""Candidate decisions, judged side by side on shared posterior paths of their risks (X x C criteria x M samples)."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.criteria import Criterion
from riskbo.search.evolution import offspring
from riskbo.search.gradient import descend
from riskbo.search.probabilities import posed, screening
from riskbo.search.reliability import Reliability
from riskbo.search.state import SearchState

# From risks to an objective, then constraints that must not be positive (X x 1 + J).
Goal = Callable[[np.ndarray], np.ndarray]
# The decisions whose tails the nodes cover, as shares of the way down the pool.
FOCUS_RANKS = (0, 1 / 32, 1 / 8)
ROUNDINGS, JITTER = 16, 0.7  # random roundings of a descent's end, and how many steps they reach
SHORTFALLS = np.array([0.5, 0.9, 0.99])  # of a descent's way. Its end often lies just beyond a limit.


class CandidatePool:
    """It grows as it is searched. A decision that is likely to fail breaks a constraint of every goal.

    Attributes:
        bounds: of the criteria (C x 1), infinite for the objective.
        region: the lower and the upper corner of the box that is searched.
        radius: how far from every evaluated decision one may lie.
        spreads: a typical difference between two losses of each criterion (C x 1).
    """

    _reliability: Reliability | None = None

    def __init__(
        self,
        state: SearchState,
        *,
        nodes: int,
        samples: int,
        population: int,
        criteria: Sequence[Criterion] | None = None,
        starts: np.ndarray | None = None,
        radius: float = 1.0,
        thorough: bool = False,
    ) -> None:
        models, criteria = state.believer, list(criteria or posed(state))
        self.state, self.space, self.radius = state, state.problem.space, radius
        self.region = np.array([self.space.low, self.space.high])
        self.points = state.raw_decisions() if starts is None else starts
        self.bounds = np.array([[criterion.ceiling] for criterion in criteria])
        self.spreads = np.array([[models.spread(criterion)] for criterion in criteria])
        self.estimator = RiskEstimator(models, criteria, state.rng, nodes=nodes, population=population)
        if not self.estimator.is_whole or models.failures:
            order = self._screened(criteria)
            promising = self.points[order[[int(share * len(order)) for share in FOCUS_RANKS]]]
            self.estimator.focus(promising)
            if models.failures:
                self._reliability = Reliability(
                    state, self.estimator, promising[0], sharp=models.failures.sharp
                )
            if (most := state.design.sizes.raw_decisions) and starts is None:
                self.points = self.points[order[:most]]
        self.paths = self.estimator.paths(samples, thorough=thorough)
        self.risks, self.unreliability = self.paths(self.points), self._unreliability(self.points)

    def excess(self, risks: np.ndarray) -> np.ndarray:
        """How far each limit's risk lies over its bound, in spreads (X x C - 1 x M)."""
        return (risks[:, 1:] - self.bounds[1:]) / self.spreads[1:]

    def within(self, radius: float) -> "CandidatePool":
        """The same decisions, of which those beyond `radius` from every evaluated one break a constraint."""
        other = copy.copy(self)
        other.radius = radius
        other.unreliability = other._unreliability(self.points)
        return other

    def around(self, centre: np.ndarray, reach: float) -> "CandidatePool":
        """The part within `reach` of `centre` along each axis. It has every choice, and a step to either side."""
        space, other = self.space, copy.copy(self)
        reaches = np.where(space.nominal, 1, np.maximum(reach, space.integer / space.steps))
        other.region = np.array([centre - reaches, centre + reaches]).clip(0, 1)
        inside = (np.abs(self.points - centre) <= reaches).all(1)
        other.points, other.risks = self.points[inside], self.risks[inside]
        other.unreliability = self.unreliability[inside]
        return other

    def add(self, decisions: np.ndarray) -> None:
        if len(decisions):
            self.points = np.concatenate([self.points, decisions])
            self.risks = np.concatenate([self.risks, self.paths(decisions)])
            self.unreliability = np.append(self.unreliability, self._unreliability(decisions))

    def ranking(self, goal: Goal) -> np.ndarray:
        return _ranking(goal(self.risks), self.unreliability)

    def minimise(self, goal: Goal, *, rounds: int, batches: int, start: int | None = None) -> int:
        """The best row, after rounds of evolution, and a descent of so many batches from the best or from `start`."""
        without = self.state.settings.without
        for _ in range(0 if "evolution" in without else rounds):
            children = offspring(self.points[self.ranking(goal)], self.space, self.state.rng)
            self.add(self.space.snap_most(children.clip(*self.region)))
        if batches and "gradient" not in without:
            self._descend(goal, self.points[self.ranking(goal)[0] if start is None else start], batches)
        return int(self.ranking(goal)[0])

    def _descend(self, goal: Goal, start: np.ndarray, batches: int) -> None:
        def function(decisions: np.ndarray) -> np.ndarray:
            failing = [self._unreliability(decisions)] if self._reliability or self.radius < 1 else []
            return np.column_stack([goal(self.paths(decisions)), *failing])

        tried = descend(function, start, self.space, self.region, batches)
        short = start + SHORTFALLS[:, None] * (tried[-1] - start)
        found = np.concatenate([tried[1:], short])
        if len(tried) > 1 and self.space.integer.any():
            # The nearest steps may break a limit that others keep.
            ordered = self.space.integer & ~self.space.nominal
            jitter = self.state.rng.uniform(-JITTER, JITTER, (ROUNDINGS, len(start))) * ordered
            found = np.concatenate([found, tried[-1] + jitter / self.space.steps])
        self.add(np.unique(self.space.snap_most(found), axis=0))

    def _screened(self, criteria: Sequence[Criterion]) -> np.ndarray:
        """The rows, best first by the models' mean on a small population."""
        risks = screening(self.state, criteria).plug_in(self.points)[..., None]
        return _ranking(
            np.hstack([risks[:, 0], self.excess(risks)[..., 0]]), self._unreliability(self.points)
        )

    def _unreliability(self, decisions: np.ndarray) -> np.ndarray:
        """Positive for decisions that fail too often, or that lie beyond the radius."""
        far = self.state.distances(decisions) - self.radius if self.radius < 1 else -np.ones(len(decisions))
        return np.maximum(far, self._reliability.shortfall(decisions)) if self._reliability else far


def _ranking(values: np.ndarray, unreliability: np.ndarray) -> np.ndarray:
    """Reliable decisions first; among those, the least breach of the constraints; among those, the least objective."""
    return np.lexsort((values[:, 0], values[:, 1:].clip(0).sum(1), unreliability.clip(0)))
