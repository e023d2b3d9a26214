"""The rows of a table or a log, as trials that have yet to be derived."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.definition import HISTORY_COLUMNS, Problem
from riskbo.problem.formulas import FormulaError
from riskbo.problem.history import column_of
from riskbo.problem.returned import as_cell, first_missing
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


def log_headers(problem: Problem) -> list[str]:
    """The variables and the needed outputs, as a new log has them."""
    return [
        *problem.names,
        *(column_of(problem, name) if name == "value" else name for name in problem.outputs),
    ]


def table_of(problem: Problem, source: Any) -> Table:
    """Two names are enough to tell a file's header from a title."""
    needed = [name for name in log_headers(problem) if name not in problem.observed]
    return Table.of(source, problem.asked if len(problem.asked) > 1 else needed)


def check_columns(study: Study, table: Table) -> None:
    """Refuse a table that lacks the column of a variable that is asked for, or of a needed output."""
    headers = _headers(study, table)
    for name in [*study.problem.asked, *study.problem.outputs]:
        if name not in headers:
            table.header(column_of(study.problem, name) if name == "value" else name)


def read_rows(study: Study, table: Table, *, is_log: bool) -> dict[str, Trial]:
    """Each row, by its place in words. A row with no result is planned in a log, and a failure in another table."""
    problem = study.problem
    needed = problem.outputs
    table.refuse_totals({name: levels.values for name, levels in problem.levels.items()})
    headers = _headers(study, table)
    words = _texts(table, headers.pop("status", None))
    reasons = _texts(table, headers.pop("reason", None))
    has_runs = is_log and RUN not in (*problem.names, *needed)
    runs = _texts(table, headers.pop(RUN, None) if has_runs else None)
    columns = {name: _column(problem, table, name, header) for name, header in headers.items()}
    variables = [*problem.names, *(name for name in study.fixed if name not in needed)]
    # An empty cell of a variable says nothing, unless None is one of its values.
    takes_none = [name for name, levels in problem.levels.items() if None in levels.values]

    rows = {}
    for index, line in enumerate(table.frame.index):
        place = f"Row {line} of {table.origin}"
        inputs = {}
        outputs = {}
        for name, column in columns.items():
            if name in needed or name not in variables:
                outputs[name] = column[index]
            if name in variables and (column[index] is not None or name in takes_none):
                inputs[name] = column[index]
        word = words[index].lower()
        status = STATUSES.get(word or "ok")
        has_result = not needed or any(outputs.get(name) is not None for name in needed)
        if status is None or (status is Status.PENDING and has_result):
            raise ValueError(
                f"{place} has the status {word!r:.60}, which is unknown or does not go with a result. The words "
                f"for 'ok', 'failed', 'unused' and 'pending' runs are: {'; '.join(WORDS.values())}."
            )
        message = ""
        if status is Status.OK and is_log and not has_result:
            status = Status.PENDING
        elif status is Status.OK and reasons[index] and first_missing(problem, outputs):
            status = Status.FAILED
        if status in (Status.FAILED, Status.UNUSED):
            message = reasons[index] or f"its status is {word!r}"
        if inputs or has_result or not table.from_file:  # a sheet may have rows that are only numbered
            rows[place] = Trial(inputs, outputs, status, message, run=runs[index].removesuffix(".0"))
    return rows


def derive_row(study: Study, place: str, row: Trial) -> Trial:
    """`Study.derive`, with the row's place in any error."""
    # A saved history says "failed" of an incomplete trial too. Its reason then is the one that we would give.
    if row.reported is Status.FAILED:
        trial = study.carry(replace(row, reported=Status.OK, message=""))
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
    derived = [*problem.formulas, *(name for name in problem.variables if name not in problem.names)]
    told = dict.fromkeys(name for trial in study.finished for name in trial.outputs)
    errors = [name + SEM for name in ["value", *problem.outputs]]
    for name in [*HISTORY_COLUMNS, RUN, "values", *derived, *errors, *study.fixed, *told]:
        if name not in table.frame and (header := table.find(name)) not in (None, *told):
            names.setdefault(header, name)
    headers = {names.get(header, header): header for header in table.frame}

    if problem.whole_table:
        headers.pop("value", None)
        if "value" in problem.outputs and "values" in headers:
            headers["value"] = headers.pop("values")
    headers = study.renamed(headers)
    objective = problem.criteria[0].output
    for suffix in ("", SEM):
        if header := headers.pop("value" + suffix, None):
            headers.setdefault(objective + suffix, header)
    return {name: header for name, header in headers.items() if name.removesuffix(SEM) not in ("", *derived)}


def _texts(table: Table, header: str | None) -> list[str]:
    cells = table.labels(header, gaps=True) if header else [None] * len(table.frame)
    return ["" if cell is None else str(cell).strip() for cell in cells]


def _column(problem: Problem, table: Table, name: str, header: str) -> list:
    """A column that the problem needs must be readable. Any other is kept as text if it is not."""
    if name in problem.levels:
        return [_level(problem, name, cell) for cell in table.labels(header, gaps=True)]
    if name in problem.names:
        return list(map(as_cell, table.numbers(header, gaps=True)))
    if name.removesuffix(SEM) in problem.outputs:
        if name not in problem.outputs and (table.numbers(header, gaps=True) < 0).any():
            raise ValueError(f"The column {header!r} of {table.origin} has a negative standard error.")
        return _outputs(table, header)
    try:
        return _outputs(table, header)
    except ValueError:
        return [None if _is_empty(cell) else as_cell(cell) for cell in dict(table.frame.items())[header]]


def _level(problem: Problem, name: str, cell: Any) -> Any:
    """A value that is none of the choices or labels stays as it is, since an earlier problem may have had it."""
    if cell is None:
        return "" if "" in problem.levels[name].values else None
    with suppress(ValueError):
        return problem.check_value(name, cell)
    return cell


def _outputs(table: Table, header: str) -> list:
    """Numbers; or True and False; or curves, which a file holds as [1.5, 2.5]."""
    cells = [None if _is_empty(cell) else cell for cell in table.frame[table.header(header)]]
    texts = [str(cell).lower() for cell in cells]
    if set(texts) <= {"true", "false", "none"}:
        return [{"true": True, "false": False}.get(text) for text in texts]
    if any(np.ndim(cell) or text.startswith("[") for cell, text in zip(cells, texts)):
        return [as_cell(_curve(cell) if isinstance(cell, str) else cell) for cell in cells]
    numbers = table.numbers(header, gaps=True)
    is_long = re.compile(r"-?\d{16,300}").fullmatch
    return [as_cell(int(text) if is_long(text) else number) for text, number in zip(texts, numbers)]


def _is_empty(cell: Any) -> bool:
    return cell in ("", UNCALCULATED) if isinstance(cell, str) else pd.isna(cell) is True


def _curve(text: str) -> np.ndarray:
    try:
        return np.array(json.loads(re.sub("None|nan", "NaN", text)), float)
    except (ValueError, TypeError, RecursionError):
        raise ValueError(f"A curve must be written as [1.5, 2.5, ...], not {text!r:.60}.") from None
