"""With `whole_table=True`, a call returns an array with a value for each row of the table of scenarios."""

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.formula_inputs import environment_values
from riskbo.problem.formulas import Values
from riskbo.problem.trial import Cell


def check_same_table(old: Problem, new: Problem) -> None:
    """Refuse a `new` problem to which the arrays of the `old` one do not apply."""
    if not np.array_equal(_rows(old), _rows(new)):
        raise ValueError(
            "The evaluations of a whole table are of its rows, so whole_table and the rows cannot change."
        )


def check_length(problem: Problem, name: str, length: int) -> None:
    """An output has a value for each row. If it has a name, it may have one value for all rows."""
    rows = len(problem.table.rows)
    if length != rows and (length > 1 or not problem.objective):
        raise ValueError(
            f"{name!r} has {length} values, but the table has {rows} rows. Give one for each row."
        )


def formulas_by_row(problem: Problem, known: Values) -> Values:
    """The formulas in each row of the table, from the decisions and outputs that are `known` of one call."""
    table = problem.table
    values = {name: array.ravel() for name, array in known.items() if array.size in (1, len(table.rows))}
    for name, column in environment_values(problem, table.points, problem.variables).items():
        values[name] = column[0, table.rows, 0]
    return problem.compiled.apply(values, 1)


def by_scenario(problem: Problem, cell: Cell) -> np.ndarray:
    """The rows' values in the order of the scenarios, each of which is one row. A row of no weight is left out."""
    rows = problem.table.rows
    values = np.broadcast_to(np.array(cell, float), len(rows))
    counted = rows >= 0
    return np.bincount(rows[counted], values[counted])


def risk_over_table(problem: Problem, cell: Cell) -> float:
    losses = problem.sign * by_scenario(problem, cell)
    return problem.sign * float(problem.risk(losses, problem.table.weights))


def _rows(problem: Problem) -> np.ndarray:
    return problem.table.values[problem.table.rows] if problem.whole_table else np.empty(0)
