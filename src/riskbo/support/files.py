"""Finding the stored tables, and writing a file so that a crash leaves either all of it or none."""

import hashlib
import os
from pathlib import Path

import pandas as pd

CHECKOUT = Path(__file__).parents[3]


def data_path(name: str) -> Path:
    """The copy inside an installed wheel, or else the checkout's."""
    packaged = Path(__file__).parents[1] / "data" / name
    return packaged if packaged.exists() else CHECKOUT / "data" / name


def fingerprint(table: pd.DataFrame) -> str:
    """A short hash of a table's numbers."""
    return hashlib.sha256(table.select_dtypes("number").to_numpy(float).round(6).tobytes()).hexdigest()[:12]


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder if needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if os.name == "posix":  # the new name is durable only once its folder is synced
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
