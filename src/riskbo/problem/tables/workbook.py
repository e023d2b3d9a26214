"""Reading the first visible sheet of an xlsx file. This needs the `xlsx` extra."""

import csv
import io
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

UNCALCULATED = "=?"  # stands for a formula with no stored value


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def sheet_as_csv(path: Path) -> str:
    """The sheet as the text of a CSV file, in which each row keeps its number."""
    pairs = zip(_cells(path, data_only=True), _cells(path, data_only=False), strict=True)
    rows = [tuple(map(_text, values, formulas)) for values, formulas in pairs]
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerows(row + ("",) * (width - len(row)) if any(row) else () for row in rows)
    return text.getvalue().rstrip("\n")


def _cells(path: Path, *, data_only: bool) -> Iterator[Sequence[Any]]:
    try:
        import openpyxl

        book = openpyxl.load_workbook(path, read_only=True, data_only=data_only)
    except ImportError:
        raise ImportError(
            "An xlsx file needs openpyxl. Install riskbo with the extra: pip install '.[xlsx]'."
        ) from None
    except (zipfile.BadZipFile, KeyError):
        raise ValueError(
            f"{path} is not an xlsx file, or is damaged. Save it again as xlsx or CSV."
        ) from None
    with closing(book):
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # the stated ones may be wrong, or span a million empty rows
                yield from sheet.iter_rows()
                return


def _text(cell: Any, formula: Any) -> str:
    if cell.value is None:
        return UNCALCULATED if formula.data_type == "f" and cell.data_type == "n" else ""
    text = str(cell.value)
    return text.removesuffix(" 00:00:00") if cell.is_date else text
