"""Adding rows to a workbook by inserting them into its sheet's XML.

A library that loads and saves a workbook drops whatever it does not know, and every stored value of a formula. Here all
other bytes stay as they were, but for the stated extent of the sheet and of a table that the rows belong to.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from riskbo.problem.tables.workbook import sheet_part

Cells = Mapping[int, Any]  # of a row, by the number of their column, from 1
INSTEAD = "Nothing was written. Mend that and sync again, or paste the study's pending points yourself."
_PREFIX = r"(?:\w+:)?"


class Area(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @classmethod
    def of(cls, reference: str) -> "Area":
        corners = re.findall(r"([A-Z]+)\$?(\d+)", reference)
        return cls(*(part for i in (0, -1) for part in (_number(corners[i][0]), int(corners[i][1]))))

    def holds(self, row: int, column: int) -> bool:
        return self.top <= row <= self.bottom and self.left <= column <= self.right

    def __str__(self) -> str:
        return f"{_letters(self.left)}{self.top}:{_letters(self.right)}{self.bottom}"


def with_rows(path: Path, rows: Mapping[int, Cells]) -> bytes:
    """The file with these rows, by number, in its first visible sheet. Text stays text, also if it starts with "="."""
    part, content = sheet_part(path), io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(content, "w") as new:
        try:
            if any(name.startswith("_xmlsignatures") for name in old.namelist()):
                raise ValueError("it is signed, and a change would void the signature")
            changed = {name: _grown(old.read(name).decode(), rows) for name in _tables(old, part)}
            changed[part] = _sheet_with(old.read(part).decode(), rows)
        except ValueError as error:
            raise ValueError(f"Rows cannot be added to {path}: {error}. {INSTEAD}") from None
        new.comment = old.comment
        for entry in old.infolist():
            new.writestr(entry, changed.get(entry.filename) or old.read(entry))
    return content.getvalue()


def _tables(archive: zipfile.ZipFile, sheet: str) -> Iterator[str]:
    folder, name = posixpath.split(sheet)
    if (relations := f"{folder}/_rels/{name}.rels") in archive.namelist():
        for relation in ElementTree.fromstring(archive.read(relations)):
            if relation.attrib["Type"].endswith("/table"):
                yield posixpath.normpath(posixpath.join(folder, relation.attrib["Target"])).lstrip("/")


def _grown(table: str, rows: Mapping[int, Cells]) -> str:
    """A table takes in the rows that begin in it, or just under it."""
    attributes, first = ElementTree.fromstring(table).attrib, min(rows)
    area = Area.of(attributes["ref"])
    if not any(area.holds(first - 1, column) for column in rows[first]):
        return table
    if int(attributes.get("totalsRowCount", 0)) and max(rows) >= area.bottom:
        raise ValueError(f"the row of totals of the table {attributes['displayName']!r} is in the way")
    return table.replace(
        f'ref="{attributes["ref"]}"', f'ref="{area._replace(bottom=max(area.bottom, *rows))}"'
    )


def _sheet_with(sheet: str, rows: Mapping[int, Cells]) -> str:
    if re.search(rf'<{_PREFIX}sheetProtection\b[^>]*\bsheet="(1|true)"', sheet):
        raise ValueError("its sheet is protected")
    for merged in map(Area.of, re.findall(rf'<{_PREFIX}mergeCell\b[^>]*\bref="([^"]+)"', sheet)):
        if any(merged.holds(row, column) for row, cells in rows.items() for column in cells):
            raise ValueError(f"the merged cells {merged} are in the way")
    data = next(_elements("sheetData", sheet))
    prefix, body, held = data["prefix"] or "", data["body"] or "", _numbered("row", data["body"] or "")
    for number in sorted(rows, reverse=True):  # from the end, so that the places of the others hold
        body = _put(body, held, number, _row(prefix, number, rows[number], held.get(number)))
    sheet = f"{sheet[: data.start()]}<{prefix}sheetData>{body}</{prefix}sheetData>{sheet[data.end() :]}"

    def extent(found: re.Match) -> str:
        area = Area.of(found[2])
        right = max(area.right, *map(max, rows.values()))
        return f"{found[1]}{area._replace(right=right, bottom=max(area.bottom, *rows))}"

    return re.sub(rf'(<{_PREFIX}dimension ref=")([^"]+)', extent, sheet, count=1)


def _row(prefix: str, number: int, cells: Cells, old: re.Match | None) -> str:
    """An empty cell that is there already keeps its format."""
    body = (old and old["body"]) or ""
    held = _numbered("c", body)
    for column in sorted(cells, reverse=True):
        reference, there = f"{_letters(column)}{number}", held.get(column)
        if there and re.search(rf"<{_PREFIX}f\b", there[0]):
            raise ValueError(f"the formula in {reference} is in the way")
        style = "".join(re.findall(r'\ss="\d+"', there["attributes"])) if there else ""
        body = _put(body, held, column, _cell(prefix, f'r="{reference}"{style}', cells[column]))
    attributes = re.sub(r'\s(r|spans)="[^"]*"', "", old["attributes"]) if old else ""
    return f'<{prefix}row r="{number}"{attributes}>{body}</{prefix}row>'


def _cell(prefix: str, attributes: str, value: Any) -> str:
    if isinstance(value, int | float):
        kind, text = ("b", int(value)) if isinstance(value, bool) else ("n", repr(value))
        return f'<{prefix}c {attributes} t="{kind}"><{prefix}v>{text}</{prefix}v></{prefix}c>'
    if re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", str(value)):
        raise ValueError(f"a workbook cannot hold the control character in {value!r}")
    text = f'<{prefix}t xml:space="preserve">{escape(str(value))}</{prefix}t>'
    return f'<{prefix}c {attributes} t="inlineStr"><{prefix}is>{text}</{prefix}is></{prefix}c>'


def _elements(tag: str, xml: str) -> Iterator[re.Match]:
    start = rf"<(?P<prefix>\w+:)?{tag}\b(?P<attributes>[^>]*?)"
    return re.finditer(rf"{start}(?:/>|>(?P<body>.*?)</{_PREFIX}{tag}>)", xml, re.DOTALL)


def _numbered(tag: str, xml: str) -> dict[int, re.Match]:
    """Rows, or the cells of one. An element that does not give its place follows the last."""
    found, number = {}, 0
    for element in _elements(tag, xml):
        place = re.search(r"""\sr=["']([A-Z]*)(\d+)""", element["attributes"])
        number = number + 1 if place is None else _number(place[1]) or int(place[2])
        found[number] = element
    return found


def _put(xml: str, held: Mapping[int, re.Match], number: int, element: str) -> str:
    start = max((other.end() for place, other in held.items() if place < number), default=0)
    start, end = held[number].span() if number in held else (start, start)
    return xml[:start] + element + xml[end:]


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""


def _number(letters: str) -> int:
    return 26 * _number(letters[:-1]) + ord(letters[-1]) - ord("A") + 1 if letters else 0
