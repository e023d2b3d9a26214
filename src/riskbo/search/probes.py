"""Evaluations that an answer will need as evidence, whatever the models expect of them."""

import numpy as np

from riskbo.models.coverage import SMALL, gaps, unvisited_tail
from riskbo.models.estimator import RiskEstimator
from riskbo.search.state import SearchState

MOST_FAILURES = 2  # in a gap, after which the simulator is taken not to work there


def probes(state: SearchState, estimator: RiskEstimator, x: np.ndarray) -> np.ndarray:
    """Calls at the incumbent `x`: in each gap of the evaluations, and in each unvisited tail of a strict limit."""
    problem = state.problem
    criteria = [criterion for criterion in problem.judged if state.data.modelled_for(criterion)]
    if not criteria:
        return state.succeeded[:0]
    tried = np.vstack([state.succeeded, state.pending])
    nodes = [gap.probe for gap in gaps(problem, criteria, tried, x) if gap.name in problem.asked]
    if not nodes and problem.asked == problem.names:
        strict = [criterion for criterion in criteria if criterion.allowed_chance < SMALL]
        nodes = [node for limit in strict for node in unvisited_tail(estimator, limit, x, tried)]
    if not nodes:
        return state.succeeded[:0]
    calls = problem.points(x[None], np.array(nodes))
    dx = len(x)
    alike = np.isclose(calls[:, None, dx:], state.failed[:, dx:], atol=0.05).all(-1)
    return np.asarray(calls[alike.sum(1) < MOST_FAILURES])
