"""Adding rows to a user's CSV or xlsx file, under its own headers and in its own spelling."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from riskbo.support.durable import write_atomically
from riskbo.tables import workbook
from riskbo.tables.csv_file import encoding_of
from riskbo.tables.table import Table

FORMULA_STARTS = ("=", "+", "-", "@")


def append_rows(path: Path, rows: Sequence[Mapping[str, Any]], headers: Sequence[str]) -> None:
    """All of them or none. A file that does not exist is made, with these `headers`."""
    table = Table.of(path, list(rows[0])) if path.exists() else None
    columns = list(table.frame.columns) if table else list(headers)
    by_header = [
        {table.header(name) if table else name: value for name, value in row.items()} for row in rows
    ]
    cells = [*([] if table else [columns]), *([row.get(column) for column in columns] for row in by_header)]
    if workbook.is_workbook(path):
        write_atomically(
            path, workbook.with_rows(path, max(workbook.sheet_rows(path)) + 1 if table else 1, cells)
        )
    else:
        write_atomically(path, _csv_with_rows(path, table, cells))


def _csv_with_rows(path: Path, table: Table | None, rows: list[list[Any]]) -> bytes:
    raw, delimiter = (path.read_bytes(), table.delimiter or ",") if table else (b"", ",")
    encoding = encoding_of(raw, path)
    text, added = raw.decode(encoding), io.StringIO()
    comma = delimiter != "," and bool(
        re.search(r"\d,\d", text) or (delimiter == ";" and not re.search(r"\d\.\d", text))
    )
    ending = "\r\n" if "\r\n" in text else "\n"
    csv.writer(added, delimiter=delimiter, lineterminator=ending).writerows(
        [_spelt(v, comma) for v in row] for row in rows
    )
    return (text + ending * (bool(text) and not text.endswith(("\n", "\r"))) + added.getvalue()).encode(
        encoding
    )


def _spelt(value: Any, comma: bool) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" * value.startswith(FORMULA_STARTS) + value
    if isinstance(value, float) and comma:
        return repr(value).replace(".", ",")
    return "" if value is None else str(value)
