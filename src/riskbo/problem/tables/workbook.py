"""Reading the first visible sheet of an xlsx file. This needs the `xlsx` extra."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

SUFFIXES = (".xlsx", ".xlsm")
UNCALCULATED = "=?"  # stands for a formula with no stored value


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def sheet_rows(path: Path) -> dict[int, list[str]]:
    """The rows that hold anything, by number, as the text that a CSV file would have."""
    rows = {}
    with _sheet(path, data_only=True) as values, _sheet(path, data_only=False) as formulas:
        for number, (cells, sources) in enumerate(zip(values.iter_rows(), formulas.iter_rows()), 1):
            if cells and any(texts := list(map(_text, cells, sources))):
                rows[number] = texts[: max(place for place, text in enumerate(texts) if text) + 1]
    width = max(map(len, rows.values()), default=0)
    return {number: texts + [""] * (width - len(texts)) for number, texts in rows.items()}


def sheet_part(path: Path) -> str:
    """Where the archive holds that sheet."""
    with _sheet(path, data_only=True) as sheet:
        return str(sheet._worksheet_path)  # no public attribute says so


def empty_workbook() -> bytes:
    _library().Workbook().save(content := io.BytesIO())
    return content.getvalue()


@contextmanager
def _sheet(path: Path, *, data_only: bool) -> Iterator[Any]:
    try:
        book = _library().load_workbook(path, read_only=True, data_only=data_only)
    except (zipfile.BadZipFile, KeyError):
        raise ValueError(
            f"{path} is not an xlsx file, or is damaged. Save it again as xlsx or CSV."
        ) from None
    with closing(book):
        if not (sheets := [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]):
            raise ValueError(f"{path} has no visible sheet of cells.")
        sheets[0].reset_dimensions()  # the stated ones may be wrong, or span a million empty rows
        yield sheets[0]


def _library() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise ImportError(
            "An xlsx file needs openpyxl. Install riskbo with the extra: pip install '.[xlsx]'."
        ) from None
    return openpyxl


def _text(cell: Any, source: Any) -> str:
    if (value := cell.value) is None:
        return UNCALCULATED if source.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip()
