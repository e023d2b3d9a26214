"""Reading named columns of numbers from a dict, a DataFrame or a CSV file."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from riskbo.tables.csv_file import NUMERIC, read_cells

_MISSING = {"", "na", "n/a", "#n/a", "nan", "none", "null", "<na>"}
_QUANTITY = re.compile(
    rf"[$€£¥]?\s?{NUMERIC.pattern}(\s\d{{3}}[\d.,]*)*\s?[^\d\s]{{0,6}}"
)  # maybe with a unit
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
            cells, delimiter = read_cells(Path(source).expanduser())
            return _without_total(cls(cells, str(source), delimiter))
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
            if pd.api.types.is_bool_dtype(cells)
            or header != ""
            and any(_QUANTITY.fullmatch(str(cell).strip()) for cell in cells)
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
            texts = _ungrouped(
                [normalize("NFKC", str(cell)).strip().replace("\u2212", "-") for cell in cells]
            )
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
        raise ValueError(
            f"{self._place(row, header)} holds {text!r:.60}. Put a plain number there, with no unit."
        )

    def _decimal_comma(self, texts: list[str], header: Any) -> bool:
        """Whether commas in this column are decimal marks. Refuses marks that may group thousands."""
        marked = [t for t in texts if ("," in t or "." in t) and NUMERIC.fullmatch(t)]
        commas = [t for t in marked if "," in t]
        if not commas and self.delimiter != ";":
            return False
        if commas and len(commas) < len(marked):
            doubtful = commas[0]
        elif marked and all(_GROUPED.fullmatch(t) for t in marked):
            # The column cannot settle it, but a semicolon or a clear number elsewhere in the file can.
            cells = (str(cell).strip() for cell in self.frame.head(1000).to_numpy().ravel())
            clear = [t for t in cells if NUMERIC.fullmatch(t) and not _GROUPED.fullmatch(t)]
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


def _ungrouped(texts: list[str]) -> list[str]:
    """Without thousands separators, where some cell of the column shows beyond doubt which mark they are."""
    for mark, decimal in ((",", "."), (".", ","), (" ", ".,"), ("'", ".,")):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{decimal}]\d+)?")
        matches = {text: found for text in texts if mark in text and (found := grouped.fullmatch(text))}
        if any(mark in " '" or found[2] or text.count(mark) > 1 for text, found in matches.items()):
            texts = [text.replace(mark, "") if text in matches else text for text in texts]
    return texts


def _without_total(table: Table) -> Table:
    """Drops a last row that is labelled as a total, if some column does add up to it."""
    frame = table.frame
    if len(frame) > 1 and any(
        re.fullmatch(r"(grand )?(totals?|sum):?", cell.lower()) for cell in frame.iloc[-1]
    ):
        for header in table.number_columns():
            with suppress(ValueError):
                *parts, total = table.numbers(header, gaps=True)
                if total and np.isclose(np.nansum(parts), total, rtol=1e-3, atol=0):
                    return replace(table, frame=frame[:-1])
    return table


def _plain(header: Any) -> str:
    return re.sub(r"[\s_]+", "_", str(header).strip()).casefold()
