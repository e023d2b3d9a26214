"""Finding the header and the data among a sheet's rows, which may also hold titles, units and stacked headers."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import pandas as pd

from riskbo.problem.tables.numerals import QUANTITY, VALUE, bare

Row = Sequence[str]
Rows = dict[int, Row]  # those that hold anything, by their number in the sheet

HEAD = 200  # the header is among this many rows at the top
UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,6}[%°$€£/²³]\S{0,6}|[kMG]?(Wh?|Pa|Hz|VA)|[kcm]m|k[gNV]|mph|deg ?[CF]?|USD|EUR|GBP"
)
ROLE = re.compile(
    r"(?i)-?|((in|out)(put)?|decision|environment|variable|factor|parameter|response|result|objective|constraint)s?"
)


class Layout(NamedTuple):
    names: list[str]
    width: int  # of the header, with any empty cells after the last name
    heading: int  # the number of rows above the data


def normalised(name: object) -> str:
    """A name without the differences that do not count: letter case, spaces, and how accents are encoded."""
    return re.sub(r"[\s_]+", "_", normalize("NFKC", str(name)).strip()).casefold()


def without_unit(header: str) -> str:
    """The `normalised` name in a header such as "Temp (C)"."""
    return normalised(re.sub(r"(?<=.)(\(.*\)|\[.*\])$", "", header))


def head_of(sheet: Iterable[Row]) -> Rows:
    """The first rows that hold anything, with no spaces around their cells."""
    stripped = (list(map(str.strip, row)) for row in sheet)
    filled = ((number, row) for number, row in enumerate(stripped, 1) if any(row))
    return dict(islice(filled, HEAD))


def find_header(head: Rows, expected: Sequence[str], path: Path) -> tuple[int, int]:
    """The numbers of the header's row, and of the last row above the data.

    The header is the first row of names that has most of the `expected` ones and, of those, reaches furthest to
    the right. A row of names under it is the lower level of a stacked header, or describes the columns.
    """
    found = {number: _count_expected(row, expected) for number, row in head.items()}
    following = [*head.values(), ()][1:]
    candidates = [
        number for number, below in zip(head, following) if found[number] or _has_names(head[number], below)
    ]
    if not candidates:
        raise ValueError(f"{path} has no header. Its first row must name the columns.")
    header = max(candidates, key=lambda number: (found[number], _reach(head[number])))

    last = header
    under = {number: row for number, row in head.items() if number > header}
    data = next((row for row in under.values() if _has_value(row) or any(map(QUANTITY.fullmatch, row))), ())
    for number, row in under.items():
        if row is data:
            break
        above_values = _above_values(row, data)
        is_full = above_values and all(above_values)
        fills_gaps = is_full and not all(_above_values(head[header], data))
        has_units = any(map(UNIT.fullmatch, above_values or row)) and not fills_gaps
        if has_units or all(map(ROLE.fullmatch, row)):
            last = number
        elif is_full and found[number] >= found[header]:
            header = last = number
        elif is_full and len(set(above_values)) > 1:  # a description, unlike placeholders such as tbd,tbd
            last = number
        else:
            break
    return header, last


def layout_of(head: Rows, expected: Sequence[str], path: Path) -> Layout:
    """The columns' names, and where the data begin. `expected` names some of the headers."""
    header, last = find_header(head, expected, path)
    width = len(head[header])
    for number, row in head.items():
        if number < header and sum(map(_is_value, row)) > width / 2:
            raise ValueError(
                f"Row {number} of {path} holds numbers, above the header in row {header}. Remove it."
            )
    levels = [head[header]]
    while len(upper := head.get(header - len(levels), ())) == width and any(upper[1:]):
        levels.insert(0, upper)
    names = flattened(levels)
    # Under stacked headers, pandas gives the name of its index a row of its own.
    if len(levels) > 1 and not names[0] and _reach(head.get(last + 1, ())) == 1:
        last += 1
        names[0] = head[last][0]
    return Layout(names[: _reach(names)], width, last)


def flattened(levels: Sequence[Row]) -> list[str]:
    """Stacked headers as one row: the lowest, if that tells the columns apart; else all of them, as upper_lower."""
    if len(set(levels[-1]) - {""}) == sum(map(any, zip(*levels))):
        return list(levels[-1])
    # A merged cell has its name in the first of its columns.
    spread = [pd.Series(level).replace("", None).ffill().fillna("") for level in levels[:-1]]
    return ["_".join(filter(None, names)) for names in zip(*spread, levels[-1])]


def _count_expected(row: Row, expected: Sequence[str]) -> int:
    if row[1:] and not any(row[1:]):  # a title, or the name of an index
        return 0
    return len(set(map(normalised, expected)) & set(map(without_unit, row)))


def _has_names(row: Row, below: Row) -> bool:
    """Whether a row holds no number, or begins with a word above a value, as Date,7203,6758 does."""
    has_number = any(_is_value(cell) and not cell.isalpha() for cell in row)
    return not has_number or (row[0][:1].isalpha() and _has_value(below[:1]))


def _above_values(row: Row, data: Row) -> list[str]:
    return [cell for cell, below in zip(row, data) if _is_value(below)]


def _reach(row: Row) -> int:
    """The number of cells up to the last one that is filled."""
    return max((place for place, cell in enumerate(row, 1) if cell), default=0)


def _has_value(row: Row) -> bool:
    return any(map(_is_value, row))


def _is_value(cell: str) -> bool:
    return bool(VALUE.fullmatch(bare(cell)))
