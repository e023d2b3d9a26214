"""The variables as formulas get them: arrays by name, with each choice or label in the place of its number.

Only the `wanted` ones are computed. Their three axes are X decisions, L points of the uncertainty, and samples.
"""

from collections.abc import Collection

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.problem.formulas import Values
from riskbo.problem.levels import as_array, as_numbers
from riskbo.problem.perturbations import BUILT


def decision_values(problem: Problem, x: np.ndarray, wanted: Collection[str]) -> Values:
    """Those of unit decisions (X x 1 x 1)."""
    if problem.decisions.keys().isdisjoint(wanted):
        return {}
    on_steps = problem.space.from_unit(x)
    between = problem.space.relaxed(x)  # which a gradient needs
    values = np.where(np.isclose(on_steps, between, 1e-9, 0), on_steps, between)
    return _by_name(problem, problem.decisions, values.T[:, :, None, None], wanted)


def built_values(problem: Problem, built: np.ndarray, wanted: Collection[str]) -> Values:
    """Those of the perturbed decisions as they are `built`, by their names for that (X x L x 1)."""
    names = [name + BUILT for name in problem.decisions]
    asked = problem.compiled.on_request.intersection(wanted)
    return {name: problem.space.unbounded(built)[..., [names.index(name)]] for name in sorted(asked)}


def environment_values(problem: Problem, w: np.ndarray, wanted: Collection[str]) -> Values:
    """Those of unit environment points (1 x L x 1)."""
    environment = problem.environment
    if set(wanted).isdisjoint(environment.names):
        return {}
    values = environment.values_at(w[:, : environment.dimension])
    return _by_name(problem, environment.names, values.T[:, None, :, None], wanted)


def point_values(problem: Problem, point: Point, chosen: Point | None) -> Values:
    """Those of one named point, with no axes. Unless the decisions were `chosen` otherwise, they were built exactly."""
    names = [*problem.decisions, *problem.set_environment.names]
    values = _by_name(problem, names, as_numbers(point | (chosen or {}), names, problem.levels), names)
    for name in problem.compiled.on_request:
        values[name] = np.array(point[name.removesuffix(BUILT)], float)
    return values


def _by_name(
    problem: Problem, names: Collection[str], columns: np.ndarray, wanted: Collection[str]
) -> Values:
    values = {name: column for name, column in zip(names, columns) if name in wanted}
    for name in values.keys() & problem.levels:
        # The ellipsis keeps a single label in an array, where a tuple would become a row.
        values[name] = as_array(problem.levels[name].values)[values[name].round().astype(int), ...]
    return values
