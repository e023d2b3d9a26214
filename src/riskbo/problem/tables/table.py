"""Reading named columns of numbers from a dict, a DataFrame or a CSV file."""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from riskbo.problem.tables.csv_file import CsvFile, read_cells
from riskbo.problem.tables.layout import flattened, layout_of
from riskbo.problem.tables.spelling import (
    GROUPED,
    NUMERIC,
    currency,
    is_missing,
    is_quantity,
    unadorned,
    ungrouped,
)
from riskbo.problem.tables.totals import possible_totals
from riskbo.problem.tables.workbook import UNCALCULATED, is_workbook, sheet_rows

LARGE = 200_000  # bytes, from which pandas reads the bulk of a file of scenarios
_SERIAL_DATES = (20_000, 80_000)  # the years 1954 to 2119, as spreadsheets count days
_ONE_DIGIT = str.maketrans("0123456789", "1" * 10)


@dataclass(frozen=True)
class Table:
    """Cells under their headers. The frame's index holds the row numbers that messages give."""

    frame: pd.DataFrame
    origin: str
    delimiter: str = ""
    from_file: bool = False
    whole: pd.DataFrame | None = None  # shows how the file writes its numbers, if `frame` may not

    @classmethod
    def of(cls, source: Any, expected: Sequence[str] = (), labels: Sequence[str] | None = None) -> "Table":
        """`expected` names some of the headers, which helps to find a file's header.

        If `labels` names all the columns that will be read as labels, a large file is read much faster.
        """
        if isinstance(source, Table):
            return source
        if isinstance(source, str | os.PathLike):
            return _with_flags(_read(Path(source).expanduser(), str(source), expected, labels))
        if isinstance(source, pd.Series):
            if source.name is None:
                raise ValueError("A Series needs a name, which is the variable's. Use series.rename('load').")
            source = source.to_frame()
        if not isinstance(source, Mapping | pd.DataFrame):
            raise TypeError(
                f"table must be a DataFrame, a dict of columns, or the path of a CSV or xlsx file, not {source!r:.80}."
            )
        try:
            frame = pd.DataFrame(source).rename(columns=str)
        except ValueError as error:
            raise ValueError(f"The table's columns must be lists of one length ({error}).") from None
        if frame.columns.nlevels > 1:
            frame.columns = flattened(list(zip(*frame.columns)))
        return cls(frame.set_axis(range(1, len(frame) + 1)), "the table")

    def rows(self, kept: pd.Series) -> "Table":
        """Some of the rows. How the whole file writes its numbers still counts."""
        return (
            self
            if kept.all()
            else replace(self, frame=self.frame[kept], whole=self.frame if self.whole is None else self.whole)
        )

    def find(self, name: str) -> Any:
        """The header that means `name`, whatever its letter case and spaces; None if there is none."""
        headers = self._headers.get(_plain(name), [])
        headers = [h for h in headers if h == name] or headers or self._with_units.get(_plain(name), [])
        if len(headers) > 1:
            raise ValueError(f"The column {name!r} is in {self.origin} twice. Rename or remove one.")
        return headers[0] if headers else None

    @cached_property
    def _headers(self) -> dict[str, list[Any]]:
        alike: dict[str, list[Any]] = {}
        for header in self.frame.columns:
            alike.setdefault(_plain(header), []).append(header)
        return alike

    @cached_property
    def _with_units(self) -> dict[str, list[Any]]:
        """Headers such as "Temp (C)", by their name alone."""
        alike: dict[str, list[Any]] = {}
        for header in self.frame.columns:
            if found := re.fullmatch(r"(.+?)\s*(\(.*\)|\[.*\])", header):
                alike.setdefault(_plain(found[1]), []).append(header)
        return alike

    def header(self, name: str) -> Any:
        """`find`, for a column that must be there."""
        header = self.find(name)
        if header is None:
            raise ValueError(
                f"There is no column {name!r} in {self.origin}, only {list(self.frame.columns)}."
            )
        return header

    def labels(self, name: str, *, gaps: bool = False) -> list[Any]:
        """One column as it is. In a file, a column of nothing but whole numbers gives those.

        An empty cell is refused, or None if `gaps`.
        """
        cells = self._calculated(header := self.header(name))
        if (empty := cells.isna() | (cells.astype(str).str.strip() == "")).any() and not gaps:
            raise ValueError(f"{self._place(empty.idxmax(), header)} is empty. Put a label there.")
        whole = self.from_file and cells.dtype != bool and cells[~empty].str.fullmatch(r"0|-?[1-9]\d*").all()
        return [None if gap else int(cell) if whole else cell for cell, gap in zip(cells.tolist(), empty)]

    def variable_columns(self, ignoring: Sequence[Any]) -> list[Any]:
        """`number_columns`, with a warning for any that seems to be a date."""
        headers = [header for header in self.number_columns() if header not in ignoring]
        for header in self.frame.columns.difference([*headers, *ignoring, ""], sort=False):
            self._calculated(header)
        for header in headers:
            if re.search(r"(^|_)(date|datum|fecha|day|time|timestamp)s?(_|$)", _plain(header)):
                values = self.numbers(header)
                if any(
                    low < values.min() and values.max() < high for low, high in (_SERIAL_DATES, (19e6, 22e6))
                ):
                    warnings.warn(
                        f"The column {header!r} of {self.origin} seems to hold dates as numbers, and is taken as "
                        "a variable. Leave it out with columns=, or name it in labels=.",
                        stacklevel=4,
                    )
        return headers

    def number_columns(self) -> list[Any]:
        """The named columns that hold any number. The rest are labels or notes."""
        return [
            header
            for header, cells in self.frame.items()
            if is_bool_dtype(cells)
            or header != ""
            and not re.fullmatch(r"Unnamed: \d+", header)
            and _holds_quantity(cells)
        ]

    def numbers(self, name: str, *, gaps: bool = False, whole: bool = False) -> np.ndarray:
        """One column as floats. Empty and non-finite cells are refused unless `gaps`."""
        cells = self._calculated(header := self.header(name))
        if is_numeric_dtype(cells):
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            texts = ["" if cell is np.ma.masked else normalize("NFKC", str(cell)).strip() for cell in cells]
            if len(money := set(map(currency, texts)) - {""}) > 1:
                raise ValueError(
                    f"The column {header!r} of {self.origin} mixes {sorted(money)}. Use one currency."
                )
            texts = ungrouped([unadorned(text) for text in texts])
            comma = self._decimal_comma(texts, header)
            values = np.array(
                [self._parse(text, comma, row, header) for row, text in zip(cells.index, texts)], float
            )
        if not gaps and not np.isfinite(values).all():
            row = cells.index[np.argmin(np.isfinite(values))]
            raise ValueError(f"{self._place(row, header)} is empty or not finite. Put a number there.")
        if whole and (np.abs(values) >= 2**53).any():
            row = cells.index[np.abs(values).argmax()]
            raise ValueError(
                f"{self._place(row, header)} has too many digits to stay exact. Name its column in labels=."
            )
        if whole and (values % 1).any():
            row = cells.index[np.argmax(values % 1 != 0)]
            raise ValueError(
                f"{self._place(row, header)} is not a whole number, but integers= names its column."
            )
        return values

    def refuse_totals(self, choices: Mapping[str, Collection[Any]] | None = None) -> None:
        """Refuse a file with rows that may sum up others. `choices` has the labels that a column is known to hold."""
        if not self.from_file or self.frame.empty:
            return
        numbers = {}
        texts = {}
        known = {self.find(name): set(map(_plain, values)) for name, values in (choices or {}).items()}
        for place, (header, cells) in enumerate(self.frame.items()):
            if is_numeric_dtype(cells) or _holds_quantity(cells[:50]):
                with suppress(ValueError):
                    numbers[place] = self.numbers(header, gaps=True)
            if place in numbers or is_numeric_dtype(cells):
                continue
            if header in known:
                cells = cells.mask(cells.map(_plain).isin(known[header] - {""}), "a choice")
            texts[place] = cells
        index = self.frame.index
        rows = index[possible_totals(pd.DataFrame(numbers, index), pd.DataFrame(texts, index))]
        if len(rows):
            which = f"Row {rows[0]}" if len(rows) == 1 else f"Rows {', '.join(map(str, rows[:20]))}"
            raise ValueError(
                f"{which} of {self.origin} may sum up other rows. Remove any total or average. If such a row is "
                "data, give it another label, or move it to the top."
            )

    def _calculated(self, header: Any) -> pd.Series:
        cells = self.frame[header]
        may_hold_one = self.from_file and not is_numeric_dtype(cells)
        if may_hold_one and (lacking := self.frame[[header]].isin([UNCALCULATED]).any(axis=1)).any():
            raise ValueError(
                f"{self._place(lacking.idxmax(), header)} is a formula with no stored value. Open the file in a "
                "spreadsheet, and save it."
            )
        return cells

    def _place(self, row: Any, header: Any) -> str:
        return f"Row {row}, column {header!r} of {self.origin}"

    def _parse(self, text: str, comma: bool, row: Any, header: Any) -> float:
        if is_missing(text):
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
        elif marked and all(GROUPED.fullmatch(t) for t in marked):
            # The column cannot settle it, but a semicolon or a clear number elsewhere in the file can.
            sample = (self.frame if self.whole is None else self.whole).head(1000)
            cells = (unadorned(str(cell).strip()) for cell in sample.to_numpy().ravel())
            clear = [t for t in cells if NUMERIC.fullmatch(t) and not GROUPED.fullmatch(t)]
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


def _read(path: Path, origin: str, expected: Sequence[str], labels: Sequence[str] | None) -> Table:
    if is_workbook(path):
        rows = sheet_rows(path)
        return Table(
            layout_of(rows, expected, path).cells(rows, path),
            f"the first visible sheet of {origin}",
            from_file=True,
        )
    if labels is None or path.stat().st_size <= LARGE:
        cells, delimiter = read_cells(path, expected)
        return Table(cells, origin, delimiter, from_file=True)

    def text_columns(headers: list[str]) -> list[str]:
        return list(map(Table(pd.DataFrame(columns=headers), origin).find, labels))

    file = CsvFile.at(path, expected)
    cells, sample = file.cells_in_bulk(expected, text_columns)
    return Table(cells, origin, file.delimiter if cells.shape[1] > 1 else "", from_file=True, whole=sample)


def _holds_quantity(cells: pd.Series) -> bool:
    """Cells that differ only in their digits are looked at once."""
    if is_numeric_dtype(cells):
        return bool(np.isfinite(cells.to_numpy(float, na_value=np.nan)).any())
    shapes = "\0".join(map(str, cells.tolist())).translate(_ONE_DIGIT).split("\0")
    return any(is_quantity(shape.strip()) for shape in set(shapes))


def _with_flags(table: Table) -> Table:
    """A file's columns of True and False as such."""
    frame, flags = table.frame.copy(deep=False), ("true", "false")
    for place, (_, cells) in enumerate(table.frame.items()):
        if len(cells) and str(cells.iloc[0]).lower() in flags and cells.str.lower().isin(flags).all():
            frame.isetitem(place, cells.str.lower() == "true")
    return replace(table, frame=frame)


def _plain(header: Any) -> str:
    return re.sub(r"[\s_]+", "_", normalize("NFKC", str(header)).strip()).casefold()
