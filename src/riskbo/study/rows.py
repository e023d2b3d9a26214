"""The rows of a table or a log, as trials that have yet to be derived."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.formulas import FormulaError
from riskbo.problem.history import column_of
from riskbo.problem.returned import as_cell, is_long_integer
from riskbo.problem.tables.table import Table
from riskbo.problem.tables.workbook import UNCALCULATED
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.study.state import Study

# What the column "status" may say.
WORDS = {
    Status.OK: "ok done success successful succeeded complete completed finished converged",
    Status.FAILED: "failed fail failure error crashed aborted timeout killed diverged",
    Status.UNUSED: "unused abandoned cancelled canceled skipped excluded invalid",
    Status.PENDING: "planned pending queued running todo",
}
STATUSES = {word: status for status, words in WORDS.items() for word in words.split()}
RUN = "run"  # the column of a log that says which run a row is


def has_run_column(problem: Problem) -> bool:
    """A variable or a needed output may have taken the name."""
    return RUN not in problem.names + problem.outputs


def table_of(problem: Problem, source: Any) -> Table:
    """Two names are enough to tell a file's header from a title."""
    return Table.of(source, problem.asked if len(problem.asked) > 1 else problem.asked + problem.outputs)


def check_columns(study: Study, table: Table) -> None:
    """Refuse a table that lacks the column of a variable that is asked for, or of a needed output."""
    headers = _headers(study, table)
    for name in [*study.problem.asked, *study.problem.outputs]:
        if name not in headers:
            table.header(name)


def read_rows(study: Study, table: Table, *, is_log: bool) -> dict[str, Trial]:
    """Each row, by its place in words. A row with no result is planned in a log, and a failure in another table."""
    problem = study.problem
    table.refuse_totals({name: levels.values for name, levels in problem.levels.items()})
    headers = _headers(study, table)
    words = _texts(table, headers.pop("status", None))
    reasons = _texts(table, headers.pop("reason", None))
    runs = _texts(table, headers.pop(RUN, None) if is_log and has_run_column(problem) else None)
    columns = {name: _column(problem, table, name, header) for name, header in headers.items()}
    rows = {}
    for line, word, reason, run, *cells in zip(table.frame.index, words, reasons, runs, *columns.values()):
        place = f"Row {line} of {table.origin}"
        inputs, outputs = _split(study, zip(columns, cells))
        has_result = not problem.outputs or any(outputs.get(name) is not None for name in problem.outputs)
        status = STATUSES.get(word.lower() or "ok")
        if status is None or (status is Status.PENDING and has_result):
            raise ValueError(
                f"{place} has the status {word!r:.60}, which is unknown or does not go with a result. The words "
                f"for 'ok', 'failed', 'unused' and 'pending' runs are: {'; '.join(WORDS.values())}."
            )
        if status in (Status.FAILED, Status.UNUSED):
            reason = reason or f"its status is {word.lower()!r}"
        elif is_log and not has_result:
            status = Status.PENDING
        if inputs or has_result or not table.from_file:  # a sheet may have rows that are only numbered
            # pandas writes 7 as 7.0 once a cell of that column is empty.
            rows[place] = Trial(inputs, outputs, status, reason, run=run.removesuffix(".0"))
    return rows


def derive_row(study: Study, place: str, row: Trial) -> Trial:
    """`Study.derive`, with the row's place in any error."""
    # A saved history says "failed" of an incomplete trial too. Its reason then is the one that we would give.
    if row.reported is Status.FAILED:
        trial = study.derive(replace(row, reported=Status.OK, message=""), keep=True)
        if trial.status is Status.INCOMPLETE and trial.reason == row.message:
            return trial
    try:
        trial = study.derive(row)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{place}: {error}") from None
    if trial.status is Status.MISMATCH:
        raise FormulaError(f"{place}: {trial.reason} Nothing of the table is kept.")
    return trial


def _headers(study: Study, table: Table) -> dict[str, str]:
    """The header of each name that the table has. The columns that a history derives from others are left out."""
    problem = study.problem
    names: dict[str, str] = {}
    for name in [*problem.names, *problem.outputs]:
        header = table.find(name)
        if header is not None and names.setdefault(header, name) != name:
            raise ValueError(
                f"The column {header!r} of {table.origin} could be {names[header]!r} or {name!r}. "
                "Give each its own column, spelt exactly so."
            )
    told = dict.fromkeys(name for trial in study.finished for name in trial.outputs)
    errors = [name + SEM for name in ["value", *problem.outputs]]
    # A header that is exactly the name of an earlier output stands for nothing else.
    for name in [*HISTORY_COLUMNS, RUN, *problem.formulas, *errors, *study.fixed, *told]:
        if name not in table.frame and (header := table.find(name)) not in (None, *told):
            names.setdefault(header, name)
    headers = {names.get(header, header): header for header in table.frame}

    # The column "value" is the objective, unless that has a column of its own.
    if "value" in problem.outputs and (array := headers.pop(column_of(problem, "value"), None)):
        headers["value"] = array
    headers = study.renamed(headers)
    for suffix in ("", SEM):
        if problem.objective and (header := headers.pop("value" + suffix, None)):
            headers.setdefault(problem.objective + suffix, header)
    return {
        name: header
        for name, header in headers.items()
        if name.removesuffix(SEM) not in ("", *problem.formulas)
    }


def _split(study: Study, cells: Iterable) -> tuple[Point, Point]:
    """A row's variables and its outputs. An empty cell of a variable says nothing, unless None is one of its values."""
    problem = study.problem
    inputs = {}
    outputs = {}
    for name, cell in cells:
        is_variable = name in problem.names or (name in study.fixed and name not in problem.outputs)
        if not is_variable or name == problem.objective:
            outputs[name] = cell
        may_be_none = name in problem.levels and None in problem.levels[name].values
        if is_variable and (cell is not None or may_be_none):
            inputs[name] = cell
    return inputs, outputs


def _texts(table: Table, header: str | None) -> list[str]:
    cells = table.labels(header, gaps=True) if header else [None] * len(table.frame)
    return ["" if cell is None else str(cell).strip() for cell in cells]


def _column(problem: Problem, table: Table, name: str, header: str) -> list:
    """A column that the problem needs must be readable. Any other is kept as text if it is not."""
    if name in problem.levels:
        empty = "" if "" in problem.levels[name].values else None
        return [empty if cell is None else cell for cell in table.labels(header, gaps=True)]
    if name in problem.names:
        return list(map(as_cell, table.numbers(header, gaps=True)))
    if name.removesuffix(SEM) in problem.outputs:
        if name not in problem.outputs and (table.numbers(header, gaps=True) < 0).any():
            raise ValueError(f"The column {header!r} of {table.origin} has a negative standard error.")
        return _outputs(table, header)
    try:
        return _outputs(table, header)
    except ValueError:
        cells = map(as_cell, dict(table.frame.items())[header])  # the header may be there twice
        return [None if cell in ("", UNCALCULATED) else cell for cell in cells]


def _outputs(table: Table, header: str) -> list:
    """Numbers; or True and False; or curves, which a file holds as [1.5, 2.5]."""
    cells = table.labels(header, gaps=True)
    texts = [str(cell).lower() for cell in cells]
    if set(texts) <= {"true", "false", "none"}:
        return [{"true": True, "false": False}.get(text) for text in texts]
    if any(np.ndim(cell) or text.startswith("[") for cell, text in zip(cells, texts)):
        return [as_cell(_curve(cell) if isinstance(cell, str) else cell) for cell in cells]
    numbers = table.numbers(header, gaps=True)
    return [as_cell(cell if is_long_integer(cell) else number) for cell, number in zip(cells, numbers)]


def _curve(text: str) -> np.ndarray:
    try:
        return np.array(json.loads(re.sub("None|nan", "NaN", text)), float)
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"A curve must be written as [1.5, 2.5, ...], not {text!r:.60}.") from None
