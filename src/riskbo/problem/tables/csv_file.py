"""Reading the cells of a CSV file, whatever its encoding and delimiter. A workbook is turned into one first."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.tables.encoding import decode
from riskbo.problem.tables.layout import (
    Layout,
    Row,
    find_header,
    head_of,
    layout_of,
    normalised,
    without_unit,
)
from riskbo.problem.tables.numerals import decimal_mark
from riskbo.problem.tables.workbook import is_workbook, sheet_as_csv
from riskbo.utils.checks import MAX_FILE_BYTES

DELIMITERS = "\t;,|"  # of two that are in a header, the earlier is less likely to be part of a name
# Before 3.1, pandas's usual parser errs in the last digit. Since then it is exact, and the option is deprecated.
EXACT: dict[str, Any] = {"float_precision": "round_trip"} if re.match(r"2\.|3\.0\.", pd.__version__) else {}


def text_of(path: Path) -> str:
    """A file as CSV text, without a byte-order mark or the end-of-file mark of old Windows programs."""
    if is_workbook(path):
        return sheet_as_csv(path)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep fewer rows or columns."
        )
    text, _ = decode(path.read_bytes(), path)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file, or is damaged. Save it as CSV, in UTF-8.")
    return text.replace("\ufeff", "").replace("\x1a", "")


def read_cells(
    path: Path, expected: Sequence[str], labels: Sequence[str] | None
) -> tuple[pd.DataFrame, str, str]:
    """The cells under their headers and by row number, the delimiter, and the file's usual decimal mark.

    The arguments `expected` and `labels` are those of `Table.of`.
    """
    file = io.StringIO(text_of(path), newline=None)
    lines = file.readlines()
    delimiter = _delimiter(lines, expected, path)
    rows = partial(csv.reader, lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        head = head_of(rows())
        layout = layout_of(head, expected, path)
        numbers = _data_rows(rows(), layout, path)
    except csv.Error as error:
        raise ValueError(f"{path} is not a readable CSV file ({error}). Check its quotes.") from None
    mark = decimal_mark(chain(*head.values()), "," if delimiter == ";" else ".")
    file.seek(0)
    places = range(len(layout.names))
    frame = pd.read_csv(
        file,
        sep=delimiter,
        decimal=mark if mark != delimiter else ".",
        skiprows=layout.heading,
        names=places,
        usecols=places,
        dtype=object if labels is None else _label_types(layout.names, labels),
        na_values="",
        keep_default_na=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
        **EXACT,
    )
    frame.index += layout.heading + 1
    frame = frame.loc[np.array(numbers, int)].apply(_tidied)
    return frame.set_axis(layout.names, axis=1), delimiter, mark


def _delimiter(lines: list[str], expected: Sequence[str], path: Path) -> str:
    """The sniffer sees only the header, since titles, notes and decimal commas mislead it."""
    pieces = head_of(re.split(f"[{DELIMITERS}]", line.replace('"', "")) for line in lines)
    header, _ = find_header(pieces, expected, path)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(DELIMITERS)
    try:
        return sniffer.sniff(lines[header - 1], DELIMITERS).delimiter
    except csv.Error:  # there is one column
        return "|"


def _data_rows(rows: Iterable[Row], layout: Layout, path: Path) -> list[int]:
    """The numbers of the rows that hold anything. pandas would fill up a short row, whose cells may have shifted."""
    numbers = []
    columns = len(layout.names)
    for number, row in islice(enumerate(rows, 1), layout.heading, None):
        if "".join(row).strip():
            if len(row) < columns or (len(row) > columns and any(row[layout.width :])):
                raise ValueError(
                    f"Row {number} of {path} has {len(row)} cells, but the header has {columns}."
                )
            numbers.append(number)
    return numbers


def _label_types(names: list[str], labels: Sequence[str]) -> dict[int, type]:
    wanted = set(map(normalised, labels))
    return {
        place: object for place, name in enumerate(names) if wanted & {normalised(name), without_unit(name)}
    }


def _tidied(cells: pd.Series) -> pd.Series:
    """Numbers as they are, True and False as such, and any other column as text with no spaces around it."""
    if cells.dtype.kind in "if":
        return cells
    texts = cells.fillna("").astype(str).str.strip()
    if all(text.lower() in ("true", "false") for text in texts):
        return texts.str.lower() == "true"
    return texts
