"""Which calls of the simulator a problem allows, and what each costs. Decisions `x` and `points` are unit rows."""

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.problem.formula_inputs import decision_values
from riskbo.problem.parts import parts_of


def exact_decisions(problem: Problem) -> list[str]:
    """The decisions that the simulator gets just as they were chosen, with no perturbation."""
    return [name for name in problem.decisions if name not in problem.perturbations]


def can_ask(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Which decisions a call may have. A perturbed one may be built beyond its bounds and its constraints."""
    if not problem.perturbations:
        return problem.space.contains(x)
    exact = [name not in problem.perturbations for name in problem.decisions]
    return np.asarray(problem.space.is_on_grid(x)[:, exact].all(1))


def known_excess(problem: Problem, x: np.ndarray) -> np.ndarray:
    """By how much each decision breaks each of the problem's `known_limits`. An undefined formula breaks its limit."""
    needed = problem.compiled.needs(limit.output for limit in problem.known_limits)
    values = problem.compiled.apply(decision_values(problem, x, needed), 3, needed)
    excess = np.empty((len(x), len(problem.known_limits)))
    for place, limit in enumerate(problem.known_limits):
        excess[:, place] = limit.sign * values[limit.output].ravel() - limit.ceiling
    return np.nan_to_num(excess, nan=np.inf)


def keeps_known_limits(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Which calls keep the limits that read only decisions. A limit on a perturbed decision does not bind a call."""
    binding = [
        problem.perturbations.keys().isdisjoint(problem.compiled.needs([limit.output]))
        for limit in problem.known_limits
    ]
    return np.asarray((known_excess(problem, x)[:, np.array(binding, bool)] <= 0).all(1))


def level_of(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The place of each call's level of fidelity, from the coarsest. Without levels, it is 0."""
    return points[:, -1].astype(int) if problem.fidelity else np.zeros(len(points), int)


def is_finest(problem: Problem, points: np.ndarray) -> np.ndarray:
    """Which calls are at the finest level of fidelity. Without levels, all are."""
    return level_of(problem, points) == len(level_costs(problem)) - 1


def level_costs(problem: Problem) -> np.ndarray:
    """The cost of a call at each level, the finest last."""
    return np.array(list(problem.fidelity.costs.values()) if problem.fidelity else [1.0])


def cost(problem: Problem, point: Point) -> float:
    """The cost of one named call. It is NaN at a level that an amendment has removed."""
    if not problem.fidelity:
        return 1.0
    return problem.fidelity.costs.get(point.get(problem.fidelity.name), np.nan)


def sample_sizes(problem: Problem) -> list[float]:
    """The number of rows in each table that is only a sample of what may happen."""
    return [part.sample_size for part in parts_of(problem.environment) if part.sample_size]
