"""Stored runs and measurements: a JSON file each, with what defined it and where it was made."""

import json
import platform
import re
import subprocess
from collections import Counter
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo.support.files import CHECKOUT, write_atomically

FORMAT, VERSION = "riskbo-run", 1
SITTING = "timed"  # the subfolder with runs that were made again, alone, for their times
PACKAGES = ("riskbo", "torch", "botorch", "gpytorch", "scipy", "numpy", "numba")


def save(
    path: Path, specification: dict[str, Any], rows: list[dict[str, Any]], origin: dict[str, Any]
) -> None:
    head = json.dumps(
        {"format": FORMAT, "version": VERSION, "specification": specification, "origin": origin}
    )
    write_atomically(path, f'{head[:-1]}, "rows": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]}\n")


def read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_text())
        known = stored["format"] == FORMAT and stored.keys() >= {"version", "specification", "rows"}
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise ValueError(f"{path} is not a stored run, or is damaged. Delete it, and it will be run again.")
    if stored["version"] > VERSION:
        raise ValueError(f"{path} has the newer format version {stored['version']}. Upgrade riskbo.")
    return stored


def holds(path: Path, specification: dict[str, Any]) -> bool:
    return path.exists() and read(path)["specification"] == json.loads(json.dumps(specification))


def load_runs(folder: str | Path) -> pd.DataFrame:
    """One row for each recommendation of each run under `folder`, such as "results/paper".

    `evaluations` come after the initial design, and `total` includes it. `seconds` is the method's own time
    so far. A run's last row has the credible interval, where its method gives one.
    """
    runs = _load(Path(folder, "runs"), ("problem", "method", "seed", "initial"))
    runs.insert(5, "total", runs["initial"] + runs["evaluations"])
    return runs


def with_quiet_times(runs: pd.DataFrame, folder: str | Path) -> pd.DataFrame:
    """`runs`, with the `seconds` of the folder's timed sitting alone, if it has had one."""
    if not any(Path(folder, SITTING).glob("runs/*/*.json")):
        return runs
    keys = ["problem", "method", "seed", "evaluations"]
    return runs.drop(columns="seconds").merge(
        load_runs(Path(folder, SITTING))[[*keys, "seconds"]], "left", keys
    )


def load_measurements(folder: str | Path, experiment: str) -> pd.DataFrame:
    """The rows of one further experiment, each beside the arguments that made it."""
    return _load(Path(folder, "measurements", experiment), None)


def core_hours(folder: str | Path) -> float:
    """The processor time that everything under `folder` took, F and scoring included."""
    return sum(read(path)["origin"]["seconds"] for path in Path(folder).glob("*/*/*.json")) / 3600


def processors(folder: str | Path) -> Counter[str]:
    """How many of the runs under `folder` each kind of processor made."""
    return Counter(read(path)["origin"]["cpu"] for path in sorted(Path(folder).glob("runs/*/*.json")))


@cache
def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    cpu = dict(re.findall(r"^(.+?)\s*: (.+)$", info.read_text(), re.MULTILINE)) if info.exists() else {}
    family = f", family {cpu['cpu family']}" if "cpu family" in cpu else ""  # a cloud's names say little
    try:
        command = ["git", "-C", str(CHECKOUT), "rev-parse", "--short", "HEAD"]
        commit = subprocess.run(command, capture_output=True, text=True).stdout.strip()
    except OSError:
        commit = ""
    return {
        "commit": commit or "unknown",
        "cpu": cpu.get("model name", platform.processor() or platform.machine()) + family,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in PACKAGES},
    }


def _load(folder: Path, keys: tuple[str, ...] | None) -> pd.DataFrame:
    rows = []
    for stored in map(read, sorted(folder.rglob("*.json"))):
        specification = stored["specification"]
        shared = {
            k: specification[k] for k in keys or specification if not isinstance(specification[k], dict)
        }
        rows += [shared | row for row in stored["rows"]]
    if not rows:
        raise FileNotFoundError(f"There is nothing stored in {folder}. Run `make reproduce` first.")
    return pd.DataFrame(rows)
