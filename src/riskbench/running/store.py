"""Stored runs and measurements: a JSON file each, with what defined it and where it was made.

A run is `results/<profile>/runs/<problem>/<method>-<seed>.json`. Timings and other measurements are under
`measurements/`, and runs that were made again for their times under `timed/runs/`. All have these keys:

- `format` is "riskbo-run", and `version` is 1.
- `specification` is what defined the run: the budget, level, noise and settings, the table behind the problem, and the
  method's `revision`, which is 1 if it is left out.
- `origin` has the commit, the processor, the packages' versions and the seconds taken.
- `rows` has a record for each recommendation or measurement.

A file is written whole when its run ends, and is reused only if its specification matches. A run that differs from the
planned one is a *variation*, whose name ends in "+" and a digest of its specification. A file is replaced only for a
newer revision of the method, or for a changed table.
"""

import hashlib
import json
import platform
import re
import shutil
import subprocess
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from rhokg.settings import Settings
from riskbench.paths import CHECKOUT, write_whole

FORMAT = "riskbo-run"
VERSION = 1
SITTING = "timed"  # the subfolder with runs that were made again, alone, for their times
VARIATION = "+"  # in a file's name, before the digest of a specification that is not the planned one
# The parts of a specification that no reader chooses.
DERIVED = ("revision", "data", "decision", "best", "target")
# Of a table of runs. A row also has the recommendation, with a column for each decision.
COLUMNS = """
    problem method seed initial level noise variation evaluations total seconds true_risk true_limits truly_feasible
    interval_low interval_high confirmed_low confirmed_high risk regret_bound feasible cautions limit_intervals
    best random span gap regret raw_regret width interval_holds regret_holds case score loss
""".split()  # noqa: SIM905
PACKAGES = ("riskbo", "torch", "botorch", "gpytorch", "scipy", "numpy", "numba")
# The format has one list of settings for riskbo's methods and the paper's. The paper's always have these,
PAPERS_OWN = {"adaptive_model": False, "screen": 0, "refine": False, "even_design": False, "explore": False}
# and name these only where they differ from `Settings.paper()`.
OPTIONAL = ("evaluated_only", "exact")


def as_stored(value: Any) -> Any:
    """Settings as a specification has them. Anything else stays as it is."""
    if not isinstance(value, Settings):
        return value.stored() if hasattr(value, "stored") else value
    left_out = [name for name in OPTIONAL if getattr(value, name) == getattr(Settings.paper(), name)]
    return PAPERS_OWN | {name: setting for name, setting in asdict(value).items() if name not in left_out}


def revised(revision: int) -> dict[str, int]:
    """A revision, as a specification has it. One that names none is of the first."""
    return {"revision": revision} if revision > 1 else {}


def save(
    path: Path, specification: dict[str, Any], rows: list[dict[str, Any]], origin: dict[str, Any]
) -> None:
    head = json.dumps(
        {"format": FORMAT, "version": VERSION, "specification": specification, "origin": origin}
    )
    lines = ",\n".join(json.dumps(row, default=str) for row in rows)  # a choice may be a date
    write_whole(path, f'{head[:-1]}, "rows": [\n{lines}\n]}}\n')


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


def agree(one: dict[str, Any], other: dict[str, Any], ignoring: Iterable[str] = ()) -> bool:
    """Whether two specifications are the same once they are stored."""
    blank = dict.fromkeys(ignoring)
    return json.loads(json.dumps(one | blank)) == json.loads(json.dumps(other | blank))


def holds(path: Path, specification: dict[str, Any]) -> bool:
    return path.exists() and agree(read(path)["specification"], specification)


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
    so far. The last row of one of riskbo's methods has its credible interval. If any run was made with
    another budget, level, noise or settings than were planned, the column `variation` tells them apart.

    >>> riskbench.load_runs(riskbench.CHECKOUT / "results/paper").query("problem == 'f6'")["seed"].nunique()
    30
    """
    return runs_in(sorted(Path(folder, "runs").rglob("*.json")), Path(folder, "runs"))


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
        load_runs(Path(folder, SITTING))[[*keys, "seconds"]], "left", keys
    )


@cache
def machine() -> dict[str, Any]:
    info = Path("/proc/cpuinfo")
    cpu = dict(re.findall(r"^(.+?)\s*: (.+)$", info.read_text(), re.MULTILINE)) if info.exists() else {}
    family = f", family {cpu['cpu family']}" if "cpu family" in cpu else ""  # a cloud's names say little
    command = ["git", "-C", str(CHECKOUT), "rev-parse", "--short", "HEAD"]
    commit = shutil.which("git") and subprocess.run(command, capture_output=True, text=True).stdout.strip()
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
        specification = stored["specification"]
        variation = path.stem.partition(VARIATION)[2]
        shared = {
            k: specification[k]
            for k in keys or specification
            if not isinstance(specification.get(k, {}), dict)
        }
        rows += [shared | row | ({"variation": variation} if variation else {}) for row in stored["rows"]]
    if not rows:
        raise FileNotFoundError(f"There is nothing stored in {folder}. Run `make reproduce` first.")
    return pd.DataFrame(rows)
