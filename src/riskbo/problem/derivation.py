"""What a problem makes of a trial: its point, its formulas, its objective and its status."""

from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.problem import whole_table
from riskbo.problem.definition import Point, Problem
from riskbo.problem.formulas import FormulaError
from riskbo.problem.levels import spells
from riskbo.problem.returned import RENAMED, as_cell, as_told, first_missing, is_finite
from riskbo.problem.trial import SEM, Cell, Status, Trial
from riskbo.utils.checks import MAX_CURVE


def trial_of(
    problem: Problem, point: Any, value: Any, reason: str = "", chosen: Point | None = None
) -> Trial:
    """The trial of a call outside a study, which returned `value` at `point`, or failed for a `reason`.

    Formulas get the decisions as they were `chosen`, if those are given, and otherwise as they are in the point.
    """
    return derive(problem, as_told(problem, point, value, reason), {}, chosen=chosen)


def derive(
    problem: Problem, trial: Trial, fixed: Point, example: Trial | None = None, chosen: Point | None = None
) -> Trial:
    """The trial with its derived fields. If the problem cannot take it, a ValueError or TypeError says why.

    Args:
        fixed: the value of each variable that an amendment has removed.
        example: a successful trial, whose curves have the lengths that all must have.
        chosen: as for `trial_of`.
    """
    for name, value in fixed.items():
        told = trial.known.get(name)
        if told is not None and not spells(told, value) and name not in problem.outputs:
            return set_aside(
                problem, trial, f"the variable {name!r} was {told!r}, and is no longer a variable"
            )
    if trial.reported in (Status.UNUSED, Status.CANCELLED):
        return set_aside(problem, trial, trial.message)
    point = _point(problem, trial, fixed)
    inputs = {name: point.get(name, value) for name, value in trial.inputs.items()}
    cells = _visible(problem, trial, fixed)
    status = trial.reported
    reason = trial.message
    if status is Status.OK:
        try:
            reason = _check_outputs(problem, cells, example)
            if not reason:
                cells |= _formula_values(problem, trial, problem.point_values(point, chosen), cells)
                reason = _check_criteria(problem, cells)
        except FormulaError as error:
            if not problem.formulas:
                raise
            return set_aside(problem, trial, str(error), Status.MISMATCH)
        status = Status.INCOMPLETE if reason else Status.OK

    objective = problem.criteria[0].output
    value = None
    if status is Status.OK and problem.whole_table:
        value = whole_table.risk_over_table(problem, cells[objective])
    elif status is Status.OK:
        value = cells[objective] = float(cells[objective])  # type: ignore[arg-type]
    return replace(trial, inputs=inputs, point=point, status=status, reason=reason, value=value, cells=cells)


def set_aside(problem: Problem, trial: Trial, reason: str, status: Status = Status.UNUSED) -> Trial:
    """The trial as one that no model sees, and of which the history shows all that was told."""
    cells = trial.filled | trial.outputs | trial.inputs
    point = {name: cells.pop(name, None) for name in problem.names}
    cells = {_beside_formulas(problem, name): cell for name, cell in cells.items()}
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
    has_result = trial.reported is Status.OK and any(is_finite(known.get(name)) for name in problem.outputs)
    for name in problem.observed:
        if has_result and name not in point:
            raise ValueError(
                f"{name!r} is observed, so its measured value must be in the point, or among the outputs."
            )
    return problem.check_point(problem.completed(point))


def _visible(problem: Problem, trial: Trial, fixed: Point) -> dict[str, Cell]:
    """The outputs and the removed variables. Without an objective, the other outputs are only stored."""
    removed = {name: as_cell(value) for name, value in trial.inputs.items() if name in fixed}
    shown = [*problem.outputs, *fixed, "value" + SEM]
    keeps_flags = problem.formulas or problem.whole_table
    cells = {}
    for name, cell in (trial.outputs | removed).items():
        if name in shown or (problem.objective and name not in problem.names):
            is_number = isinstance(cell, bool) and not keeps_flags
            cells[_beside_formulas(problem, name)] = float(cell) if is_number else cell  # type: ignore[arg-type]
    return cells


def _beside_formulas(problem: Problem, name: str) -> str:
    """An amendment may give a formula the name of an output, which then needs another."""
    output = name.removesuffix(SEM)
    return name.replace(output, output + RENAMED, 1) if output in problem.formulas else name


def _check_outputs(problem: Problem, cells: dict[str, Cell], example: Trial | None) -> str:
    """Refuse a needed output of the wrong shape. Returns why the trial is incomplete, if it is."""
    for name in problem.outputs:
        cell = cells.get(name)
        if isinstance(cell, str):
            raise TypeError(f"{name} must be one number, or a curve with one axis, not {cell:.80}.")
        if problem.whole_table and is_finite(cell):
            whole_table.check_length(problem, name, cell)
        elif isinstance(cell, list) and problem.stochastic:
            raise ValueError(
                f"stochastic=True serves numbers and flags, but {name!r} is a curve. Reduce it in simulate."
            )
        elif isinstance(cell, list) and len(cell) > MAX_CURVE and not problem.whole_table:
            raise ValueError(f"The curve {name!r} has over {MAX_CURVE:,} points. Return fewer.")
    if missing := first_missing(problem, cells):
        return f"the output {missing!r} has no finite value"
    earlier: dict[str, Any] = example.cells if example else {}
    for name in problem.compiled.outputs([criterion.output for criterion in problem.judged], earlier):
        if name in cells and name in earlier and np.size(cells[name]) != np.size(earlier[name]):  # type: ignore[arg-type]
            raise FormulaError(
                f"The curve {name!r} has the length {np.size(cells[name])}, but had {np.size(earlier[name])}. "  # type: ignore[arg-type]
                "Give it on one fixed grid."
            )
    return ""


def _formula_values(problem: Problem, trial: Trial, variables: Point, cells: Point) -> dict[str, Cell]:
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


def _check_criteria(problem: Problem, cells: dict[str, Cell]) -> str:
    """Refuse cells that the objective or a limit cannot be judged by. Returns why the trial is incomplete, if it is."""
    for criterion in problem.judged:
        name = criterion.output
        if name not in cells:
            role = "the objective" if name == problem.objective else "limited"
            raise FormulaError(f"The output {name!r} is {role}, but the outputs are {list(cells)[:60]}.")
        if isinstance(cells[name], list) and not problem.whole_table:
            raise FormulaError(f"{name!r} is a curve, but a risk needs one number. Reduce it by a formula.")
        if not is_finite(cells[name]):
            return f"undefined: the formula {name!r} has no finite value"
        if fault := criterion.fault(cells[name]):
            raise FormulaError(fault)
    return ""
