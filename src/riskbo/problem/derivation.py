"""What a problem makes of a trial: its point, its formulas, its objective and its status."""

from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.problem import whole_table
from riskbo.problem.definition import Point, Problem
from riskbo.problem.formula_inputs import point_values
from riskbo.problem.formulas import FormulaError
from riskbo.problem.levels import plain, spells
from riskbo.problem.returned import RENAMED, as_cell
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.utils.checks import MAX_CURVE

REDUCE = (
    'To make one number of it, give its output reduce="max", "min", "mean", "sum" or "last", and write its name '
    "alone in the formula; or let the simulator reduce it."
)


def derive(
    problem: Problem, trial: Trial, fixed: Point, example: Point, chosen: Point | None = None
) -> Trial:
    """The trial with its derived fields. If the problem cannot take it, a ValueError or TypeError says why.

    Args:
        problem: the present problem.
        trial: what was told.
        fixed: the value of each variable that an amendment has removed.
        example: the cells of a successful trial, whose curves have the lengths that all must have.
        chosen: the decisions that formulas get, if not those of the point.
    """
    aside = set_aside(problem, trial, trial.message, trial.reported)
    if trial.reported in (Status.UNUSED, Status.CANCELLED):
        return aside
    for name, value in fixed.items():
        told = trial.known.get(name)
        if told is not None and not spells(told, value) and name not in problem.outputs:
            reason = f"the variable {name!r} was {plain(told)!r}, and is no longer a variable"
            return replace(aside, status=Status.UNUSED, reason=reason)
    point = _point(problem, trial, fixed)
    inputs = {name: point.get(name, value) for name, value in trial.inputs.items()}
    cells: Point = aside.cells
    if not problem.objective:  # further outputs are then only stored
        cells = {name: cell for name, cell in cells.items() if name in ("value", "value" + SEM, *fixed)}
    derived = replace(aside, inputs=inputs, point=point, cells=cells)
    if trial.reported is not Status.OK:
        return derived
    try:
        missing = _check_outputs(problem, cells, example)
        if not missing:
            cells = cells | _formula_values(problem, trial, point_values(problem, point, chosen), cells)
            missing = _check_criteria(problem, cells)
    except FormulaError as error:
        if not problem.formulas:  # with formulas the run is worth keeping, since they can be mended
            raise
        return replace(derived, status=Status.MISMATCH, reason=str(error))
    if missing:
        return replace(derived, status=Status.INCOMPLETE, reason=trial.message or missing, cells=cells)
    objective = cells[problem.objective or "value"]
    value = whole_table.risk_over_table(problem, objective) if problem.whole_table else float(objective)
    return replace(derived, reason="", value=value, cells=cells)


def set_aside(problem: Problem, trial: Trial, reason: str, status: Status) -> Trial:
    """The trial with all that was told in its point and its cells, unchecked, and with no value."""
    variables = trial.filled | trial.inputs
    point = {name: variables.get(name, trial.outputs.get(name)) for name in problem.names}
    removed = {name: as_cell(plain(value)) for name, value in variables.items() if name not in point}
    cells = {}
    for name, cell in (trial.outputs | removed).items():
        if (output := name.removesuffix(SEM)) in problem.formulas:  # an amendment has added that formula
            name = name.replace(output, output + RENAMED, 1)
        if name not in point or name == problem.objective:
            cells[name] = cell
    return replace(trial, point=point, status=status, reason=reason, value=None, cells=cells)


def _point(problem: Problem, trial: Trial, fixed: Point) -> Point:
    """A variable that an amendment has added may have been told as an output."""
    known = trial.filled | {name: cell for name, cell in trial.outputs.items() if cell is not None}
    given = {name: known[name] for name in problem.names if name in known}
    given |= {name: value for name, value in trial.inputs.items() if name not in fixed}
    point = problem.check_point(given, asked=True)
    problem.to_unit([point])  # refuses what the models cannot take
    if trial.reported is Status.PENDING:
        return point
    has_result = trial.reported is Status.OK and not known.keys().isdisjoint(problem.outputs)
    for name in problem.observed:
        if has_result and name not in point:
            raise ValueError(
                f"{name!r} is observed, so its measured value must be in the point, or among the outputs."
            )
    return problem.completed(point)


def _check_outputs(problem: Problem, cells: Point, example: Point) -> str:
    """Refuse a needed output of the wrong shape. Returns why the trial is incomplete, if it is."""
    told = {name: cells[name] for name in problem.outputs if name in cells}
    for name, cell in told.items():
        if isinstance(cell, str):
            raise TypeError(
                f"{name} must be one number, or a curve with one axis of up to {MAX_CURVE:,} points, not "
                f"{cell:.80}. An output's `reduce` makes one number of a longer curve."
            )
    for name, cell in told.items():
        if not _is_finite(cell):
            return f"the output {name!r} has no finite value"
        if problem.whole_table:
            whole_table.check_length(problem, name, np.size(cell))
        elif np.size(cell) > (1 if problem.stochastic else MAX_CURVE):
            limit = (
                "stochastic=True takes only numbers" if problem.stochastic else f"the limit is {MAX_CURVE:,}"
            )
            raise FormulaError(f"{name!r} is a curve of {len(cell):,} points, but {limit}. {REDUCE}")
    for name in problem.compiled.outputs([criterion.output for criterion in problem.judged], example):
        if name in cells and name in example and np.size(cells[name]) != np.size(example[name]):
            raise FormulaError(
                f"The curve {name!r} has the length {np.size(cells[name])}, but had {np.size(example[name])}. "
                f"It needs one fixed grid. {REDUCE}"
            )
    return ""


def _is_finite(cell: Any) -> bool:
    return None not in cell if isinstance(cell, list) else cell is not None


def _formula_values(problem: Problem, trial: Trial, variables: Point, cells: Point) -> Point:
    if not problem.formulas:
        return {}
    try:
        problem.compiled.check_callable()
    except ValueError:  # the study was opened without its functions, and its file has what they gave
        if trial.cells.keys().isdisjoint(problem.formulas):
            raise FormulaError(trial.reason) from None
        return {name: trial.cells.get(name) for name in problem.formulas}
    known = dict(variables)
    for name, cell in cells.items():
        is_error = name.endswith(SEM) and name.removesuffix(SEM) in cells
        if not (is_error or isinstance(cell, str)):
            known[name] = np.array(cell, bool if isinstance(cell, bool) else float)
    if problem.whole_table:
        values = whole_table.formulas_by_row(problem, known)
    else:
        values = problem.compiled.apply_to_row(known)
    return {name: as_cell(values[name]) for name in problem.formulas}


def _check_criteria(problem: Problem, cells: Point) -> str:
    """Refuse cells that the objective or a limit cannot be judged by. Returns why the trial is incomplete, if it is."""
    for criterion in problem.judged:
        name = criterion.output
        if name not in cells:
            role = "the objective" if name == problem.objective else "limited"
            raise FormulaError(f"The output {name!r} is {role}, but the outputs are {list(cells)[:60]}.")
        if isinstance(cells[name], list) and not problem.whole_table:
            raise FormulaError(f"{name!r} is a curve, but a risk needs one number. Reduce it by a formula.")
        if not _is_finite(cells[name]):
            return f"undefined: the formula {name!r} has no finite value"
        if fault := criterion.fault(cells[name]):
            raise FormulaError(fault)
    return ""
