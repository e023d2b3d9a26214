"""The measured numbers in the README and the manual, which the summary notebooks compute from the stored runs.

A notebook gives each to `Report.quote` under a name. A page holds it as <!--name-->number<!--/-->. `make figures`
writes them all again, and a test fails if any is out of date.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from riskbench.paths import BENCHMARK, CHECKOUT, FIELD, PAPER


def refreshed_pages() -> Iterator[tuple[Path, str]]:
    """Each page, and its text with the numbers that were last quoted from the stored runs."""
    files = {path.name: path for folder in (PAPER, FIELD, BENCHMARK) for path in folder.glob("quoted/*")}

    def quoted(match: re.Match) -> str:
        return f"<!--{match[1]}-->{files[match[1]].read_text(encoding='utf-8')}<!--/-->"

    for page in (CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))):
        yield page, re.sub(r"(?s)<!--(\w+)-->.*?<!--/-->", quoted, page.read_text(encoding="utf-8"))


def markdown(table: pd.DataFrame) -> str:
    rows = [["", *table.columns], ["---"] * (1 + table.shape[1]), *table.itertuples()]
    return "\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in rows) + "\n"
