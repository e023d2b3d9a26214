"""The parts of the uncertainty in which nothing has been run. No model can know of them, so none is asked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import is_finest
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.utils.sampling import share_above

SMALL = 0.0101  # a limit that allows a smaller chance needs runs that are as rare, on both sides of every variable
BULK = 0.25  # any other number needs runs that leave less than this probability beyond them, on each side
BULK_SLACK = 0.25  # of the range that was run: how far a model may extrapolate then
RARE_SLACK = 0.02  # of the unit range, so that a decision can move a little without new probes
NEAR_TAIL = 3.0  # times the tail's probability: a run within that much has visited it
BULK_PROBE = 0.05  # the probability beyond a probe of the bulk


class Gap(NamedTuple):
    """A `side` (-1 or 1) of the variable `name`, on which no run lies within `rarity` of the end.

    Attributes:
        farthest: the unit point of the run that came nearest.
        probe: a point of the uncertainty that would close the gap.
    """

    name: str
    side: int
    rarity: float
    farthest: np.ndarray
    probe: np.ndarray


def gaps(problem: Problem, criteria: Sequence[Criterion], inputs: np.ndarray, x: np.ndarray) -> list[Gap]:
    """Those that the runs at `inputs` leave, for these criteria at the unit decision `x`."""
    slack = BULK_SLACK * np.ptp(inputs, axis=0)
    found = list(_gaps(problem, inputs, x, BULK, BULK_PROBE, np.maximum(slack, RARE_SLACK)))
    if (rarity := min((criterion.allowed_chance for criterion in criteria), default=1)) < SMALL:
        found += _gaps(problem, inputs, x, rarity, rarity / 2, np.full(len(slack), RARE_SLACK))
    return found


def unvisited_tail(
    estimator: RiskEstimator, criterion: Criterion, x: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """A point in the middle of a criterion's tail (1 x d), unless a run at `inputs` lies in or near it (0 x d).

    Only a run that sets all of the uncertainty can miss a tail.
    """
    problem = estimator.data.problem
    share = 1 - criterion.risk.alpha
    w = inputs[is_finest(problem, inputs), len(x) :]
    if share == 1 or not len(w) or problem.whole_table or problem.perturbations or problem.stochastic:
        return estimator.population[:0]
    severity = estimator.mean_severity([criterion], x)[0]
    worst_run = estimator.mean_severity([criterion], x, w).max()
    is_worse = severity > worst_run + 0.1 * severity.std() + 0.01 * estimator.data.spread(criterion)
    if estimator.mass[is_worse].sum() <= NEAR_TAIL * share:
        return estimator.population[:0]
    return estimator.population[[np.abs(share_above(severity, estimator.mass) - share / 2).argmin()]]


def _gaps(
    problem: Problem, inputs: np.ndarray, x: np.ndarray, rarity: float, probed: float, slack: np.ndarray
) -> Iterator[Gap]:
    uncertainty = problem.uncertainty
    columns = [*problem.decisions, *problem.conditions.axes]
    names = uncertainty.axes
    if not (places := [place for place in _model_inputs(problem) if names[place] in columns]):
        return
    for place, extremes in zip(places, uncertainty.extremes(rarity).swapaxes(0, 1)[places]):
        column = columns.index(names[place])
        for side, end in zip((-1, 1), np.sort(problem.points(x[None], extremes)[:, column])):
            farthest = inputs[(side * inputs[:, column]).argmax()]
            if side * (end - farthest[column]) > slack[column]:
                probes = uncertainty.extremes(probed)[:, place]
                reach = side * problem.points(x[None], probes)[:, column]
                yield Gap(names[place], side, rarity, farthest, probes[reach.argmax()])


def _model_inputs(problem: Problem) -> list[int]:
    """The uncertainty's columns, but for labels. Of a wide table, the one that weighs most in each component."""
    uncertainty = problem.uncertainty
    numbers = np.flatnonzero(~uncertainty.nominal)
    matrix = np.abs(uncertainty.feature_map[0])
    return sorted(set(numbers[matrix.argmax(0)].tolist())) if matrix.size else []
