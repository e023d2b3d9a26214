"""Reading a CSV file's cells, whatever its encoding and delimiter."""

import codecs
import csv
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import pandas as pd

from riskbo.problem.tables.layout import Layout, Rows, header_line, layout_of
from riskbo.problem.tables.spelling import GROUPED, NUMERIC
from riskbo.utils.checks import MAX_FILE_BYTES

__all__ = ["NUMERIC", "CsvFile", "encoding_of", "read_cells"]

HEAD = 200  # rows that show a file's delimiter, header and kinds of column
END_OF_FILE = "\x1a"  # as old Windows programs write it
# Before 3.1, pandas's usual parser errs in the last digit. Since then it is exact, and the option is deprecated.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


class CsvFile(NamedTuple):
    path: Path
    encoding: str
    delimiter: str

    @classmethod
    def at(cls, path: Path, expected: Sequence[str]) -> "CsvFile":
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(
                f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep fewer rows or columns."
            )
        encoding = encoding_of(path.read_bytes(), path)

        def fit(file: CsvFile) -> tuple[bool, int]:
            try:
                rows = file.head()
            except ValueError:  # under the wrong delimiter, a quote may seem never to end
                return False, -1
            line = header_line(rows, expected)
            width = 0 if line is None else len(rows[line])
            body = [row for number, row in rows.items() if line is not None and number > line]
            return width > 1 and 2 * sum(len(row) > 1 for row in body) >= len(body), width

        return max((cls(path, encoding, delimiter) for delimiter in ";\t,|"), key=fit)

    def head(self) -> Rows:
        return dict(islice(self.rows(strict=False), HEAD))

    def rows(self, *, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
        """Those that hold anything, each after its line number."""
        with self._open() as file:
            lines = (line.lstrip("\ufeff").rstrip(END_OF_FILE) for line in file)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=strict)
            try:
                for row in reader:
                    if any(cells := [cell.strip() for cell in row]):
                        yield reader.line_num, cells
            except csv.Error as error:
                raise ValueError(
                    f"{self.path} is not a readable CSV file ({error}). Check its quotes."
                ) from None

    def cells(self, expected: Sequence[str]) -> pd.DataFrame:
        """All as text, under their headers and by line number."""
        rows = dict(self.rows())
        return layout_of(rows, expected, self.path).cells(rows, self.path)

    def cells_in_bulk(
        self, expected: Sequence[str], text_columns: Callable[[list[str]], list[str]]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The same by pandas, with columns of plain numbers as numbers; and the first rows as text.

        `text_columns` picks the headers whose cells must keep their spelling.
        """
        head = self.head()
        layout = layout_of(head, expected, self.path)
        sample = layout.cells(dict(list(head.items())[:-1]), self.path)
        mark, kept = self._decimal_mark(sample), text_columns(layout.names)
        plain = re.compile(rf"(-?\d+([{mark or '.'}]\d+)?([eE][-+]?\d+)?)?")
        texts = [
            place
            for place, (name, column) in enumerate(sample.items())
            if not mark or name in kept or not all(map(plain.fullmatch, column))
        ]
        try:
            frame = self._by_pandas(layout, decimal=mark or ".", dtype=dict.fromkeys(texts, object))
        except (pd.errors.ParserError, pd.errors.ParserWarning):  # our own reader names the row
            layout.check(self.rows(), self.path)
            return self.cells(expected), sample
        if mixed := [place for place in frame if place not in texts and frame[place].dtype.kind not in "if"]:
            frame[mixed] = self._by_pandas(layout, usecols=mixed, dtype=object)
        for place in (*texts, *mixed):
            frame[place] = frame[place].str.strip().replace("", None)
        frame = frame.dropna(how="all")
        if frame[len(layout.names) - 1].isna().any():  # pandas fills a short row up
            layout.check(self.rows(), self.path)
        frame = frame.fillna(dict.fromkeys((*texts, *mixed), "")).iloc[:, : len(layout.names)]
        return frame.set_axis(layout.names, axis=1).set_axis(frame.index + layout.above + 1), sample

    def _by_pandas(self, layout: Layout, **options: Any) -> pd.DataFrame:
        with self._open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            for _ in range(layout.above):
                file.readline()
            return pd.read_csv(
                file,
                sep=self.delimiter,
                names=range(layout.width),
                index_col=False,
                na_values=["", END_OF_FILE],
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                **EXACT_FLOATS,
                **options,
            )

    def _decimal_mark(self, sample: pd.DataFrame) -> str:
        """Empty if the first rows leave it open."""
        if self.delimiter == ",":
            return "."
        found = (re.fullmatch(r"-?\d+([.,])\d+", cell) for cell in sample.to_numpy().ravel())
        marks = {number[1] for number in found if number and not GROUPED.fullmatch(number[0])}
        return marks.pop() if len(marks) == 1 else "" if marks or self.delimiter == ";" else "."

    def _open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, newline="")


def read_cells(path: Path, expected: Sequence[str] = ()) -> tuple[pd.DataFrame, str]:
    """The cells as text, under their headers and by line number; and the delimiter, if there is one."""
    file = CsvFile.at(path, expected)
    cells = file.cells(expected)
    return cells, file.delimiter if cells.shape[1] > 1 else ""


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
