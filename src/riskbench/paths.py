"""Finding the checkout and the stored tables."""

import hashlib
from pathlib import Path

import pandas as pd

CHECKOUT = Path(__file__).parents[2]
FIELD = CHECKOUT / "results" / "field"


def data_path(name: str) -> Path:
    """The copy inside an installed wheel, or else the checkout's."""
    packaged = Path(__file__).parent / "data" / name
    return packaged if packaged.exists() else CHECKOUT / "data" / name


def fingerprint(table: pd.DataFrame) -> str:
    """A short hash of a table's numbers."""
    return hashlib.sha256(table.select_dtypes("number").to_numpy(float).round(6).tobytes()).hexdigest()[:12]
