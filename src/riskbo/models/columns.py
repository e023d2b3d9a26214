"""Trials as the columns that the models take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.problem.whole_table import by_scenario


class Column(NamedTuple):
    """An output or a formula in every trial, with NaN for what is not known."""

    values: np.ndarray  # n, or n x T for a curve
    errors: np.ndarray  # n standard errors
    boolean: bool = False  # whether it came as True and False
    succeeded: np.ndarray | None = None  # which trials did. None: those with a value here


def outputs_of(problem: Problem, trials: Sequence[Trial]) -> dict[str, Column]:
    """The criteria, and the outputs that they need. A function of `**values` needs all that every success has."""
    successes = [trial.cells for trial in trials if trial.status is Status.OK]
    example = successes[0] if successes else {}
    numeric = []
    for name in example:
        is_numeric = not any(isinstance(cells.get(name), str | None) for cells in successes)
        if is_numeric and not name.endswith(SEM) and name not in problem.variables:
            numeric.append(name)
    wanted = [criterion.output for criterion in problem.judged]
    needed = problem.compiled.needs(wanted, [*numeric, *problem.outputs])
    # An output that has the name of a decision as built takes its place.
    unmodelled = (problem.compiled.variables - set(numeric)) | set(problem.formulas)
    names = [name for name in needed if name in wanted or name not in unmodelled]
    return {name: _column(problem, trials, name, example.get(name)) for name in names}


def _column(problem: Problem, trials: Sequence[Trial], name: str, example: Any) -> Column:
    """An incomplete trial's outputs still count, since all that failed was a formula or another output."""
    is_array = problem.whole_table and isinstance(example, list)
    shape = by_scenario(problem, example).shape if is_array else np.shape(example)
    values = np.full((len(trials), *shape), np.nan)
    for row, trial in enumerate(trials):
        cell: Any = trial.cells.get(name)
        counts = trial.status is Status.OK or (
            trial.status is Status.INCOMPLETE and name not in problem.formulas
        )
        if counts and np.shape(cell) == np.shape(example):
            values[row] = by_scenario(problem, cell) if is_array else np.array(cell, float)
    errors = np.array([trial.cells.get(name + SEM) for trial in trials], float)
    succeeded = np.array([trial.status is Status.OK for trial in trials], bool)
    # A flag is modelled as one only where a formula may read it, or beside the rows of a whole table.
    is_flag = problem.whole_table or (bool(problem.formulas) and name != problem.objective)
    return Column(values, errors, is_flag and isinstance(example, bool), succeeded)
