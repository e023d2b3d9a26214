"""What reading a large CSV file of scenarios costs, beside pandas. Each reader has its own process, for a true peak."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import riskbo as rb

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
            command = [sys.executable, "-m", __spec__.name, reader, str(path)]
            found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            rows.append({"reader": reader, "file megabytes": path.stat().st_size / 1e6} | found)
    return rows


def peak_bytes() -> int:
    if sys.platform == "linux":  # there ru_maxrss may be inherited from the parent
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    read, started = {"riskbo": rb.Scenarios.from_csv, "pandas": pd.read_csv}[sys.argv[1]], time.process_time()
    read(sys.argv[2])
    print(json.dumps({"seconds": time.process_time() - started, "gigabytes": peak_bytes() / 1e9}))
