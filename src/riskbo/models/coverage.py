"""The parts of the uncertainty in which nothing has been run near a decision. No model can know of them.

A number needs runs near its decision on both sides of each uncertain variable, as far out as its level reaches, and
one nearer still in the tail that drives it. The search aims nearer and further out than that, so that its
recommendation has room to move.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.problem.calls import is_finest
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.parts import AnyEnvironment
from riskbo.problem.space import NEAR
from riskbo.utils.sampling import share_above

LEAST_REACH = 0.1  # every number needs runs that leave no more than this probability beyond them
# How many times rarer a probe is than it need be, by whether a loss counts by its size. Under a CVaR at 0.9 it lies
# 2.7 deviations out, and so sees a penalty that begins at 2.5.
FURTHER = {False: 2, True: 15}
SLACK = 0.02  # of a variable's unit range, so that a perturbed decision can move a little without new probes
# Distances are root mean square shares of the decisions' ranges. Each uncertain variable takes two runs, so with
# many of them the runs may lie further away, or anywhere.
RADIUS_PER_VARIABLE = 0.12
MANY_VARIABLES = 4
ROOM = 0.2  # how much further away they may lie than the search aims
NEAR_TAIL = 3.0  # times the tail's probability: a run within that much has visited it


class Gap(NamedTuple):
    """A `side` (-1 or 1) of the variable `name`, on which no run lies beyond `probe`, a point of the uncertainty."""

    name: str
    side: int
    probe: np.ndarray


def needed_rarity(criterion: Criterion) -> float:
    """The most probability that may lie beyond the runs: the tail's, or half of it if a loss counts by its size."""
    tail = min(1 - criterion.risk.alpha, criterion.allowed_chance)
    return min(tail / 2 if criterion.weighs_size else tail, LEAST_REACH)


def probed_rarity(criteria: Sequence[Criterion]) -> float:
    return min(needed_rarity(criterion) / FURTHER[criterion.weighs_size] for criterion in criteria)


def probed_radius(problem: Problem) -> float:
    """Where a variable cannot be aimed, or the decisions themselves are uncertain, a run counts wherever it is."""
    count = len(model_inputs(problem.set_environment))
    if problem.observed or problem.perturbations or count >= MANY_VARIABLES:
        return np.inf
    return RADIUS_PER_VARIABLE * count


def tail_radius(problem: Problem) -> float:
    """That of a run in the tail. Few decisions leave room for more runs, and a step in one counts for more."""
    return np.inf if problem.observed else 2 * NEAR / problem.space.reach


def fails_in_a_region(models: OutputModels) -> bool:
    """Failures that come by chance hide nothing. Those of a region hide what the outputs are there."""
    return bool(models.failures and models.failures.sharp)


def covering(models: OutputModels) -> np.ndarray:
    """The runs that count. Where the simulator fails in a whole region, no success can be had, so failures do."""
    data = models.data
    return data.inputs if fails_in_a_region(models) else data.inputs[data.succeeded]


def near(problem: Problem, inputs: np.ndarray, x: np.ndarray, radius: float) -> np.ndarray:
    """Those of the runs whose decision lies within `radius` of `x`."""
    return inputs[problem.space.distances(inputs[:, : len(x)], x[None]) <= radius]


def gaps(problem: Problem, inputs: np.ndarray, x: np.ndarray, rarity: float) -> Iterator[Gap]:
    """The sides on which no run at `inputs` lies within `rarity` of the end. Perturbations are about `x`."""
    uncertainty = problem.uncertainty
    columns = [*problem.decisions, *problem.conditions.axes]
    for place in model_inputs(uncertainty):
        name = uncertainty.axes[place]
        if name not in columns:
            continue
        probes = uncertainty.extremes(rarity)[:, place]
        ends = problem.points(x[None], probes)[:, columns.index(name)]
        for side in (-1, 1):
            farthest = (side * inputs[:, columns.index(name)]).max(initial=-np.inf)
            if farthest < (side * ends).max() - SLACK:
                yield Gap(name, side, probes[(side * ends).argmax()])


def unvisited_tail(
    estimator: RiskEstimator, criterion: Criterion, x: np.ndarray, inputs: np.ndarray
) -> np.ndarray:
    """A point in the middle of a criterion's tail (1 x d), unless a run at `inputs` lies in or near it (0 x d).

    Only a run that sets all of the uncertainty can miss a tail.
    """
    problem = estimator.data.problem
    share = 1 - criterion.risk.alpha
    is_set = problem.environment.names and not (
        problem.whole_table or problem.perturbations or problem.stochastic
    )
    if share == 1 or not is_set:
        return estimator.population[:0]
    w = inputs[is_finest(problem, inputs), len(x) :]
    severity = estimator.mean_severity([criterion], x)[0]
    if len(w):
        worst_run = estimator.mean_severity([criterion], x, w).max()
        is_worse = severity > worst_run + 0.1 * severity.std() + 0.01 * estimator.data.spread(criterion)
        if estimator.mass[is_worse].sum() <= NEAR_TAIL * share:
            return estimator.population[:0]
    return estimator.population[[np.abs(share_above(severity, estimator.mass) - share / 2).argmin()]]


def model_inputs(environment: AnyEnvironment) -> list[int]:
    """Its columns, but for labels. Of a wide table, the one that weighs most in each component."""
    numbers = np.flatnonzero(~environment.nominal)
    matrix = np.abs(environment.feature_map[0])
    return sorted(set(numbers[matrix.argmax(0)].tolist())) if matrix.size else []
