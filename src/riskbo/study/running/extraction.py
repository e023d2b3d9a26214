"""Reading a number, or a curve, from a file that a program wrote. Text is read in pieces, so it may be of any size."""

import codecs
import csv
import itertools
import json
import math
import re
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

STDOUT = "stdout.txt"
# The characters that are searched at once, and so the longest match that is sure to be found.
BLOCK = 4_000_000
_REDUCTIONS: dict[str | None, Any] = {"max": max, "min": min, "mean": statistics.fmean, "sum": math.fsum}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])([dD]|(?=[-+]\d{3}$))")  # as in 1.0D+03 and 1.0-100

# The first byte that is no UTF-8 may come a gigabyte into a log, so each such byte is taken for Windows-1252.
codecs.register_error(
    "riskbo",
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore
)


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where an output stands. Exactly one of `pattern`, `json` and `column` is given.

    Args:
        file: its name within the evaluation's folder, which may hold * and ?. By default, it is what was printed.
        pattern: a regular expression with parentheses around the number. The last match counts.
        json: the keys and places that lead to a number or a list, joined by dots.
        column: the exact name of a column in a table.
        curve: whether every match of the pattern counts.
        reduce: "max", "min", "mean", "sum" or "last", to make one number of all matches, entries or rows.
    """

    file: str = STDOUT
    pattern: str | None = None
    json: str | None = None
    column: str | None = None
    curve: bool = False
    reduce: str | None = None

    def __post_init__(self) -> None:
        if [self.pattern, self.json, self.column].count(None) != 2:
            raise ValueError("Give one of pattern, json and column.")
        if Path(self.file).anchor or ".." in Path(self.file).parts:
            raise ValueError(f"file must lie in the evaluation's own folder, but is {self.file!r}.")
        if self.pattern is not None and re.compile(self.pattern).groups != 1:
            raise ValueError("pattern needs one pair of parentheses, around the number.")
        if self.reduce not in (*_REDUCTIONS, "last", None):
            raise ValueError(f'reduce must be "max", "min", "mean", "sum" or "last", not {self.reduce!r}.')

    def read(self, path: Path) -> float | list[float]:
        """The number in a file, or a list if there are several."""
        texts = self.texts(path)
        first = next(texts, None)
        if first is None:
            raise ValueError(
                f"nothing in {self.file} matches '{self.pattern or self.json or self.column}'. "
                "Check its exact spelling in that file, or name another `file`"
            )
        texts = itertools.chain([first], texts)
        if self.reduce in _REDUCTIONS:
            return _REDUCTIONS[self.reduce](map(_number, texts))
        only_the_last = self.reduce or (self.pattern and not self.curve)
        numbers = list(map(_number, deque(texts, 1) if only_the_last else texts))
        return numbers if len(numbers) > 1 else numbers[0]

    def texts(self, path: Path) -> Iterator[Any]:
        """Everything in a file that matches, as it is written."""
        with path.open("rb") as start:  # UTF-8, 16 or 32, with or without a byte order mark
            encoding = json.detect_encoding(start.read(4))
        with path.open(encoding=encoding, errors="riskbo") as file:
            if self.pattern:
                yield from _matches(file, re.compile(self.pattern, re.MULTILINE))
            elif self.column:
                yield from _column(file, self.column)
            else:
                yield from _entries(json.load(file), str(self.json))


def _number(text: Any) -> float:
    if isinstance(text, str):
        text = _FORTRAN_EXPONENT.sub("e", text.strip().rstrip(",;"))
    if text is None or not math.isfinite(float(text)):
        raise ValueError(f"it is {text}, not a finite number")
    return float(text)


def _matches(file: TextIO, pattern: re.Pattern) -> Iterator[str]:
    """Each block is searched with the next one behind it, and the last character before it, for ^ to see."""
    text = file.read(BLOCK)
    start = 0
    while start < len(text):
        border = len(text)
        text += file.read(BLOCK)
        for match in pattern.finditer(text, start):
            if match.start() >= border:
                break
            start = match.end()
            yield match[1] or ""
        text = text[border - 1 :]
        start = max(start - border, 0) + 1


def _entries(node: Any, path: str) -> list[Any]:
    try:
        for key in [path] if path in node else path.split("."):
            node = node[int(key) if isinstance(node, list) else key]
    except (LookupError, TypeError, ValueError):
        return []
    return node if isinstance(node, list) else [node]


def _column(lines: Iterable[str], name: str) -> Iterator[str]:
    """The filled cells under `name`. The header is the first line with such a cell; among comments, the last."""
    header: list[str] = []
    is_above_table = True
    for number, line in enumerate(lines, 1):
        is_comment = line.lstrip()[:1] in ("#", "")
        if is_above_table and (separators := [mark for mark in "\t,; " if name in _cells(line, mark)]):
            separator = separators[0]
            header = _cells(line, separator)
            is_above_table = is_comment
        elif header and not is_comment:
            is_above_table = False
            cells = _cells(line, separator)
            # Between spaces a missing cell shifts the rest. Elsewhere the empty cells that end a row may be left out.
            if any(cells[len(header) :]) or (separator == " " and len(cells) < len(header)):
                raise ValueError(f"line {number} does not fit the header {header}")
            if header.count(name) > 1:
                raise ValueError(f"several columns are called {name!r}")
            if cell := dict(zip(header, cells)).get(name):
                yield cell.replace(",", ".") if separator == ";" else cell


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"^\s*#+\s*", "", line)
    if separator == " ":
        line = " ".join(line.split())
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
