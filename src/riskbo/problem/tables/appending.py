"""Adding rows to a user's CSV or xlsx file, under its own headers and in its own spelling. Nothing else changes."""

import codecs
import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from riskbo.problem.tables import sheet_xml, workbook
from riskbo.problem.tables.csv_file import encoding_of
from riskbo.problem.tables.table import Table
from riskbo.utils.files import rewrite, write_atomically

FORMULA_STARTS = ("=", "+", "-", "@")
_BY_MARK = {
    codecs.BOM_UTF32_LE: "-le",
    codecs.BOM_UTF32_BE: "-be",
    codecs.BOM_UTF16_LE: "-le",
    codecs.BOM_UTF16_BE: "-be",
}


def is_blank(path: Path) -> bool:
    """Whether a log has yet to be begun."""
    if not path.exists() or not path.stat().st_size:
        return True
    return not workbook.sheet_rows(path) if workbook.is_workbook(path) else not path.read_bytes().strip()


def append_rows(path: Path, rows: Sequence[Mapping[str, Any]], headers: Sequence[str]) -> None:
    """All of them or none. A blank file gets these `headers` first."""
    table = None if is_blank(path) else Table.of(path, list(rows[0]))
    rows = [{name: row[name] for name in row if not table or table.find(name)} for row in rows]
    columns = list(table.frame.columns if table else headers)
    places = {name: columns.index(table.header(name) if table else name) + 1 for name in rows[0]}
    cells = [{places[name]: value for name, value in row.items()} for row in rows]
    cells = cells if table else [dict(enumerate(columns, 1)), *cells]
    if not path.exists() or not path.stat().st_size:
        empty = workbook.empty_workbook() if workbook.is_workbook(path) else b""
        rewrite(path, empty) if path.exists() else write_atomically(path.resolve(), empty)
    if workbook.is_workbook(path):
        first = max(workbook.sheet_rows(path), default=0) + 1
        rewrite(path, sheet_xml.with_rows(path, dict(enumerate(cells, first))))
    else:
        lines = [[row.get(place + 1, "") for place in range(len(columns))] for row in cells]
        rewrite(path, _csv_with_rows(path, table.delimiter if table else "", lines))


def _csv_with_rows(path: Path, delimiter: str, rows: list[list[Any]]) -> bytes:
    raw, delimiter = path.read_bytes(), delimiter or ","
    encoding = encoding_of(raw, path)
    text, added = raw.decode(encoding), io.StringIO()
    comma = delimiter != "," and bool(
        re.search(r"\d,\d", text) or (delimiter == ";" and not re.search(r"\d\.\d", text))
    )
    ending = next((ending for ending in ("\r\n", "\n", "\r") if ending in text), "\n")
    added.write(ending * (bool(text) and not text.endswith(("\n", "\r"))))
    csv.writer(added, delimiter=delimiter, lineterminator=ending).writerows(
        [_spelt(value, comma) for value in row] for row in rows
    )
    order = next((order for mark, order in _BY_MARK.items() if raw.startswith(mark)), "")
    try:
        return raw + added.getvalue().encode(encoding + order)
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{path} is encoded in {encoding}, which has no {error.object[error.start]!r}. Nothing was written. "
            "Save it in UTF-8, and sync again."
        ) from None


def _spelt(value: Any, comma: bool) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return "'" * value.startswith(FORMULA_STARTS) + value
    return repr(value).replace(".", ",") if isinstance(value, float) and comma else str(value)
