"""Reading named columns of numbers from a dict, a DataFrame, or a CSV file as people really save them."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskbo.checks import MAX_FILE_BYTES

_MISSING = {"", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a thousand or one


@dataclass(frozen=True)
class Table:
    """Cells under their headers. The frame's index holds the row numbers that messages give."""

    frame: pd.DataFrame
    origin: str
    delimiter: str = ""

    @classmethod
    def of(cls, source: Any) -> "Table":
        if isinstance(source, str | os.PathLike):
            return _read_csv(Path(source).expanduser())
        if not isinstance(source, Mapping | pd.DataFrame):
            raise TypeError(
                f"table must be a DataFrame, a dict of columns or a CSV path, not {source!r:.80}."
            )
        try:
            frame = pd.DataFrame(source)
        except ValueError as error:
            raise ValueError(f"The table's columns must be lists of one length ({error}).") from None
        return cls(frame.set_axis(range(1, len(frame) + 1)), "the table")

    def find(self, name: str) -> Any:
        """The header that means `name`, whatever its letter case and spaces; None if there is none."""
        headers = [h for h in self.frame.columns if _plain(h) == _plain(name)]
        headers = [h for h in headers if h == name] or headers
        if len(headers) > 1:
            raise ValueError(f"The column {name!r} is in {self.origin} twice. Rename or remove one.")
        return headers[0] if headers else None

    def number_columns(self) -> list[Any]:
        """The named columns that hold any number. The rest are labels or notes."""
        return [
            header
            for header, cells in self.frame.items()
            if header != "" and any(_NUMERIC.fullmatch(str(cell).strip()) for cell in cells)
        ]

    def numbers(self, name: str, *, gaps: bool = False) -> np.ndarray:
        """One column as floats. Empty and non-finite cells are refused unless `gaps`."""
        header = self.find(name)
        if header is None:
            raise ValueError(
                f"There is no column {name!r} in {self.origin}, only {list(self.frame.columns)}."
            )
        cells = self.frame[header]
        if pd.api.types.is_numeric_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            texts = [str(cell).strip().replace("\u2212", "-") for cell in cells]
            comma = self._decimal_comma(texts, header)
            values = np.array(
                [self._parse(text, comma, row, header) for row, text in zip(cells.index, texts)]
            )
        if not gaps and not np.isfinite(values).all():
            row = cells.index[np.argmin(np.isfinite(values))]
            raise ValueError(f"{self._place(row, header)} is empty or not finite. Put a number there.")
        return values

    def _place(self, row: Any, header: Any) -> str:
        return f"Row {row}, column {header!r} of {self.origin}"

    def _parse(self, text: str, comma: bool, row: Any, header: Any) -> float:
        if text.lower() in _MISSING:
            return np.nan
        try:
            if "_" not in text:
                number = text.replace(",", ".") if comma else text
                return float(number[:-1]) / 100 if number.endswith("%") else float(number)
        except ValueError:
            pass
        raise ValueError(f"{self._place(row, header)} holds {text!r:.60}. Put a plain number there.")

    def _decimal_comma(self, texts: list[str], header: Any) -> bool:
        """Whether commas in this column are decimal marks. Refuses marks that may group thousands."""
        marked = [t for t in texts if ("," in t or "." in t) and _NUMERIC.fullmatch(t)]
        commas = [t for t in marked if "," in t]
        if not commas and self.delimiter != ";":
            return False
        if commas and len(commas) < len(marked):
            doubtful = commas[0]
        elif marked and all(_GROUPED.fullmatch(t) for t in marked):
            # The column cannot settle it, but a semicolon or a clear number elsewhere in the file can.
            cells = (str(cell).strip() for cell in self.frame.head(1000).to_numpy().ravel())
            clear = [t for t in cells if _NUMERIC.fullmatch(t) and not _GROUPED.fullmatch(t)]
            marks = {mark for mark in ",." for t in clear if t.count(mark) == 1}
            if (marks or ({","} if self.delimiter == ";" else set())) == {"," if commas else "."}:
                return bool(commas)
            doubtful = marked[0]
        else:
            return bool(commas)
        raise ValueError(
            f"{self._place(self.frame.index[texts.index(doubtful)], header)} holds {doubtful!r}, whose mark may "
            "be a decimal one or group thousands. Use one decimal mark throughout, and no thousands separators."
        )


def _plain(header: Any) -> str:
    return re.sub(r"[\s_]+", "_", str(header).strip()).casefold()


def _decode(path: Path) -> str:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep fewer rows or columns."
        )
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif raw[:200].count(0) > len(raw[:200]) / 4:
        encodings = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ValueError(f"{path} is not a text file, or is damaged. Save it as CSV, in UTF-8.")


def _rows(text: str, delimiter: str, *, limit: int | None = None) -> dict[int, list[str]]:
    """The rows that hold anything, by line number."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=limit is None)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in islice(reader, limit))
    return {line: row for line, row in rows if any(row)}


def _header_line(rows: dict[int, list[str]]) -> int | None:
    """The header is the last of the widest rows above the first row of data. Titles may come before it."""
    if not rows:
        return None
    width = Counter(map(len, reversed(list(islice(rows.values(), 200))))).most_common(1)[0][0]
    header, filled = None, 0
    for line, row in rows.items():
        count = sum(map(bool, row))
        if any(_NUMERIC.fullmatch(cell) for cell in row):
            if header is not None and 2 * filled > min(width, count) and len(row) > width / 2:
                break
        elif count >= filled and (header is None or width > 1 or len(rows) > 2):
            header, filled = line, count
    return header


def _read_csv(path: Path) -> Table:
    text = _decode(path)

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = _rows(text, delimiter, limit=200)
        line = _header_line(rows)
        width = 0 if line is None else len(rows[line])
        body = [row for number, row in rows.items() if line is not None and number > line]
        return width > 1 and 2 * sum(len(row) > 1 for row in body) >= len(body), width

    try:
        delimiter = max(";\t,|", key=fit)
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise ValueError(f"{path} is not a readable CSV file ({error}). Check its quotes.") from None
    first = _header_line(rows)
    if first is None:
        raise ValueError(f"{path} has no header. Its first row must name the columns.")
    header = rows[first]
    for line in [line for line in rows if line < first]:
        if sum(bool(_NUMERIC.fullmatch(cell)) for cell in rows[line]) > len(header) / 2:
            raise ValueError(
                f"Row {line} of {path} holds numbers, above the header in row {first}. Remove it."
            )
    body = {line: row for line, row in rows.items() if line > first}
    named = max(i for i, name in enumerate(header) if name) + 1
    for line, row in body.items():
        if len(row) < named or any(row[len(header) :]):
            raise ValueError(f"Row {line} of {path} has {len(row)} cells, but the header has {named}.")
    frame = pd.DataFrame([row[:named] for row in body.values()], list(body), header[:named], dtype=object)
    return Table(frame, str(path), delimiter if len(header) > 1 else "")
