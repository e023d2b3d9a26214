"""The calls that the default search weighs at its contenders, and what each would return.

A plain call sets the decisions and one node. That of a whole table has no node. With a fidelity, each has every level.
An observed variable cannot be set, so a call is worth its mean over some draws of that variable.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import SAME_POINT
from riskbo.problem.calls import is_finest, level_costs
from riskbo.problem.formulas import Values
from riskbo.search.state import SearchState
from riskbo.utils.sampling import evenly_spaced

SETTINGS = 6  # of the variables that can be set, which are taken from the nodes
DRAWS = 8  # of the observed ones
MOST_COARSE = 11  # runs in a row. One at the finest level then checks what they have found.


def observed_nodes(state: SearchState, nodes: np.ndarray) -> np.ndarray:
    """Each setting of the other variables beside each draw of the observed. What is `given` is not drawn."""
    problem = state.problem
    uncertainty = problem.uncertainty
    if not problem.observed:
        return nodes[:0]
    is_observed = np.isin(uncertainty.names, problem.observed)
    settings = uncertainty.values_at(nodes[evenly_spaced(len(nodes), 1 if is_observed.all() else SETTINGS)])
    draws = uncertainty.values_at(uncertainty.sample(DRAWS, state.rng))
    for name, value in state.given.items():
        draws[:, uncertainty.names.index(name)] = (
            problem.levels[name].find(value) if name in problem.levels else value
        )
    return uncertainty.to_unit(np.where(is_observed, draws, settings[:, None]).reshape(-1, len(is_observed)))


def signals(estimator: RiskEstimator, risks: np.ndarray, outputs: Values) -> Values:
    """Samples (calls x M) of what the calls would tell: the modelled outputs, and the criteria's own values."""
    if estimator.data.problem.whole_table:
        return {criterion.output: risks[:, place] for place, criterion in enumerate(estimator.criteria)}
    names = [*estimator.data.modelled, *(criterion.key for criterion in estimator.criteria)]
    shape = (len(risks), len(estimator.nodes), risks.shape[2])
    varying = [name for name in names if name in outputs and outputs[name].shape == shape]
    return {name: outputs[name].reshape(-1, shape[2]) for name in varying}


def valued(
    state: SearchState,
    decisions: np.ndarray,
    nodes: np.ndarray,
    extra: int,
    worth: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """The calls at these decisions, and the `worth` of each over its cost. The last `extra` are `observed_nodes`."""
    problem = state.problem
    points = problem.points(decisions, nodes[:1] if problem.whole_table else nodes)
    rows = np.arange(len(points)).reshape(len(decisions), -1)
    rows = rows[:, -extra:].reshape(-1, DRAWS) if extra else rows.reshape(-1, 1)
    calls = []
    values = []
    for level, cost in enumerate(level_costs(problem)):
        if problem.fidelity:
            points[:, -1] = level
        calls.append(points[rows[:, 0]])
        values.append(worth(points)[rows].mean(1) / cost)
    return np.vstack(calls), np.concatenate(values)


def may_be_next(state: SearchState, calls: np.ndarray) -> np.ndarray:
    """Which calls would not be one repeat too many, nor one coarse run too many."""
    repeats = (cdist(calls, state.succeeded) < SAME_POINT).sum(1)
    latest = np.concatenate([state.succeeded, state.pending])[-MOST_COARSE:]
    return (repeats < _most_repeats(state)) & (
        is_finest(state.problem, calls) | is_finest(state.problem, latest).any()
    )


def _most_repeats(state: SearchState) -> float:
    """A point may be evaluated once if the simulator is exact, and twice while no repeat has differed."""
    regressions = state.models.regressions.values()
    if not regressions or state.models.has_noise:
        return np.inf
    return 1 if all(gp.is_exact for gp in regressions) else 2
