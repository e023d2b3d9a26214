"""The rows of a table or a log, as they were told. Nothing here asks whether the problem can use them."""

import json
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.evaluation.record import DERIVED, SEM, Evaluation, Told, as_cell, is_finite
from riskbo.problem.tables.table import Table
from riskbo.problem.tables.workbook import UNCALCULATED
from riskbo.utils.checks import MAX_WHOLE_TABLE

# What a status may say.
DONE = (
    "",
    "ok",
    "done",
    "success",
    "successful",
    "succeeded",
    "complete",
    "completed",
    "finished",
    "converged",
)
FAILED = ("failed", "fail", "failure", "error", "crashed", "aborted", "timeout", "killed", "diverged")
WITHDRAWN = ("unused", "abandoned", "cancelled", "canceled", "skipped", "excluded", "invalid")
PLANNED = ("planned", "pending", "queued", "running", "todo")


class Row(NamedTuple):
    told: Told
    status: str
    place: str  # in words
    is_open: bool  # whether it has no result, and does not say that it will get none

    def derived(self, derive: Callable[[Told], Evaluation]) -> Evaluation:
        try:
            return derive(self.told)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{self.place}: {error}") from None


def read_evaluations(problem: Problem, source: Any) -> list[Evaluation]:
    """Those that are in use, of a table such as a history."""
    rows = finished_rows(problem, source)
    return [row.derived(design_of(problem).derived) for row in rows if not row.told.withdrawn]


def finished_rows(problem: Problem, source: Any, known: Collection[str] = ()) -> list[Row]:
    """Of a table with every needed column. An empty result is a failure, unless it is said to be planned."""
    table = Table.of(source, expected_headers(problem))
    check_columns(problem, table)
    return [row for row in read_rows(problem, table, known) if row.status not in ("unused", *PLANNED)]


def expected_headers(problem: Problem) -> list[str]:
    """Enough to tell the header from a title."""
    return problem.asked if problem.asked[1:] else [*problem.asked, *result_columns(problem).values()]


def result_columns(problem: Problem, table: Table | None = None) -> dict[str, str]:
    """The column of each output that the problem needs."""
    names = {name: design_of(problem).name_of(name) for name in problem.outputs}
    if (
        table
        and problem.objective in names
        and table.find(str(problem.objective)) is None
        and table.find("value")
    ):
        names[str(problem.objective)] = "value"
    return names


def check_columns(problem: Problem, table: Table) -> None:
    """Headers match in any letter case, so one column could pass for two things."""
    taken: dict[Any, str] = {}
    for name in [*problem.asked, *result_columns(problem, table).values()]:
        if (other := taken.setdefault(table.header(name), name)) != name:
            raise ValueError(
                f"The column {table.header(name)!r} of {table.origin} could be {other!r} or {name!r}. "
                "Give each its own column, spelt exactly so."
            )


def read_rows(problem: Problem, table: Table, known: Collection[str] = ()) -> list[Row]:
    """`known` are further names, such as those of earlier problems, which a header may spell in its own way."""
    table.refuse_totals({name: levels.values for name, levels in problem.levels.items()})
    variables = {
        name: _variable(problem, table, name) for name in problem.names if table.find(name) is not None
    }
    outputs, rows = _outputs(problem, table, known), []
    texts = zip(table.frame.index, _texts(problem, table, "status"), _texts(problem, table, "reason"))
    for i, (line, status, reason) in enumerate(texts):
        point = {name: cells[i] for name, cells in variables.items() if cells[i] is not ...}
        cells = {name: column[i] for name, column in outputs.items()}
        row = _row(problem, Told(point, cells), status.lower(), reason, f"Row {line} of {table.origin}")
        if point or not row.is_open or not table.from_file:  # a sheet may have rows that are only numbered
            rows.append(row)
    return rows


def _row(problem: Problem, told: Told, status: str, reason: str, place: str) -> Row:
    results = [told.outputs.get(name) for name in problem.outputs]
    has_result = any(cell is not None for cell in results) or not results
    if status not in (*DONE, *FAILED, *WITHDRAWN, *PLANNED) or (status in PLANNED and has_result):
        raise ValueError(
            f"{place} has the status {status!r:.60}{', and a result' * has_result}. A run that counts has none, or one "
            f"of {DONE[1:]}. One that failed has one of {FAILED}; one to leave out, one of {WITHDRAWN}; and one "
            f"with no result yet, one of {PLANNED}."
        )
    is_whole, failure = all(map(is_finite, results)), ""
    if not reason.startswith(DERIVED) and (status in FAILED or not is_whole):
        failure = reason or (f"its status is {status!r}" if status in FAILED else "")
        failure = failure or ("" if problem.objective else "the value was nan")
    withdrawn = f"its status is {status!r}" if status in WITHDRAWN else ""
    is_open = not has_result and status in (*DONE, *PLANNED)
    return Row(told._replace(failure=failure, withdrawn=withdrawn), status, place, is_open)


def _variable(problem: Problem, table: Table, name: str) -> list[Any]:
    """An empty cell is an ellipsis, unless it spells a choice."""
    if name not in problem.levels:
        return [value if np.isfinite(value) else ... for value in table.numbers(name, gaps=True).tolist()]
    levels = problem.levels[name]
    empty = next((value for value in ("", None) if value in levels.values), ...)
    cells = table.labels(name, gaps=True)
    for place, cell in enumerate(cells):
        with suppress(ValueError):
            cells[place] = empty if cell is None else levels.values[levels.find(cell)]
    return cells


def _outputs(problem: Problem, table: Table, known: Collection[str]) -> Point:
    """The cells of each output and standard error. The columns that a history derives are left out."""
    columns = {name: column for name, column in result_columns(problem, table).items() if table.find(column)}
    found = {name: _cells(table, column) for name, column in columns.items()}
    for name, column in columns.items():
        for error in [column + SEM, *["value" + SEM] * (name == problem.objective)]:
            if name + SEM not in found and table.find(error) is not None:
                found = {name + SEM: _errors(table, error)} | found
    derived = [*problem.names, *problem.variables, *columns.values(), *problem.formulas, *HISTORY_COLUMNS]
    taken = {"", *(table.find(name + end) for name in derived for end in ("", SEM))}
    names = {table.find(name): name for name in known if name not in table.frame}
    for header in (header for header in table.frame if header not in taken):
        name = header if header in known else names.get(header, header)
        try:
            found[name] = _cells(table, header)
        except ValueError:
            cells = table.frame.loc[:, table.frame.columns == header].iloc[:, 0]
            found[name] = [None if _is_empty(cell) else _kept(header, cell) for cell in cells]
    return found


def _texts(problem: Problem, table: Table, name: str) -> list[str]:
    if table.find(name) in (None, *problem.names):
        return [""] * len(table.frame)
    return ["" if cell is None else str(cell).strip() for cell in table.labels(name, gaps=True)]


def _errors(table: Table, column: str) -> list[Any]:
    if ((errors := table.numbers(column, gaps=True)) < 0).any():
        raise ValueError(f"The column {column!r} of {table.origin} has a negative standard error.")
    return [_kept(column, error) for error in errors]


def _cells(table: Table, column: str) -> list[Any]:
    """Numbers; or True and False; or curves, which a file holds as [1.5, 2.5]."""
    cells = [None if _is_empty(cell) else cell for cell in table.frame[table.header(column)]]
    given = [cell for cell in cells if cell is not None]
    if given and all(np.ndim(cell) == 0 and str(cell).lower() in ("true", "false") for cell in given):
        return [None if cell is None else str(cell).lower() == "true" for cell in cells]
    if any(np.ndim(cell) or str(cell).startswith("[") for cell in given):
        return [_kept(column, _curve(cell) if isinstance(cell, str) else cell) for cell in cells]
    numbers = table.numbers(column, gaps=True)
    return [
        _kept(column, int(str(cell)) if re.fullmatch(r"-?\d{16,300}", str(cell)) else number)
        for cell, number in zip(cells, numbers)
    ]


def _kept(name: str, cell: Any) -> Any:
    return as_cell(name, cell, needed=False, rich=True, most=MAX_WHOLE_TABLE)


def _is_empty(cell: Any) -> bool:
    return cell in ("", UNCALCULATED) if isinstance(cell, str) else np.ndim(cell) == 0 and bool(pd.isna(cell))


def _curve(text: str) -> Any:
    try:
        return np.array(json.loads(re.sub("None|nan", "NaN", text)), float)
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"A curve must be written as [1.5, 2.5, ...], not {text!r:.60}.") from None
