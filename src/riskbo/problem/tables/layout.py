"""Finding the header and the data among a sheet's rows, which may hold titles, units and stacked headers too."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from riskbo.problem.tables.spelling import NUMERIC, is_number, stands_for_number

Rows = dict[int, list[str]]  # those that hold anything, by line number
_UNIT = re.compile(r"[(\[].*[)\]]|[^\d\s]{0,8}([23]|[/.·]\S+)?")
_ROLE = re.compile(
    r"(?i)(in|out)(put)?s?|(decision|environment|variable|factor|parameter|response|result|objective|constraint)s?"
)


class Layout(NamedTuple):
    names: list[str]
    width: int  # of the header, with any empty cells after the last name
    above: int  # the lines above the data

    def check(self, rows: Iterable[tuple[int, list[str]]], path: Path) -> None:
        for line, row in rows:
            if line > self.above and (len(row) < len(self.names) or any(row[self.width :])):
                raise ValueError(
                    f"Row {line} of {path} has {len(row)} cells, but the header has {len(self.names)}."
                )

    def cells(self, rows: Rows, path: Path) -> pd.DataFrame:
        """As text, under their headers and by line number."""
        self.check(rows.items(), path)
        body = {line: row[: len(self.names)] for line, row in rows.items() if line > self.above}
        return pd.DataFrame(list(body.values()), list(body), self.names, dtype=object)


def layout_of(rows: Rows, expected: Sequence[str], path: Path) -> Layout:
    """`expected` names some of the headers, which helps to find them."""
    first = header_line(rows, expected)
    if first is None:
        raise ValueError(f"{path} has no header. Its first row must name the columns.")
    header, above = rows[first], first
    for line in [line for line in rows if line < first]:
        if sum(bool(NUMERIC.fullmatch(cell)) for cell in rows[line]) > len(header) / 2:
            raise ValueError(
                f"Row {line} of {path} holds numbers, above the header in row {first}. Remove it."
            )
    levels = [header]
    while len(upper := rows.get(first - len(levels), [])) == len(header) and any(upper[1:]):
        levels.insert(0, upper)
    names, below = flattened(levels), list(islice((line for line in rows if line > first), 2))
    if below and not any(map(is_number, row := rows[below[0]])):
        if (
            below[1:] and len(levels) > 1 and not any(row[1:])
        ):  # pandas gives the index's name a row of its own
            names[0], above = row[0], below[0]
        elif _describes(row, header) or (expected and _stands_over_numbers(row, rows[below[-1]])):
            above = below[0]
    return Layout(names[: max(i for i, name in enumerate(names) if name) + 1], len(header), above)


def flattened(levels: Sequence[Sequence[str]]) -> list[str]:
    """Stacked headers as one row: the lowest, if that tells the columns apart; else all of them, as upper_lower."""
    lowest = [name for name in levels[-1] if name]
    if len(set(lowest)) == len(lowest) == sum(map(any, zip(*levels))):
        return list(levels[-1])
    # A merged cell has its name in the first of its columns.
    spread = [pd.Series(level).replace("", None).ffill().fillna("") for level in levels[:-1]]
    return ["_".join(filter(None, names)) for names in zip(*spread, levels[-1])]


def header_line(rows: Rows, expected: Sequence[str] = ()) -> int | None:
    """The header is the last of the widest rows above the first row of data. Titles may come before it."""
    if not rows:
        return None
    top, wanted = dict(islice(rows.items(), 200)), {str(name).casefold() for name in expected}
    for line, row in top.items():
        if (len(wanted) > 1 or len(row) == 1) and wanted and wanted <= {cell.casefold() for cell in row}:
            return line
    width = Counter(map(len, reversed(top.values()))).most_common(1)[0][0]
    header, filled, start = None, 0, _after_settings(top)
    for line, row in rows.items():
        count = sum(map(bool, row))
        if line < start:
            continue
        if header is not None and count <= filled and any(map(stands_for_number, row)):
            break
        if any(map(is_number, row)):
            if header is not None and 2 * filled > min(width, count) and len(row) > width / 2:
                break
            if len(row) == width and _names_among_numbers(row, [r for n, r in top.items() if n > line]):
                return line
        elif header is not None and 2 * filled > width and _describes(row, rows[header]):
            continue
        elif count >= filled and (header is None or width > 1 or len(rows) > 2):
            header, filled = line, count
    return header


def _after_settings(rows: Rows) -> int:
    """The line of a wide header that follows lines of a name and a value; else 0."""
    wide = [line for line, row in rows.items() if any(row[2:]) or is_number(row[0])][:2]
    if len(wide) < 2 or any(map(is_number, rows[wide[0]])) or sum(map(bool, rows[wide[0]])) < 3:
        return 0
    return wide[0] if any(map(is_number, rows[wide[1]][2:])) else 0


def _describes(row: list[str], header: list[str]) -> bool:
    """Whether a row under the header gives each column's unit or role."""
    return _holds_units(row, header) or all(_ROLE.fullmatch(cell) for cell in row if cell)


def _stands_over_numbers(row: list[str], below: list[str]) -> bool:
    """Whether a row has a word over each number of the next, and two different ones at least, unlike tbd,tbd."""
    over = [cell for cell, under in zip(row, below) if is_number(under)]
    return len(set(over)) > 1 and all(cell[:1].isalpha() and not stands_for_number(cell) for cell in over)


def _names_among_numbers(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row such as Date,7203,6758 is a header: words stand over cells that all begin with a digit."""
    words = [i for i, cell in enumerate(row) if cell[:1].isalpha()]
    return (
        bool(below)
        and all(cell.isdigit() for cell in row if is_number(cell))
        and any(all(i < len(other) and other[i][:1].isdigit() for other in below) for i in words)
    )


def _holds_units(row: list[str], header: list[str]) -> bool:
    """Whether a row under the header is one of units. Some unit must be beyond doubt, since names are short too."""
    sure = r"[(\[].*[)\]]|.*[%°$€£/²³].*|-|[kMG]?(Wh?|Pa|Hz|VA)|[kcm]m|kg|kN|kV|mph|deg ?[CF]?|USD|EUR|GBP"
    return (
        len(row) <= len(header)
        and not any(map(stands_for_number, row))
        and all(_UNIT.fullmatch(cell) for cell in row)
        and any(re.fullmatch(sure, cell) for cell in row)
    )
