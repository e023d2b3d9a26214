"""Reading an xlsx file's first sheet, and adding rows to it. This needs the `xlsx` extra."""

import datetime
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

SUFFIXES = (".xlsx", ".xlsm")
UNCALCULATED = "a formula with no stored value: open the file in a spreadsheet and save it"


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def sheet_rows(path: Path) -> dict[int, list[str]]:
    """The rows that hold anything, by number, as the text that a CSV file would have."""
    values, formulas = (_opened(path, data_only=flag).worksheets[0] for flag in (True, False))
    rows = {}
    for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows()), 1):
        texts = [
            UNCALCULATED if s.data_type == "f" and c.value is None and c.data_type == "n" else _text(c.value)
            for c, s in zip(cells, sources)
        ]
        if any(texts):
            rows[number] = texts
    return rows


def with_rows(path: Path, first: int, rows: Sequence[Sequence[Any]]) -> bytes:
    """The file with these rows from row `first` on. Text stays text, also if it starts with "="."""
    if path.exists():
        _check_writable(path)
    book = (
        _opened(path, data_only=False, keep_vba=path.suffix.lower() == ".xlsm")
        if path.exists()
        else _library().Workbook()
    )
    for number, row in enumerate(rows, first):
        for column, value in enumerate(row, 1):
            if value is not None:
                cell = book.worksheets[0].cell(number, column, value)
                cell.data_type = "s" if isinstance(value, str) else cell.data_type
    book.save(content := io.BytesIO())
    return content.getvalue()


def _check_writable(path: Path) -> None:
    """openpyxl would drop drawings, and the stored values of formulas, until a spreadsheet has saved the file again."""
    with zipfile.ZipFile(path) as archive:
        if any(name.startswith(("xl/drawings/drawing", "xl/pivotTables")) for name in archive.namelist()):
            raise ValueError(
                f"{path} has charts, pictures or pivot tables, which adding rows could lose. Use ask(n) and paste them."
            )


def _library() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "An xlsx file needs openpyxl. Install riskbo with the extra: pip install '.[xlsx]'."
        ) from None
    return openpyxl


def _opened(path: Path, **options: bool) -> Any:
    try:
        return _library().load_workbook(path, **options)
    except (zipfile.BadZipFile, KeyError):
        raise ValueError(
            f"{path} is not an xlsx file, or is damaged. Save it again as xlsx or CSV."
        ) from None


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()
