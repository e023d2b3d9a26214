"""Reading the rows of a CSV file, whatever its encoding and delimiter."""

import csv
import io
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from riskbo.problem.tables.encoding import decode
from riskbo.problem.tables.layout import HEAD, Rows, find_header, numbered
from riskbo.utils.checks import MAX_FILE_BYTES

DELIMITERS = "\t;,|"  # of two that are in a header, the earlier is less likely to be part of a name


def csv_rows(path: Path, expected: Sequence[str]) -> tuple[Rows, str]:
    """The rows of a file, and its delimiter. `expected` names some of its headers."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep fewer rows or columns."
        )
    text, _ = decode(path.read_bytes(), path)
    if "\0" in text:
        raise ValueError(f"{path} is not a text file, or is damaged. Save it as CSV, in UTF-8.")
    # These are a byte-order mark, and the end of a file as old Windows programs write it.
    file = io.StringIO(text.replace("\ufeff", "").replace("\x1a", ""), newline="")
    delimiter = _delimiter(list(islice(file, HEAD)), expected, path)
    file.seek(0)
    try:
        return numbered(csv.reader(file, delimiter=delimiter, skipinitialspace=True, strict=True)), delimiter
    except csv.Error as error:
        raise ValueError(f"{path} is not a readable CSV file ({error}). Check its quotes.") from None


def _delimiter(lines: list[str], expected: Sequence[str], path: Path) -> str:
    """The sniffer sees only the header, since titles, notes and decimal commas mislead it."""
    pieces = numbered(re.split(f"[{DELIMITERS}]", line.replace('"', "")) for line in lines)
    header, _ = find_header(pieces, expected, path)
    sniffer = csv.Sniffer()
    sniffer.preferred = list(DELIMITERS)
    try:
        return sniffer.sniff(lines[header - 1].strip("\r\n"), DELIMITERS).delimiter
    except csv.Error:  # there is one column
        return DELIMITERS[-1]
