"""Stored runs and measurements: a JSON file each, with what defined it and where it was made."""

import hashlib
import json
import platform
import re
import subprocess
from collections.abc import Iterable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from riskbench.paths import CHECKOUT
from riskbo.support.durable import write_atomically

FORMAT, VERSION = "riskbo-run", 1
SITTING = "timed"  # the subfolder with runs that were made again, alone, for their times
VARIATION = "+"  # in a file's name, before the digest of a specification that is not the planned one
DERIVED = (
    "revision",
    "data",
    "decision",
    "best",
    "target",
)  # the parts of a specification that no reader chooses
# Of a table of runs. A row also has the recommendation, with a column for each decision.
COLUMNS = (
    *(
        "problem",
        "method",
        "seed",
        "initial",
        "level",
        "noise",
        "variation",
        "evaluations",
        "total",
        "seconds",
    ),
    *(
        "true_risk",
        "true_limits",
        "truly_feasible",
        "interval_low",
        "interval_high",
        "confirmed_low",
        "confirmed_high",
    ),
    *("risk", "regret_bound", "feasible", "cautions", "limit_intervals", "settled"),
    *("best", "random", "span", "gap", "regret", "raw_regret", "width", "interval_holds", "regret_holds"),
)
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


def digest(specification: dict[str, Any]) -> str:
    """Of what a reader chooses. The rest follows from our code, or from other stored results."""
    chosen = {name: value for name, value in specification.items() if name not in DERIVED}
    return hashlib.sha256(json.dumps(chosen, sort_keys=True).encode()).hexdigest()[:8]


def place_for(usual: Path, specification: dict[str, Any]) -> Path:
    """`usual`, unless that holds other work that is not out of date. So nothing is ever lost by being replaced."""
    held = read(usual)["specification"] if usual.exists() else specification
    if digest(held) == digest(specification) or held.get("revision", 1) < specification.get("revision", 1):
        return usual
    return usual.with_stem(f"{usual.stem}{VARIATION}{digest(specification)}")


def planned(folder: Path) -> list[Path]:
    """The files under `folder` that are no reader's variation."""
    return [path for path in sorted(folder.rglob("*.json")) if VARIATION not in path.stem]


def load_runs(folder: str | Path) -> pd.DataFrame:
    """One row for each recommendation of each run under `folder`, such as "results/paper".

    `evaluations` come after the initial design, and `total` includes it. `seconds` is the method's own time
    so far. A run's last row has the credible interval, where its method gives one. If any run was made with
    another budget, level, noise or settings than were planned, the column `variation` tells them apart.

    >>> riskbench.load_runs(riskbench.CHECKOUT / "results/paper").query("problem == 'f6'")["seed"].nunique()
    30
    """
    return runs_in(sorted(Path(folder, "runs").rglob("*.json")), Path(folder, "runs"))


def planned_runs(folder: str | Path) -> pd.DataFrame:
    """As `load_runs`, without any variation. The summary's figures and the verdicts rest on these."""
    return runs_in(planned(Path(folder, "runs")), Path(folder, "runs"))


def runs_in(paths: Iterable[Path], folder: Path) -> pd.DataFrame:
    runs = rows_in(paths, folder, ("problem", "method", "seed", "initial", "level", "noise"))
    runs.insert(5, "total", runs["initial"] + runs["evaluations"])
    return runs


def with_quiet_times(runs: pd.DataFrame, folder: str | Path) -> pd.DataFrame:
    """`runs`, with the `seconds` of the folder's timed sitting alone, if it has had one."""
    if not any(Path(folder, SITTING).glob("runs/*/*.json")):
        return runs
    keys = ["problem", "method", "seed", "evaluations"]
    return runs.drop(columns="seconds").merge(
        planned_runs(Path(folder, SITTING))[[*keys, "seconds"]], "left", keys
    )


def load_measurements(folder: str | Path, experiment: str) -> pd.DataFrame:
    """The rows of one further experiment, each beside the arguments that made it."""
    folder = Path(folder, "measurements", experiment)
    return rows_in(planned(folder), folder)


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


def rows_in(paths: Iterable[Path], folder: Path, keys: tuple[str, ...] | None = None) -> pd.DataFrame:
    """Each file's rows, beside those `keys` of its specification that it has; None takes all that are not dicts."""
    rows = []
    for path in paths:
        stored = read(path)
        specification, variation = stored["specification"], path.stem.partition(VARIATION)[2]
        shared = {
            k: specification[k]
            for k in keys or specification
            if not isinstance(specification.get(k, {}), dict)
        }
        rows += [shared | row | ({"variation": variation} if variation else {}) for row in stored["rows"]]
    if not rows:
        raise FileNotFoundError(f"There is nothing stored in {folder}. Run `make reproduce` first.")
    return pd.DataFrame(rows)
