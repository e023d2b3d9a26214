"""Evaluations from a table or a log."""

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from riskbo.evaluation.designs import design_of, evaluation
from riskbo.evaluation.record import SEM, Evaluation
from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.support.measured import Measured
from riskbo.tables.table import Table

FAILED = ("failed", "fail", "failure", "error", "crashed", "aborted")  # what a status may say


def read_evaluations(problem: Problem, source: Any) -> list[Evaluation]:
    """The rows of a table with a column for each variable, and "value". An empty value is a failure."""
    table = Table.of(source, problem.names)
    return _evaluations(problem, table.rows(_statuses(problem, table) != "unused"))


def read_log(problem: Problem, source: Any) -> tuple[list[Evaluation], list[Point]]:
    """The rows that have a result, or say that they failed; and the points of the others, which are planned."""
    table = Table.of(source, problem.asked)
    results = table.frame[[table.header(column) for column in result_columns(problem, table).values()]]
    is_planned = (results.isna() | (results.astype(str) == "")).all(axis=1) & ~_statuses(problem, table).isin(
        FAILED
    )
    planned = _points(problem, table.rows(is_planned), problem.asked)
    return read_evaluations(problem, table.rows(~is_planned)), [
        problem.check_point(point, asked=True) for point in planned
    ]


def result_columns(problem: Problem, table: Table | None = None) -> dict[str, str]:
    """The column of each output that the problem needs."""
    names = {name: design_of(problem).name_of(name) for name in problem.outputs}
    if table and problem.objective in names and table.find(str(problem.objective)) is None:
        names[str(problem.objective)] = "value"
    return names


def _evaluations(problem: Problem, table: Table) -> list[Evaluation]:
    names = result_columns(problem, table)
    _check_distinct(table, [*problem.names, *names.values()])
    outputs = {output: _measured(table, column) for output, column in names.items()}
    if problem.objective:
        outputs |= _other_outputs(
            table, [*problem.variables, *names.values(), *problem.formulas, *HISTORY_COLUMNS]
        )
    rows = zip(
        table.frame.index,
        _points(problem, table, problem.names),
        _statuses(problem, table),
        _texts(problem, table, "reason"),
    )
    evaluations = []
    for i, (row, point, status, reason) in enumerate(rows):
        told = (
            {name: cells[i] for name, cells in outputs.items()} if problem.objective else outputs["value"][i]
        )
        try:
            item = evaluation(problem, point, told, reason)
        except ValueError as error:
            raise ValueError(f"Row {row} of {table.origin}: {error}") from None
        if status in FAILED and item.value is not None:  # whatever number stands beside it
            item = item._replace(value=None, reason=reason or f"its status is {status!r}")
        evaluations.append(item)
    return evaluations


def _points(problem: Problem, table: Table, names: list[str]) -> list[Point]:
    columns = [
        table.labels(name) if name in problem.levels else table.numbers(name).tolist() for name in names
    ]
    return [dict(zip(names, row)) for row in zip(*columns)]


def _statuses(problem: Problem, table: Table) -> pd.Series:
    return _texts(problem, table, "status").str.strip().str.lower()


def _texts(problem: Problem, table: Table, name: str) -> pd.Series:
    column = table.find(name)
    cells = [""] * len(table.frame) if column is None or column in problem.names else table.frame[column]
    return pd.Series(["" if pd.isna(cell) else str(cell) for cell in cells], table.frame.index, dtype=str)


def _check_distinct(table: Table, names: list[str]) -> None:
    """Headers match in any letter case, so one column could pass for two things."""
    taken: dict[Any, str] = {}
    for name in names:
        if (other := taken.setdefault(table.header(name), name)) != name:
            raise ValueError(
                f"The column {table.header(name)!r} of {table.origin} could be {other!r} or {name!r}. "
                "Give each its own column, spelt exactly so."
            )


def _measured(table: Table, column: str) -> list[Any]:
    values = _cells(table, column)
    if table.find(column + SEM) is None:
        return values
    return [
        v if math.isnan(e) else Measured(v, e) for v, e in zip(values, table.numbers(column + SEM, gaps=True))
    ]


def _cells(table: Table, column: str) -> list[Any]:
    """Numbers; or True and False; or curves, which a file holds as [1.5, 2.5]."""
    cells = [
        None if cell is None or np.ndim(cell) == 0 and pd.isna(cell) else cell
        for cell in table.frame[table.header(column)]
    ]
    given = [cell for cell in cells if not isinstance(cell, str | None) or cell]
    if (
        given
        and all(str(cell).lower() in ("true", "false") for cell in given if np.ndim(cell) == 0)
        and not any(map(np.ndim, given))
    ):
        return [None if cell in (None, "") else str(cell).lower() == "true" for cell in cells]
    if any(np.ndim(cell) or str(cell).startswith("[") for cell in given):
        return [_curve(cell) if isinstance(cell, str) else cell for cell in cells]
    return table.numbers(column, gaps=True).tolist()


def _curve(text: str) -> Any:
    try:
        return np.array(json.loads(text.replace("None", "NaN")), float) if text else None
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"A curve must be written as [1.5, 2.5, ...], not {text!r:.60}.") from None


def _other_outputs(table: Table, known: list[str]) -> dict[str, list[Any]]:
    taken = {table.find(name + end) for name in known for end in ("", SEM)}
    others = {
        h: [None if np.ndim(c) == 0 and pd.isna(c) else c for c in table.frame[h]]
        for h in table.frame
        if h and h not in taken
    }
    for header in others:
        with suppress(ValueError):
            others[header] = _cells(table, header)
    return others
