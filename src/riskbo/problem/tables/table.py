"""Reading named columns of numbers and labels from a dict, a DataFrame, a CSV file or an xlsx file."""

import os
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from riskbo.problem.tables import numerals, totals
from riskbo.problem.tables.csv_file import read_cells
from riskbo.problem.tables.layout import flattened, normalised, without_unit
from riskbo.problem.tables.workbook import UNCALCULATED, is_workbook

DATE_HEADER = re.compile(r"(^|_)(date|datum|fecha|day|time|timestamp)s?(_|$)")
# A spreadsheet's count of days, or 20240131.
DATE_NUMBER = re.compile(r"([2-7]\d{4}|(19|2[01])\d{6})(\.\d+)?")
ONE_DIGIT = str.maketrans("0123456789", "1111111111")


@dataclass(frozen=True)
class Table:
    """Cells under their headers.

    Args:
        frame: The cells. Its index holds the row numbers that messages give.
        origin: What messages call the table.
        from_file: Whether the cells are the text of a file.
        delimiter: That of a CSV file.
        usual_mark: The decimal mark of a column that does not show its own.
    """

    frame: pd.DataFrame
    origin: str
    from_file: bool = False
    delimiter: str = ","
    usual_mark: str = "."

    @classmethod
    def of(cls, source: Any, expected: Sequence[str] = (), labels: Sequence[str] | None = None) -> "Table":
        """Read a table.

        Args:
            source: A dict of columns, a Series, a DataFrame, or the path of a CSV or xlsx file.
            expected: Names of columns, which help to find a file's header.
            labels: The columns of a file that stay text, even if they hold plain numbers. None keeps all as text,
                which is slower.
        """
        if isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            frame, delimiter, mark = read_cells(path, expected, labels)
            origin = f"the first visible sheet of {source}" if is_workbook(path) else str(source)
            return cls(frame, origin, from_file=True, delimiter=delimiter, usual_mark=mark)
        if isinstance(source, pd.Series) and source.name is None:
            raise ValueError("A Series needs a name, which is the variable's. Use series.rename('load').")
        if not isinstance(source, Mapping | pd.Series | pd.DataFrame):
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

    def find(self, name: str) -> Any:
        """The header that means `name`, whatever its letter case, spaces and unit; None if there is none."""
        loose = normalised(name)
        for spelling, wanted in ((str, name), (normalised, loose), (without_unit, loose)):
            headers = [header for header in self.frame if spelling(header) == wanted]
            if len(headers) > 1:
                raise ValueError(f"The column {name!r} is in {self.origin} twice. Rename or remove one.")
            if headers:
                return headers[0]
        return None

    def header(self, name: str) -> Any:
        """The header that means `name`, which must be there."""
        header = self.find(name)
        if header is None:
            raise ValueError(
                f"There is no column {name!r} in {self.origin}, only {list(self.frame.columns)}."
            )
        return header

    def labels(self, name: str, *, gaps: bool = False) -> list[Any]:
        """The column `name` as it is. In a file, a column of nothing but whole numbers gives `int`s.

        An empty cell is refused, or is None if `gaps`.
        """
        cells = self._column(name)
        texts = cells.astype(str)
        empty = cells.isna() | (texts.str.strip() == "")
        if not gaps:
            self._refuse(cells, empty, "is empty. Put a label there.")
        whole = self.from_file and texts[~empty].str.fullmatch(r"0|-?[1-9]\d*").all()
        return [None if gap else int(cell) if whole else cell for cell, gap in zip(cells.tolist(), empty)]

    def numbers(self, name: str, *, gaps: bool = False, whole: bool = False) -> np.ndarray:
        """The column `name` as floats. An empty cell is refused unless `gaps`, and a fraction if `whole`."""
        cells = self._column(name)
        if is_numeric_dtype(cells) or cells.empty:
            values = cells.to_numpy(dtype=float, na_value=np.nan, copy=True)
        else:
            values = numerals.parse(cells, self.decimal_mark(name), self.origin)
        if not gaps:
            self._refuse(cells, ~np.isfinite(values), "is empty or not finite. Put a number there.")
            if self.from_file and totals.ends_in_sum(values):
                warnings.warn(
                    f"Row {cells.index[-1]}, column {name!r} of {self.origin} is the sum of the rows above, and is "
                    "read as data. Remove the row if it is a total.",
                    stacklevel=4,
                )
        if whole:
            self._refuse(
                cells, abs(values) >= 2**53, "has too many digits to stay exact. Name its column in labels=."
            )
            self._refuse(cells, values % 1 != 0, "is not a whole number, but integers= names its column.")
        return values

    def variable_columns(self, ignoring: Sequence[Any]) -> list[Any]:
        """The headers, other than `ignoring`, of the named columns that hold any number."""
        headers = []
        for header, cells in self.frame.items():
            if header in ignoring or re.fullmatch(r"(Unnamed: \d+)?", header) or not _holds_number(cells):
                continue
            headers.append(header)
            if DATE_HEADER.search(normalised(header)) and cells.astype(str).str.fullmatch(DATE_NUMBER).all():
                warnings.warn(
                    f"The column {header!r} of {self.origin} seems to hold dates as numbers, and is taken as a "
                    "variable. Leave it out with columns=, or name it in labels=.",
                    stacklevel=4,
                )
        return headers

    def refuse_totals(self, choices: Mapping[str, Collection[Any]] | None = None) -> None:
        """Refuse a file with rows that may sum up others. `choices` has the labels that a column is known to hold."""
        if not self.from_file:
            return
        known = {self.find(name): values for name, values in (choices or {}).items()}
        rows: set[int] = set()
        for header, cells in self.frame.iloc[-totals.TAIL :, : totals.LABEL_COLUMNS].items():
            is_choice = cells.map(normalised).isin(map(normalised, known.get(header, ())))
            rows.update(cells.index[totals.may_be_total(cells.map(str)) & ~is_choice])
        if rows:
            raise ValueError(
                f"{'Rows' if len(rows) > 1 else 'Row'} {', '.join(map(str, sorted(rows)))} of {self.origin} may sum "
                "up other rows. Remove any total or average. If such a row is data, give it another label."
            )

    def decimal_mark(self, name: str) -> str:
        """The decimal mark of the column `name`."""
        return numerals.decimal_mark(self.frame[self.header(name)], self.usual_mark)

    def _column(self, name: str) -> pd.Series:
        cells = self.frame[self.header(name)]
        if self.from_file:
            fault = "is a formula with no stored value. Open the file in a spreadsheet, and save it."
            self._refuse(cells, cells == UNCALCULATED, fault)
        return cells

    def _refuse(self, cells: pd.Series, faulty: Any, fault: str) -> None:
        if faulty.any():
            raise ValueError(f"Row {cells.index[faulty][0]}, column {cells.name!r} of {self.origin} {fault}")


def _holds_number(cells: pd.Series) -> bool:
    """A formula may give one. Cells that differ only in their digits are looked at once."""
    if is_numeric_dtype(cells):
        return bool(np.isfinite(cells.to_numpy(float, na_value=np.nan)).any())
    shapes = set("\0".join(map(str, cells.tolist())).translate(ONE_DIGIT).split("\0"))
    return UNCALCULATED in shapes or any(map(numerals.QUANTITY.fullmatch, map(numerals.bare, shapes)))
