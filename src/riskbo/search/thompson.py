"""Thompson sampling, and the choice of an environment that it shares with V-UCB and CV-UCB (Nguyen and others, 2021).

Each picks a decision optimistically, then a *lacing value*: an environment whose confidence interval holds that of
the VaR, so that evaluating it narrows the uncertainty of the risk.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rhokg.risk import TOLERANCE
from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import CVaR, VaR, WorstCase
from riskbo.search.own_method import Search, environment_sample
from riskbo.search.state import SearchState

DEVIATIONS = 3.0  # the half-width of a confidence interval
DECISIONS = 16  # that Thompson sampling offers, best first
MOMENT_SAMPLES = 256  # that give the mean and the deviation at each environment


def thompson_offers(state: SearchState) -> Iterator[Point]:
    problem = state.problem
    objective = problem.criteria[0]
    ranked = Search(state).minimise(lambda risks: problem.sign * risks[:, 0], 1)
    w, weights = environment_sample(state)
    for decision in islice(ranked, DECISIONS):
        points = problem.points(problem.decision_to_unit(decision)[None], w)
        losses = state.data.losses(state.models.at_points(points, MOMENT_SAMPLES, state.rng), objective)
        yield from laced(problem, points, weights, losses.mean(1), losses.std(1))


def laced(
    problem: Problem, points: np.ndarray, weights: np.ndarray, mean: np.ndarray, sd: np.ndarray
) -> Iterator[Point]:
    """The L points of one decision: lacing values first; then by probability, then by the width of the interval.

    For CVaR the level is the one, from alpha up, at which the VaRs of the two bounds lie furthest apart.
    For a measure in which every loss counts, it is any level.
    """
    risk = problem.risk
    bounds = np.array([mean - DEVIATIONS * sd, mean + DEVIATIONS * sd])
    running = weights[bounds.argsort()].cumsum(1)
    levels = np.array([1.0 if isinstance(risk, WorstCase) else risk.alpha])
    if not isinstance(risk, VaR | WorstCase):
        levels = running[running > (risk.alpha if isinstance(risk, CVaR) else 0.0) + TOLERANCE]
    low, high = (
        np.sort(bound)[sums.searchsorted(levels - TOLERANCE)] for bound, sums in zip(bounds, running)
    )
    widest = (high - low).argmax()
    is_lacing = (bounds[0] <= low[widest]) & (bounds[1] >= high[widest])
    return map(problem.from_unit, points[np.lexsort((-sd, -weights, ~is_lacing))])
