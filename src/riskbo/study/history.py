"""Evaluations of the simulator as a table: read from one, shown as one, and as the columns that the models take."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from riskbo.models.outputs import Column, OutputModels
from riskbo.problem.definition import HISTORY_COLUMNS, Problem
from riskbo.study.evaluation import SEM, UNDEFINED, Evaluation, evaluation
from riskbo.support.measured import Measured
from riskbo.tables.table import Table

__all__ = ["Evaluation", "evaluation", "models_of", "outputs_of", "read_evaluations", "to_frame"]


def read_evaluations(problem: Problem, source: Any) -> list[Evaluation]:
    """The rows of a table with a column for each variable, and "value". An empty value is a failure."""
    table = Table.of(source, problem.names)
    names = {name: name for name in problem.outputs}
    if problem.objective in names and table.find(str(problem.objective)) is None:
        names[str(problem.objective)] = "value"
    _check_distinct(table, [*problem.names, *names.values()])
    variables = [table.labels(n) if n in problem.levels else table.numbers(n).tolist() for n in problem.names]
    outputs = {output: _measured(table, column) for output, column in names.items()}
    if problem.objective:
        outputs |= _other_outputs(
            table, [*problem.names, *names.values(), *problem.formulas, *HISTORY_COLUMNS]
        )
    column = table.find("reason")
    reasons = (
        table.frame[column] if column is not None and column not in problem.names else [""] * len(table.frame)
    )
    evaluations = []
    for i, (row, reason) in enumerate(zip(table.frame.index, reasons)):
        point, value = (
            dict(zip(problem.names, (v[i] for v in variables))),
            {k: v[i] for k, v in outputs.items()},
        )
        try:
            told = value if problem.objective else value["value"]
            evaluations.append(evaluation(problem, point, told, "" if pd.isna(reason) else str(reason)))
        except ValueError as error:
            raise ValueError(f"Row {row} of {table.origin}: {error}") from None
    return evaluations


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


def to_frame(problem: Problem, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """A column for each variable, "value", each other output and "status"; and "reason" once anything has failed."""
    frame = pd.DataFrame([item.point for item in evaluations], columns=problem.names)
    columns = {"value": pd.Series([item.value for item in evaluations], dtype=float)}
    for name in dict.fromkeys(name for item in evaluations for name in item.extra):
        cells = [item.extra.get(name) for item in evaluations]
        columns[name] = pd.Series([np.nan if cell is None else cell for cell in cells])
    columns["status"] = pd.Series(["failed" if item.value is None else "ok" for item in evaluations])
    if columns["value"].isna().any():
        columns["reason"] = pd.Series([item.reason for item in evaluations])
    return pd.concat([frame, pd.DataFrame(columns)], axis=1)


def outputs_of(problem: Problem, evaluations: Sequence[Evaluation]) -> dict[str, Column]:
    """The criteria, and the outputs that they need. A function of `**values` needs all that every success has."""
    good = [item for item in evaluations if item.value is not None]
    numeric = [
        name
        for name in (good[0].extra if good and problem.formulas else ())
        if not name.endswith(SEM) and not any(isinstance(item.extra.get(name), str | None) for item in good)
    ]
    wanted = [criterion.output for criterion in problem.criteria]
    names = dict.fromkeys([*wanted, *problem.compiled.outputs(wanted, [*numeric, *problem.outputs])])
    return {
        name: _column(problem, name, evaluations, good[0].cell(problem, name) if good else 0.0)
        for name in names
    }


def _column(problem: Problem, name: str, evaluations: Sequence[Evaluation], example: Any) -> Column:
    """A failure's objective is NaN. Its other outputs still count if a formula was all that failed."""
    is_objective, shape = name == problem.criteria[0].output, np.shape(example)
    values = np.full((len(evaluations), *shape), np.nan)
    for row, item in enumerate(evaluations):
        cell = item.value if is_objective else item.extra.get(name)
        usable = item.value is not None or item.reason.startswith(UNDEFINED)
        if usable and np.array(cell).shape == shape:
            values[row] = np.array(cell, float)
    errors = np.array(
        [item.extra.get(("value" if is_objective else name) + SEM) for item in evaluations], float
    )
    return Column(values, errors, isinstance(example, bool))


def models_of(
    problem: Problem, evaluations: Sequence[Evaluation], without: Sequence[str] = ()
) -> OutputModels:
    inputs = problem.to_unit([item.point for item in evaluations])
    return OutputModels.of(problem, inputs, outputs_of(problem, evaluations), without)
