"""Adding rows to a user's CSV file, under its own headers and in its own spelling. Nothing else in it changes."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from riskbo.problem.tables.encoding import decode
from riskbo.problem.tables.table import Table
from riskbo.problem.tables.workbook import is_workbook, sheet_rows
from riskbo.utils.files import sync
from riskbo.utils.interrupts import uninterrupted

FORMULA_STARTS = ("=", "+", "-", "@")


def is_blank(path: Path) -> bool:
    """Whether the log at `path` has yet to be begun."""
    if not path.exists() or not path.stat().st_size:
        return True
    if is_workbook(path):
        return not sheet_rows(path)
    text, _ = decode(path.read_bytes(), path)
    return not text.strip("\ufeff \t\r\n")


def append_rows(path: Path, rows: Sequence[Mapping[str, Any]], headers: Sequence[str]) -> None:
    """Add all of the rows to a CSV file, or none. It is changed in place, so its links and permissions stay.

    Args:
        path: The file, which need not exist.
        rows: The cells of each row, by the name of their column. One for which the file has no column is left out.
        headers: The columns that a blank file gets.
    """
    if is_blank(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        _append(path, [headers], ",")
    table = Table.of(path, list(rows[0]))
    names = {table.find(name): name for name in rows[0]}
    marks = {header: table.decimal_mark(header) for header in names if header is not None}
    lines = [
        [_spelt(row[names[header]], marks[header]) if header in marks else "" for header in table.frame]
        for row in rows
    ]
    _append(path, lines, table.delimiter)


def _spelt(value: Any, mark: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value).replace(".", mark) if isinstance(value, float) else str(value)


def _append(path: Path, lines: Sequence[Sequence[str]], delimiter: str) -> None:
    old = path.read_bytes()
    text, encoding = decode(old, path)
    ending = next((ending for ending in ("\r\n", "\r") if ending in text), "\n")
    added = io.StringIO()
    if text and not text.endswith(("\n", "\r")):
        added.write(ending)
    csv.writer(added, delimiter=delimiter, lineterminator=ending).writerows(lines)
    try:
        new = added.getvalue().encode(encoding)
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{path} is encoded in {encoding}, which has no {error.object[error.start]!r}. Nothing was written. "
            "Save it in UTF-8, and sync again."
        ) from None
    with uninterrupted(), path.open("ab", buffering=0) as file:
        if file.write(new) < len(new):
            file.truncate(len(old))
            raise OSError(f"The disk that holds {path} is full. Nothing was written.")
        sync(file.fileno())
