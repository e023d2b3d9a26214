"""Evaluations that an answer will need as support, whatever the models expect of them."""

import numpy as np

from riskbo.models import coverage
from riskbo.models.estimator import RiskEstimator
from riskbo.search.state import SearchState

# Steps for each probe, at most, since the incumbent may yet move away. The first come sooner, for a short study.
PERIOD = 4
EARLY_PERIOD = 2
EARLY = 16  # steps
AT_BASELINE = 0.25  # a factor on the radii. The baseline stays where it is, so its probes are paid for once.
INSIDE = 0.75  # a factor on the radius of a run in the tail, which leaves the recommendation room to move


def probes(state: SearchState, estimator: RiskEstimator, incumbent: np.ndarray) -> np.ndarray:
    """Calls that close the gaps at the baseline, and then those at the incumbent."""
    problem = state.problem
    if state.step % (EARLY_PERIOD if state.step <= EARLY else PERIOD):
        return state.succeeded[:0]
    calls = _probes_at(state, estimator, incumbent, 1)
    if problem.baseline:
        baseline = problem.decision_to_unit(problem.baseline)
        if problem.space.contains(baseline[None])[0]:
            return np.vstack([_probes_at(state, estimator, baseline, AT_BASELINE), calls])
    return calls


def _probes_at(state: SearchState, estimator: RiskEstimator, x: np.ndarray, factor: float) -> np.ndarray:
    """At the ends of the variables, on the coarsest level of any fidelity; and in each tail, on the finest."""
    problem = state.problem
    criteria = [criterion for criterion in problem.judged if state.data.modelled_for(criterion)]
    if not criteria:
        return state.succeeded[:0]
    tried = np.vstack([coverage.covering(state.models), state.pending])
    runs = coverage.near(problem, tried, x, coverage.probed_radius(problem) * factor)
    gaps = coverage.gaps(problem, runs, x, coverage.probed_rarity(criteria))
    nodes = [gap.probe for gap in gaps if gap.name in problem.asked]
    ends = len(nodes)
    if not problem.observed:
        runs = coverage.near(problem, tried, x, coverage.tail_radius(problem) * factor * INSIDE)
        for criterion in criteria:
            nodes += list(coverage.unvisited_tail(estimator, criterion, x, runs))
    if not nodes:
        return state.succeeded[:0]
    calls = problem.points(x[None], np.array(nodes))
    if problem.fidelity:
        calls[:ends, -1] = 0
    return calls
