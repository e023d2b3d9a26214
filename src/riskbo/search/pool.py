"""Candidate decisions, judged side by side on shared posterior paths of their risks (X x C criteria x M samples)."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.criteria import Criterion
from riskbo.search.evolution import offspring
from riskbo.search.gradient import descend
from riskbo.search.probabilities import posed, screening
from riskbo.search.state import SearchState
from riskbo.utils.sampling import evenly_spaced

# From risks to an objective, then constraints that must not be positive (X x 1 + J).
Goal = Callable[[np.ndarray], np.ndarray]

FOCUS_RANKS = (
    0,
    1 / 32,
    1 / 8,
)  # the decisions whose tails the nodes cover, as shares of the way down the pool
MOST_PERTURBED = 32  # raw decisions that get paths, if each costs a row of the kernel at every node
MOST_BATCHES = 11  # of a descent
ROUNDINGS = 16  # random roundings of a descent's end
JITTER = 0.7  # the steps that those reach
SHORTFALLS = np.array([0.5, 0.9, 0.99])  # of a descent's way. Its end often lies just beyond a limit.
PROBES = 12  # points of the uncertainty on which reliability is judged. Half as many again lie deepest in the tail.
USUAL = 0.95  # the quantile of the evaluated decisions' reliability that a decision is held to
LENIENT = 0.6  # in place of the state's prudence, where failures look like chance


class CandidatePool:
    """It grows as it is searched. A decision that is likely to fail breaks a constraint of every goal.

    Args:
        criteria: The objective, then the limits. None takes the problem's.
        nodes: The number of points of the uncertainty at which the paths are drawn.
        population: The number of points from which those are chosen.
        samples: The number M of paths.
        starts: The first decisions. None takes the state's raw ones.
        radius: How far from every evaluated decision one may lie.
        thorough: Whether the paths get their control variate with perturbations too, where it is expensive.

    Attributes:
        bounds: Those of the criteria (C x 1), infinite for the objective.
        spreads: A typical difference between two losses of each criterion (C x 1).
        region: The lower and the upper corner of the box that is searched.
    """

    def __init__(
        self,
        state: SearchState,
        criteria: Sequence[Criterion] | None = None,
        *,
        nodes: int,
        samples: int,
        population: int,
        starts: np.ndarray | None = None,
        radius: float = 1.0,
        thorough: bool = False,
    ) -> None:
        criteria = criteria or posed(state)
        is_perturbed = bool(state.problem.perturbations)
        self.state = state
        self.space = state.problem.space
        self.radius = radius
        self.region = np.array([self.space.low, self.space.high])
        self.points = state.raw_decisions() if starts is None else starts
        self.bounds = np.array([[criterion.ceiling] for criterion in criteria])
        self.spreads = np.array([[state.data.spread(criterion)] for criterion in criteria])
        self.estimator = RiskEstimator(state.models, criteria, state.rng, nodes=nodes, population=population)
        self._shortfall: Callable[[np.ndarray], np.ndarray] | None = None
        if state.models.failures or not self.estimator.is_whole:
            ranked = self._screened()
            self.estimator.focus(ranked[[int(share * len(ranked)) for share in FOCUS_RANKS]])
            self._shortfall = _shortfall(state, self.estimator, ranked[0])
            if is_perturbed and starts is None:
                self.points = ranked[:MOST_PERTURBED]
        self.paths = self.estimator.paths(samples, corrected=thorough or not is_perturbed)
        self.risks = self.paths(self.points)
        self.unreliability = self._unreliability(self.points)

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
        reaches = np.where(self.space.nominal, 1, np.maximum(reach, self.space.integer / self.space.steps))
        inside = (np.abs(self.points - centre) <= reaches).all(1)
        other = copy.copy(self)
        other.region = np.array([centre - reaches, centre + reaches]).clip(0, 1)
        other.points = self.points[inside]
        other.risks = self.risks[inside]
        other.unreliability = self.unreliability[inside]
        return other

    def add(self, decisions: np.ndarray) -> None:
        self.points = np.concatenate([self.points, decisions])
        self.risks = np.concatenate([self.risks, self.paths(decisions)])
        self.unreliability = np.append(self.unreliability, self._unreliability(decisions))

    def ranking(self, goal: Goal) -> np.ndarray:
        return _ranking(goal(self.risks), self.unreliability)

    def minimise(self, goal: Goal, *, rounds: int = 1, effort: int = 1, start: int | None = None) -> int:
        """The best row, after `rounds` of evolution, and a descent from the best or from `start`.

        A quasi-Newton method needs more steps with more decisions to learn the curvature. `effort` multiplies them.
        """
        for _ in range(rounds):
            children = offspring(self.points[self.ranking(goal)], self.space, self.state.rng)
            self.add(self.space.snap_most(children.clip(*self.region)))
        batches = effort * min(3 + self.state.dx // 2, MOST_BATCHES)
        self._descend(goal, self.points[self.ranking(goal)[0] if start is None else start], batches)
        return int(self.ranking(goal)[0])

    def _descend(self, goal: Goal, start: np.ndarray, batches: int) -> None:
        def function(decisions: np.ndarray) -> np.ndarray:
            failing = [self._unreliability(decisions)] if self._shortfall or self.radius < 1 else []
            return np.column_stack([goal(self.paths(decisions)), *failing])

        tried = descend(function, start, self.space, self.region, batches)
        found = [tried[1:], start + SHORTFALLS[:, None] * (tried[-1] - start)]
        if (
            len(tried) > 1 and self.space.integer.any()
        ):  # the nearest steps may break a limit that others keep
            ordered = self.space.integer & ~self.space.nominal
            jitter = self.state.rng.uniform(-JITTER, JITTER, (ROUNDINGS, len(start))) * ordered
            found.append(tried[-1] + jitter / self.space.steps)
        self.add(np.unique(self.space.snap_most(np.concatenate(found)), axis=0))

    def _screened(self) -> np.ndarray:
        """The decisions, best first by the models' mean on a small population."""
        risks = screening(self.state, self.estimator.criteria).plug_in(self.points)[..., None]
        values = np.hstack([risks[:, 0], self.excess(risks)[..., 0]])
        return self.points[_ranking(values, self._unreliability(self.points))]

    def _unreliability(self, decisions: np.ndarray) -> np.ndarray:
        """Positive for decisions that fail too often, or that lie beyond the radius."""
        far = self.state.distances(decisions) - self.radius if self.radius < 1 else -np.ones(len(decisions))
        return np.maximum(far, self._shortfall(decisions)) if self._shortfall else far


def _shortfall(
    state: SearchState, estimator: RiskEstimator, x: np.ndarray
) -> Callable[[np.ndarray], np.ndarray] | None:
    """By how much decisions fail too often, if any run has. Most probes lie in or near the tail at `x`."""
    if not state.models.failures:
        return None
    nodes = estimator.nodes[estimator.deepest_first(x)] if estimator.is_whole else estimator.nodes
    probes = np.vstack([nodes[: PROBES // 2], nodes[evenly_spaced(len(nodes), PROBES)]])
    least = state.usual_reliability(probes, USUAL) * (
        state.prudence if state.models.failures.sharp else LENIENT
    )
    return lambda decisions: least - state.reliability(decisions, probes)


def _ranking(values: np.ndarray, unreliability: np.ndarray) -> np.ndarray:
    """Reliable decisions first; among those, the least breach of the constraints; among those, the least objective."""
    return np.lexsort((values[:, 0], values[:, 1:].clip(0).sum(1), unreliability.clip(0)))
