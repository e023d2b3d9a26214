"""How a cell spells a number: decimal marks, thousands separators, currencies, percentages and missing values."""

import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from unicodedata import normalize

import numpy as np
import pandas as pd

SAMPLE = 2_000  # cells that show which decimal mark is used
MISSING = re.compile(r"(?i)|na|#?n/a|nan|none|null|<na>|--")
# A number, a date, a flag, or what stands in for a number. No column has such a name, but for a year or a ticker.
VALUE = re.compile(r"(?i)\W*\d[\d\We]*|true|false|na|#?n/a|nan|none|null|<na>|[#=]\S*[!?]")
CURRENCY = re.compile(
    r"(?:US|NZ|HK|[ACRS])?\$|[¢-¥\u20a0-\u20c0]"
    r"|(?<![A-Za-z])(?:USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR|KRW|SGD|HKD)(?![A-Za-z])"
)
QUANTITY = re.compile(  # a number, perhaps with a unit, that is not a date such as 02.01.2024 or 2 Jan
    r"(?i)(?!(\d\d?\.\d\d?\.(\d\d|\d{4})|\d{4}\.\d\d?\.\d\d?)$)"
    r"(?!\d+\.?[-/ ]?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?$)"
    r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?%?([ ']\d{3}[\d.,]*)*\s?[^\d\s]{0,6}"
)

# These are written for a decimal point. A number with a decimal comma has its marks swapped first.
SWAP_MARKS = str.maketrans(".,", ",.")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d+)?")
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be about one, or about a thousand
SHOWS_POINT = re.compile(r"[-+]?([\d, ']*\.\d+([eE][-+]?\d+)?%?|\d+(,\d{3}){2,})")
SHOWS_GROUPING_COMMA = re.compile(r"\d,\d{3}[.,]\d")
ONE_MARK = (
    "Its mark may be a decimal one or group thousands. Use one decimal mark throughout, and no other mark."
)


def bare(cell: object) -> str:
    """The text of a cell without its currency, and with an accountant's minus, (1.5) or 1.5-, put in front."""
    text = normalize("NFKC", str(cell)).replace("\u2212", "-")
    text = CURRENCY.sub("", text, count=1).strip() or text.strip()
    return re.sub(r"^(?:\(\s*([\d.,' ]+%?)\s*\)|([\d.,' ]+%?)-|-\s+([\d.,' ]+))$", r"-\1\2\3", text)


def decimal_mark(cells: Iterable[object], default: str) -> str:
    """The decimal mark that most of the first cells show beyond doubt, or else the `default`."""
    lead = 0  # of the point over the comma
    for text in map(bare, islice(cells, SAMPLE)):
        if not AMBIGUOUS.fullmatch(text):
            lead += bool(SHOWS_POINT.fullmatch(text))
            lead -= bool(SHOWS_POINT.fullmatch(text.translate(SWAP_MARKS)))
    if lead == 0:
        return default
    return "." if lead > 0 else ","


def parse(cells: pd.Series, mark: str, origin: str) -> np.ndarray:
    """A column of the table `origin` as floats, with NaN where a value is missing. `mark` is its decimal mark."""
    # One long string is changed many times faster than a million short ones. Python would read 1_000 as a number.
    column = "\0".join(map(str, cells.tolist())).replace("_", "?")
    if mark == ",":
        column = column.translate(SWAP_MARKS)
    texts = column.split("\0")
    with suppress(ValueError):
        return np.array(texts, float)

    if len(currencies := set(CURRENCY.findall(column))) > 1:
        raise ValueError(
            f"The column {cells.name!r} of {origin} mixes {sorted(currencies)}. Use one currency."
        )
    separators = "[, ']" if SHOWS_GROUPING_COMMA.search(column) else "[ ']"
    values = []
    for row, text in zip(cells.index, map(bare, texts)):
        try:
            values.append(_number(text, separators))
        except ValueError:
            advice = (
                ONE_MARK
                if re.fullmatch(r"[-+\d.,]*,\d+", text)
                else "Put a plain number there, with no unit."
            )
            raise ValueError(
                f"Row {row}, column {cells.name!r} of {origin} holds {cells[row]!r:.60}. {advice}"
            ) from None
    return np.array(values)


def _number(text: str, separators: str) -> float:
    if MISSING.fullmatch(text):
        return np.nan
    if GROUPED.fullmatch(text):
        text = re.sub(separators, "", text)
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)
