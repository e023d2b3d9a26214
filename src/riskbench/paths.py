"""Finding the checkout and its stored tables, and writing a file in one step."""

import hashlib
import os
from pathlib import Path

import pandas as pd

CHECKOUT = Path(__file__).resolve().parents[2]
PAPER = CHECKOUT / "results" / "paper"
FIELD = CHECKOUT / "results" / "field"
BENCHMARK = CHECKOUT / "results" / "benchmark"


def data_path(name: str) -> Path:
    """The copy inside an installed wheel, or else the checkout's."""
    packaged = Path(__file__).parent / "data" / name
    return packaged if packaged.exists() else CHECKOUT / "data" / name


def fingerprint(table: pd.DataFrame) -> str:
    """A short hash of a table's numbers."""
    return hashlib.sha256(table.select_dtypes("number").to_numpy(float).round(6).tobytes()).hexdigest()[:12]


def write_whole(path: Path, text: str) -> None:
    """An interruption leaves the old file or the new one, and never a part."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.partial")
    unfinished.write_text(text, encoding="utf-8")
    unfinished.replace(path)
