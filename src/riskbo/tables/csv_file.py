"""Finding the header and the rows of a CSV file, as people really save one."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from riskbo.support.checks import MAX_FILE_BYTES
from riskbo.tables.workbook import is_workbook, sheet_rows

NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?%?")
_MONEY = re.compile(
    r"(?:US|NZ|HK|[ACRS])?\$|[¢-¥\u20a0-\u20c0]"
    r"|(?<![A-Za-z])(?:USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|KRW|SGD|HKD)(?![A-Za-z])"
)
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?)\.?"
)
_DATE = re.compile(
    rf"\d\d?\.\d\d?\.(\d\d|\d{{4}})|\d{{4}}\.\d\d?\.\d\d?|\d{{1,4}}\.?[-/ ]?{_MONTH}", re.IGNORECASE
)
_NO_VALUE = re.compile(r"#?n/a|nan|#(DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[^\d\s]{0,8}([23]|[/.·]\S+)?")


def currency(text: str) -> str:
    return found[0] if (found := _MONEY.search(text)) else ""


def unadorned(text: str) -> str:
    """A number without its currency, and with an accountant's minus, (1.5) or 1.5-, put in front."""
    bare = _MONEY.sub("", text.replace("\u2212", "-"), count=1).strip()
    found = re.fullmatch(r"\(\s*(\d[\d.,' ]*%?)\s*\)|(\d[\d.,' ]*%?)-|-\s+(\d[\d.,' ]*)", bare)
    return f"-{found[found.lastindex or 0].strip()}" if found else bare or text


def is_date(text: str) -> bool:
    """Only the spellings that could be taken for a number, or for one with a unit."""
    return bool(_DATE.fullmatch(text))


def _is_number(text: str) -> bool:
    return bool(NUMERIC.fullmatch(unadorned(text)))


def _decode(path: Path) -> str:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep fewer rows or columns."
        )
    raw = path.read_bytes()
    return raw.decode(encoding_of(raw, path)).lstrip("\ufeff").rstrip("\x1a")


def encoding_of(raw: bytes, path: Path) -> str:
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
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return encoding
    raise ValueError(f"{path} is not a text file, or is damaged. Save it as CSV, in UTF-8.")


def _rows(text: str, delimiter: str, *, limit: int | None = None) -> dict[int, list[str]]:
    """The rows that hold anything, by line number."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=limit is None)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in islice(reader, limit))
    return {line: row for line, row in rows if any(row)}


def _header_line(rows: dict[int, list[str]], expected: Sequence[str] = ()) -> int | None:
    """The header is the last of the widest rows above the first row of data. Titles may come before it."""
    if not rows:
        return None
    top, wanted = dict(islice(rows.items(), 200)), {str(name).casefold() for name in expected}
    for line, row in top.items():
        if (len(wanted) > 1 or len(row) == 1) and wanted and wanted <= {cell.casefold() for cell in row}:
            return line
    width = Counter(map(len, reversed(top.values()))).most_common(1)[0][0]
    header, filled = None, 0
    for line, row in rows.items():
        count = sum(map(bool, row))
        if header is not None and count <= filled and any(map(_NO_VALUE.fullmatch, row)):
            break
        if any(map(_is_number, row)):
            if header is not None and 2 * filled > min(width, count) and len(row) > width / 2:
                break
            if len(row) == width and _names_among_numbers(row, [r for n, r in top.items() if n > line]):
                return line
        elif header is not None and 2 * filled > width and _holds_units(row, rows[header]):
            continue
        elif count >= filled and (header is None or width > 1 or len(rows) > 2):
            header, filled = line, count
    return header


def _names_among_numbers(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row such as Date,7203,6758 is a header: words stand over cells that all begin with a digit."""
    words = [i for i, cell in enumerate(row) if cell[:1].isalpha()]
    return (
        bool(below)
        and all(cell.isdigit() for cell in row if _is_number(cell))
        and any(all(i < len(other) and other[i][:1].isdigit() for other in below) for i in words)
    )


def _holds_units(row: list[str], header: list[str]) -> bool:
    """Whether a row under the header is one of units. Some unit must be beyond doubt, since names are short too."""
    sure = r"[(\[].*[)\]]|.*[%°$€£/²³].*|-|[kMG]?(Wh?|Pa|Hz|VA)|[kcm]m|kg|kN|kV|mph|deg ?[CF]?|USD|EUR|GBP"
    return (
        len(row) <= len(header)
        and not any(cell.startswith("#") or cell.lower() == "n/a" for cell in row)
        and all(_UNIT.fullmatch(cell) for cell in row)
        and any(re.fullmatch(sure, cell) for cell in row)
    )


def read_cells(path: Path, expected: Sequence[str] = ()) -> tuple[pd.DataFrame, str]:
    """The cells as text, under their headers and by line number; and the delimiter, if there is one."""
    if is_workbook(path):
        return _cells(path, sheet_rows(path), expected), ""
    text = _decode(path)

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = _rows(text, delimiter, limit=200)
        line = _header_line(rows, expected)
        width = 0 if line is None else len(rows[line])
        body = [row for number, row in rows.items() if line is not None and number > line]
        return width > 1 and 2 * sum(len(row) > 1 for row in body) >= len(body), width

    try:
        delimiter = max(";\t,|", key=fit)
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise ValueError(f"{path} is not a readable CSV file ({error}). Check its quotes.") from None
    frame = _cells(path, rows, expected)
    return frame, delimiter if len(rows[_header_line(rows, expected) or 0]) > 1 else ""


def _cells(path: Path, rows: dict[int, list[str]], expected: Sequence[str]) -> pd.DataFrame:
    first = _header_line(rows, expected)
    if first is None:
        raise ValueError(f"{path} has no header. Its first row must name the columns.")
    header = rows[first]
    for line in [line for line in rows if line < first]:
        if sum(bool(NUMERIC.fullmatch(cell)) for cell in rows[line]) > len(header) / 2:
            raise ValueError(
                f"Row {line} of {path} holds numbers, above the header in row {first}. Remove it."
            )
    body = {line: row for line, row in rows.items() if line > first}
    if len(body) > 1 and not any(map(_is_number, row := body[min(body)])) and _holds_units(row, header):
        del body[min(body)]
    named = max(i for i, name in enumerate(header) if name) + 1
    for line, row in body.items():
        if len(row) < named or any(row[len(header) :]):
            raise ValueError(f"Row {line} of {path} has {len(row)} cells, but the header has {named}.")
    return pd.DataFrame([row[:named] for row in body.values()], list(body), header[:named], dtype=object)
