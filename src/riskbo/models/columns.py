"""Evaluations as the columns that the models take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.evaluation.record import SEM, UNDEFINED, UNMEASURED, Evaluation


class Column(NamedTuple):
    """An output or a formula in every evaluation, with NaN for what is not known."""

    values: np.ndarray  # n, or n x T for a curve
    errors: np.ndarray  # n standard errors
    boolean: bool = False  # whether it came as True and False
    succeeded: np.ndarray | None = None  # which evaluations did. None: those with a value here


def outputs_of(problem: Problem, evaluations: Sequence[Evaluation]) -> dict[str, Column]:
    """The criteria, and the outputs that they need. A function of `**values` needs all that every success has."""
    good = [item for item in evaluations if item.value is not None]
    numeric = [
        name
        for name in (good[0].extra if good and problem.formulas else ())
        if not name.endswith(SEM)
        and name not in problem.variables
        and not any(isinstance(item.extra.get(name), str | None) for item in good)
    ]
    wanted = [criterion.output for criterion in problem.judged]
    needed = problem.compiled.needs(wanted, [*numeric, *problem.outputs])
    # An output that has the name of a decision as built takes its place.
    known = {*problem.compiled.variables, *problem.formulas} - set(numeric) | set(problem.formulas)
    names = dict.fromkeys([*wanted, *(name for name in needed if name not in known)])
    return {
        name: _column(problem, name, evaluations, good[0].cell(problem, name) if good else 0.0)
        for name in names
    }


def _column(problem: Problem, name: str, evaluations: Sequence[Evaluation], example: Any) -> Column:
    """A failure's outputs still count, if all that failed was a formula or another output."""
    design = design_of(problem)
    shape = np.shape(example)
    is_objective = design.column(name) == "value"
    values = np.full((len(evaluations), *design.for_model(example).shape), np.nan)
    for row, item in enumerate(evaluations):
        cell = item.cell(problem, name)
        usable = item.value is not None or (
            item.reason.startswith((UNDEFINED, UNMEASURED)) and name not in problem.formulas
        )
        if usable and np.array(cell).shape == shape:
            values[row] = design.for_model(cell)
    errors = np.array(
        [item.extra.get(("value" if is_objective else name) + SEM) for item in evaluations], float
    )
    succeeded = np.array([item.value is not None for item in evaluations], bool)
    return Column(values, errors, isinstance(example, bool), succeeded)
