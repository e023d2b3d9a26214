"""Adding rows to a user's CSV file, under its own headers and in its own spelling. Nothing else in it changes."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo.problem.tables.csv_file import text_of
from riskbo.problem.tables.encoding import decode
from riskbo.problem.tables.table import Table
from riskbo.utils.files import sync
from riskbo.utils.interrupts import uninterrupted

FORMULA_STARTS = ("=", "+", "-", "@")


def is_blank(path: Path) -> bool:
    """Whether the log at `path` has yet to be begun."""
    return not path.exists() or not path.stat().st_size or not text_of(path).strip()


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
    cells = pd.DataFrame("", range(len(rows)), table.frame.columns)
    for name in filter(table.find, rows[0]):
        mark = table.decimal_mark(name)
        cells[table.find(name)] = [_spelt(row[name], mark) for row in rows]
    _append(path, cells.to_numpy(), table.delimiter)


def _spelt(value: Any, mark: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return str(value).replace(".", mark) if isinstance(value, float) else str(value)


def _append(path: Path, lines: Iterable[Any], delimiter: str) -> None:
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
