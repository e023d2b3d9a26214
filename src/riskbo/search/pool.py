"""Candidate decisions, judged side by side on shared posterior paths of their risks (X x C criteria x M samples)."""

from collections.abc import Callable, Sequence

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.outputs import Criterion
from riskbo.search.evolution import offspring
from riskbo.search.gradient import descend
from riskbo.search.state import SearchState

# From risks to an objective, then constraints that must not be positive (X x 1 + J).
Goal = Callable[[np.ndarray], np.ndarray]
FOCUS_RANKS = (
    0,
    1 / 32,
    1 / 8,
)  # the decisions whose tails the nodes cover, as shares of the way down the pool
SHORTFALLS = np.array([0.5, 0.9, 0.99])  # of a descent's way. Its end often lies just beyond a limit.


class CandidatePool:
    """It grows as it is searched. A decision that is likely to fail breaks a constraint of every goal.

    Attributes:
        bounds: of the criteria (C x 1), infinite for the objective.
        spreads: a typical difference between two losses of each criterion (C x 1).
    """

    def __init__(
        self,
        state: SearchState,
        *,
        nodes: int,
        samples: int,
        population: int,
        criteria: Sequence[Criterion] | None = None,
        starts: np.ndarray | None = None,
    ) -> None:
        models, criteria = state.believer, criteria or state.problem.criteria
        self.state, self.space = state, state.problem.space
        self.estimator = RiskEstimator(models, criteria, state.rng, nodes=nodes, population=population)
        self.bounds = np.array([[criterion.bound] for criterion in criteria])
        self.spreads = np.array([[models.spread(criterion)] for criterion in criteria])
        self.points = state.raw_decisions() if starts is None else starts
        self.unreliability = state.unreliability(self.points)
        if not self.estimator.is_whole:
            self.estimator.focus(self._promising())
        self.paths = self.estimator.paths(samples)
        self.risks = self.paths(self.points)

    def excess(self, risks: np.ndarray) -> np.ndarray:
        """How far each limit's risk lies over its bound, in spreads (X x C - 1 x M)."""
        return (risks[:, 1:] - self.bounds[1:]) / self.spreads[1:]

    def add(self, decisions: np.ndarray) -> None:
        if len(decisions):
            self.points = np.concatenate([self.points, decisions])
            self.risks = np.concatenate([self.risks, self.paths(decisions)])
            self.unreliability = np.append(self.unreliability, self.state.unreliability(decisions))

    def ranking(self, goal: Goal) -> np.ndarray:
        return _ranking(goal(self.risks), self.unreliability)

    def minimise(self, goal: Goal, *, rounds: int, batches: int) -> int:
        """The best row, after so many rounds of evolution, and then a descent of so many batches."""
        without = self.state.settings.without
        for _ in range(0 if "evolution" in without else rounds):
            self.add(offspring(self.points[self.ranking(goal)], self.space, self.state.rng))
        if batches and "gradient" not in without:
            self._descend(goal, self.points[self.ranking(goal)[0]], batches)
        return int(self.ranking(goal)[0])

    def _descend(self, goal: Goal, start: np.ndarray, batches: int) -> None:
        def function(decisions: np.ndarray) -> np.ndarray:
            failing = [self.state.unreliability(decisions)] if len(self.state.failed) else []
            return np.column_stack([goal(self.paths(decisions)), *failing])

        tried = descend(function, start, self.space, batches)
        short = start + SHORTFALLS[:, None] * (tried[-1] - start)
        self.add(self.space.snap_most(np.concatenate([tried[1:], short])))

    def _promising(self) -> np.ndarray:
        risks = self.estimator.plug_in(self.points)[..., None]
        order = _ranking(np.hstack([risks[:, 0], self.excess(risks)[..., 0]]), self.unreliability)
        return self.points[order[[int(share * len(order)) for share in FOCUS_RANKS]]]


def _ranking(values: np.ndarray, unreliability: np.ndarray) -> np.ndarray:
    """Reliable decisions first; among those, the least breach of the constraints; among those, the least objective."""
    return np.lexsort((values[:, 0], values[:, 1:].clip(0).sum(1), unreliability.clip(0)))
