"""The evaluations that are made before a model is asked, and random ones that keep what is known beforehand."""

from itertools import cycle, product

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from riskbo.models.coverage import model_inputs, probed_rarity
from riskbo.problem.calls import known_excess
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Distributions
from riskbo.problem.parts import columns_of
from riskbo.search.settings import PAIRED, Settings, central_points

CENTRAL = 0.6  # of each range. The corners of a box are seldom good, and they are where simulators break.
DRAWS = 1024  # of decisions, among which some that keep the known limits are sought
HALVINGS = 8  # of the way from such a decision to one that breaks them


def initial_design(problem: Problem, settings: Settings, count: int, rng: np.random.Generator) -> np.ndarray:
    """Unit points. An even design begins with the centre and some points around it; any more fill the whole box."""
    space = problem.space
    x = problem.space.sample(count, rng, even=settings.even_design)
    if settings.even_design:
        first = x[: central_points(problem)]
        centre = space.project(np.full((1, x.shape[1]), 0.5))
        reach = np.append(0, np.full(len(first) - 1, min(CENTRAL * space.reach, 1)))[:, None]
        first[:] = space.snap(np.where(space.is_range, centre + reach * (first - centre), first))
    points = problem.with_draws(within_known_limits(problem, x, rng), rng, even=settings.even_design)
    if settings.even_design:
        _move_to_ends(problem, points[1 : central_points(problem), space.size :])
    if problem.fidelity:  # the finest come first, so that a study that ends early has some
        coarsest = np.column_stack([points[:, :-1], np.zeros(count)])
        return np.vstack([points[:PAIRED], coarsest])[:count]
    return points


def _move_to_ends(problem: Problem, conditions: np.ndarray) -> None:
    """Give these runs each end of each uncertain variable in turn. A row of a table, or correlated ones, move whole."""
    environment = problem.set_environment
    ends = list(product(model_inputs(environment), range(2)))
    if not ends:
        return
    extremes = environment.extremes(probed_rarity(problem.judged))
    for row, (place, side) in zip(cycle(conditions), ends):
        part, columns = next(each for each in columns_of(environment) if place < each[1].stop)
        is_free = isinstance(part, Distributions) and part.correlation is None
        moved = place if is_free else columns
        row[moved] = extremes[side, place, moved]


def random_points(
    problem: Problem, count: int, rng: np.random.Generator, *, even: bool = False
) -> np.ndarray:
    x = within_known_limits(problem, problem.space.sample(count, rng, even=even), rng)
    return problem.with_draws(x, rng, even=even)


def within_known_limits(problem: Problem, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each unit decision that breaks a limit on the decisions alone moves towards the nearest known to keep them."""

    def keep(decisions: np.ndarray) -> np.ndarray:
        return np.asarray((known_excess(problem, decisions) <= 0).all(1))

    if (kept := keep(x)).all():
        return x
    draws = problem.space.sample(DRAWS, rng)
    known = draws[holds] if (holds := keep(draws)).any() else _least_breach(problem, draws, rng)
    outside = x[~kept]
    inside = known[cdist(outside, known).argmin(1)]
    for _ in range(HALVINGS):
        middle = problem.space.snap((inside + outside) / 2)
        holds = keep(middle)[:, None]
        inside = np.where(holds, middle, inside)
        outside = np.where(holds, outside, middle)
    moved = x.copy()
    moved[~kept] = inside
    return moved


def _least_breach(problem: Problem, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A decision (1 x dx) that keeps known limits which no random one does."""
    space = problem.space
    sizes = np.median(np.abs(known_excess(problem, draws).clip(max=1e300)), 0) + 1e-300

    def breach(columns: np.ndarray) -> np.ndarray:
        return (known_excess(problem, space.snap(columns.T)).clip(max=1e300) / sizes).max(1)

    starts = draws[breach(draws.T).argsort()[: DRAWS // 16]]
    arguments = {"vectorized": True, "updating": "deferred", "polish": False}
    cube = optimize.Bounds(space.low, space.high)
    found = optimize.differential_evolution(breach, cube, init=starts, rng=rng, **arguments)
    if found.fun > 0:
        names = " and ".join(dict.fromkeys(repr(limit.output) for limit in problem.known_limits))
        raise ValueError(
            f"No decision was found that keeps the limit on {names}, which reads only decisions. Loosen it, widen "
            "the bounds, or state an equality as an rb.Linear."
        )
    return space.snap(found.x[None])
