"""Variables of the environment that can be measured and not set. A candidate is worth its mean over their values."""

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.search.state import SearchState
from riskbo.support.sampling import evenly_spaced

SETTINGS = 6  # of the other variables, taken from the nodes
DRAWS = 8  # of the observed ones


def add_combinations(state: SearchState, estimator: RiskEstimator) -> int:
    """Add a node for each setting of the other variables beside each draw of the observed; and count the settings."""
    if not state.problem.observed:
        return 0
    combinations = _combinations(state, estimator.nodes)
    estimator.include(np.concatenate(combinations))
    return len(combinations)


def averaged(
    points: np.ndarray, values: np.ndarray, decisions: int, settings: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of candidates at every decision and node, one for each added setting, with its mean value over the draws."""
    rows = np.arange(len(points)).reshape(decisions, -1)[:, -settings * DRAWS :].reshape(-1, DRAWS)
    return points[rows[:, 0]], values[rows].mean(1)


def _combinations(state: SearchState, nodes: np.ndarray) -> np.ndarray:
    """Points of the uncertainty (settings x draws x width). What is `given` stands in place of its draws."""
    problem, uncertainty = state.problem, state.problem.uncertainty
    observed = np.array([name in problem.observed for name in uncertainty.names])
    settings = uncertainty.values_at(nodes[evenly_spaced(len(nodes), 1 if observed.all() else SETTINGS)])
    draws = uncertainty.values_at(uncertainty.sample(DRAWS, state.rng))
    for name, value in state.given.items():
        draws[:, uncertainty.names.index(name)] = (
            problem.levels[name].find(value) if name in problem.levels else value
        )
    values = np.where(observed, draws, settings[:, None])
    return uncertainty.to_unit(values.reshape(-1, len(observed))).reshape(len(settings), DRAWS, -1)
