"""Reading a number, or a curve, from a file that a program wrote."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

STDOUT = "stdout.txt"


@dataclass(frozen=True, kw_only=True)
class Output:
    """By one of `pattern`, `json` and `column`. A pattern gives its last match, or with `curve` all of them."""

    file: str = STDOUT
    pattern: str | None = None
    json: str | None = None
    column: str | None = None
    curve: bool = False

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.pattern, self.json, self.column)) != 1:
            raise ValueError("Give one of pattern, json and column.")
        if Path(self.file).is_absolute() or ".." in Path(self.file).parts:
            raise ValueError(f"file must lie in the evaluation's own folder, but is {self.file!r}.")
        try:
            if self.pattern and re.compile(self.pattern).groups != 1:
                raise ValueError("pattern needs one pair of brackets, around the number.")
        except re.error as error:
            raise ValueError(f"pattern is no regular expression: {error}.") from None

    def read(self, folder: Path) -> float | list[float]:
        texts = self.texts(folder)
        found = list(map(as_number, texts[-1:] if self.pattern and not self.curve else texts))
        return found if found[1:] else found[0]

    def texts(self, folder: Path) -> list[Any]:
        if not (path := folder / self.file).is_file():
            raise ValueError(f"there is no file {self.file}")
        if self.column is not None:
            from riskbo.problem.tables.table import Table  # which imports pandas

            table = Table.of(path, [self.column])
            found = table.labels(self.column)
            if not re.search(r"\d[dD][-+\d]", str(found)):  # a table knows decimal commas, but not Fortran
                found = table.numbers(self.column).tolist()
        elif self.pattern is not None:
            found = re.findall(self.pattern, path.read_text("utf-8-sig", "replace"), re.MULTILINE)
        else:
            found = _along(json.loads(path.read_bytes()), str(self.json))
        if not found:
            advice = ". If the program writes it to a file, name that as `file`" * (self.file == STDOUT)
            raise ValueError(
                f"nothing in {self.file} matches '{self.pattern or self.json or self.column}'{advice}"
            )
        return found


def as_number(text: Any) -> float:
    """Also as Fortran writes it: 1.0D+03, or 1.0-100."""
    spelt = re.sub(r"(?<=[\d.])([dD]|(?=[-+]\d{3}$))", "e", str(text).strip().rstrip(",;"))
    number = float(text if isinstance(text, bool) else spelt)
    if not math.isfinite(number):
        raise ValueError(f"it is {text}")
    return number


def _along(node: Any, path: str) -> list[Any]:
    try:
        for key in [path] if isinstance(node, dict) and path in node else path.split("."):
            node = node[int(key) if isinstance(node, list) else key]
    except (LookupError, TypeError, ValueError):
        return []
    return node if isinstance(node, list) else [node]
