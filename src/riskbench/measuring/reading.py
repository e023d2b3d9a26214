"""What reading a large CSV file of scenarios costs, beside pandas. Each reader has its own process, for a true peak."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import riskbo as rb
from riskbench.measuring.memory import in_own_process, peak_bytes

COLUMNS, DISTINCT_DAYS = 12, 3650


def reading(megabytes: int, seed: int) -> list[dict]:
    """The file has a column of dates, and twelve of numbers with all their digits."""
    rng, rows = np.random.default_rng(seed), []
    count = megabytes * 10**6 // (11 + 19.6 * COLUMNS)
    days = pd.date_range("2020", periods=DISTINCT_DAYS).astype(str)
    table = pd.DataFrame(rng.normal(size=(int(count), COLUMNS))).add_prefix("load_")
    with tempfile.TemporaryDirectory() as folder:
        table.assign(day=rng.choice(days, len(table))).to_csv(path := Path(folder, "table.csv"), index=False)
        for reader in ("riskbo", "pandas"):
            found = in_own_process(_read, reader, path)
            rows.append({"reader": reader, "file megabytes": path.stat().st_size / 1e6} | found)
    return rows


def _read(reader: str, path: Path) -> dict:
    read, started = {"riskbo": rb.Scenarios.from_csv, "pandas": pd.read_csv}[reader], time.process_time()
    read(path)
    return {"seconds": time.process_time() - started, "gigabytes": peak_bytes() / 1e9}
