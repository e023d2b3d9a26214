"""Reading a number, or a curve, from a file that a program wrote."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

STDOUT = "stdout.txt"
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])([dD]|(?=[-+]\d{3}$))")  # as in 1.0D+03 and 1.0-100


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where an output stands. Exactly one of `pattern`, `json` and `column` is given.

    Args:
        file: its name within the evaluation's folder. By default, it is what the program printed.
        pattern: a regular expression with parentheses around the number. The last match counts.
        json: the keys and places that lead to a number or a list, joined by dots.
        column: the exact name of a column in a table.
        curve: whether every match of the pattern counts.
    """

    file: str = STDOUT
    pattern: str | None = None
    json: str | None = None
    column: str | None = None
    curve: bool = False

    def __post_init__(self) -> None:
        if [self.pattern, self.json, self.column].count(None) != 2:
            raise ValueError("Give one of pattern, json and column.")
        if Path(self.file).anchor or ".." in Path(self.file).parts:
            raise ValueError(f"file must lie in the evaluation's own folder, but is {self.file!r}.")
        if self.pattern is not None and re.compile(self.pattern).groups != 1:
            raise ValueError("pattern needs one pair of brackets, around the number.")

    def read(self, folder: Path) -> float | list[float]:
        """The number, or a list if there are several."""
        texts = self.texts(folder)
        if not texts:
            raise ValueError(
                f"nothing in {self.file} matches '{self.pattern or self.json or self.column}'. "
                "If the program writes it to another file, name that as `file`"
            )
        if self.pattern and not self.curve:
            texts = texts[-1:]
        numbers = list(map(_number, texts))
        return numbers if len(numbers) > 1 else numbers[0]

    def texts(self, folder: Path) -> list[Any]:
        """Everything that matches, as it is written."""
        with (folder / self.file).open(encoding="utf-8-sig", errors="replace") as file:
            if self.pattern:
                return re.findall(self.pattern, file.read(), re.MULTILINE)
            if self.column:
                return list(_column(file, self.column))
            return _entries(json.load(file), str(self.json))


def _number(text: Any) -> float:
    if isinstance(text, str):
        text = _FORTRAN_EXPONENT.sub("e", text.strip().rstrip(",;"))
    if text is None or not math.isfinite(float(text)):
        raise ValueError(f"it is {text}")
    return float(text)


def _entries(node: Any, path: str) -> list[Any]:
    try:
        for key in [path] if path in node else path.split("."):
            node = node[int(key) if isinstance(node, list) else key]
    except (LookupError, TypeError, ValueError):
        return []
    return node if isinstance(node, list) else [node]


def _column(lines: Iterable[str], name: str) -> Iterator[str]:
    """The filled cells under `name`. The header is the last line with such a cell before the first row."""
    header: list[str] = []
    has_rows = False
    for number, line in enumerate(lines, 1):
        if not has_rows and (separators := [mark for mark in ",;\t " if name in _cells(line, mark)]):
            separator = separators[0]
            header = _cells(line, separator)
        elif header and line.lstrip()[:1] not in "#":
            has_rows = True
            cells = _cells(line, separator)
            # Between spaces a missing cell shifts the rest. Elsewhere the empty cells that end a row may be left out.
            if any(cells[len(header) :]) or (separator == " " and len(cells) < len(header)):
                raise ValueError(f"line {number} does not fit the header {header}")
            if header.count(name) > 1:
                raise ValueError(f"several columns are called {name!r}")
            if cell := dict(zip(header, cells)).get(name):
                yield cell.replace(",", ".") if separator == ";" else cell


def _cells(line: str, separator: str) -> list[str]:
    line = " ".join(line.lstrip("# ").split()) if separator == " " else line.lstrip("# ")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
