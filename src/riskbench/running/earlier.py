"""Runs that were stored before there was one runner, read as that runner would have written them.

They lie under `measurements/`, in a folder for each kind of experiment, and each kind had columns of its own.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from riskbench.benchmarks import GENERATED
from riskbench.benchmarks.reliability import scaled_by_best
from riskbench.benchmarks.task import Row
from riskbench.running import store

_RENAMED = {"low": "interval_low", "high": "interval_high", "regret": "regret_bound", "arrived": "settled"}
_METHODS = {  # of each kind, where its files name none
    **dict.fromkeys(("default", "search", "stated", "designs"), "default"),
    "stopping": "stopping",
    "released-formulas": "released",
    "designs-second-release": "tolerances-by-hand",
    "designs-openturns": "openturns",
}
# These held one number for our run and one for the peer's: the problem, and each one's method and evaluations.
_PAIRS = {
    "whole-table": (None, ("default", 40), ("gp-on-the-risk", 40)),
    "frontier": (None, ("default", 80), ("separate-studies", 200)),
    "observed": ("coating", ("default", 50), ("random-experiments", 50)),
    "amended": ("coating-in-a-chamber", ("amended", None), ("default", None)),
}
_OF_DESIGNS = 2  # was added to the default's revision


class EarlierRun(NamedTuple):
    problem: str
    method: str
    seed: int
    revision: int
    rows: list[Row]  # some hold their own yardstick, `best` and `random`


def earlier_runs(folder: str | Path) -> Iterator[EarlierRun]:
    for kind in ("rivals", "ablation", "variants", "calibration", *_METHODS, *_PAIRS):
        for path in store.planned(Path(folder, "measurements", kind)):
            stored = store.read(path)
            yield from _upgraded(kind, stored["specification"], stored["rows"])


def earlier_yardsticks(folder: str | Path) -> dict[str, Row]:
    """Of the designs, some of which take minutes to find."""
    files = map(store.read, store.planned(Path(folder, "measurements", "design-truth")))
    bests = {stored["specification"]["problem"]: stored["rows"][0]["best"] for stored in files}
    return {f"design-{name}": scaled_by_best(best, name == "filter-yield") for name, best in bests.items()}


def _upgraded(kind: str, specification: Row, rows: list[Row]) -> Iterator[EarlierRun]:
    problem, seed, revision = (
        specification.get("problem", ""),
        specification["seed"],
        specification.get("revision", 1),
    )
    method: str = specification.get("method", "stated")
    method = _METHODS.get(kind, method) if method == "stated" else method
    if kind in _PAIRS:
        named, *sides = _PAIRS[kind]
        for (method, total), number in zip(sides, (rows[0]["ours"], rows[0]["peer"])):
            ends = {"best": 1.0, "random": 0.0} if kind == "frontier" else {"best": 0.0, "random": 1.0}
            row = {"total": total, "true_risk": number} if total else {"total": number}
            yield EarlierRun(named or problem, method, seed, revision, [row | ends])
    elif kind == "calibration":
        for row in rows:
            yield EarlierRun(
                f"{GENERATED}{row['number']}", method, row["number"], revision, [_generated(row)]
            )
    elif kind.startswith("designs"):
        rows = [_design(row, specification["best"][problem], problem == "filter-yield") for row in rows]
        yield EarlierRun(f"design-{problem}", method, seed, max(revision - _OF_DESIGNS, 1), rows)
    else:
        yield EarlierRun(problem, method, seed, revision, [_renamed(row) for row in rows])


def _renamed(row: Row) -> Row:
    names = _RENAMED | ({"marked": "feasible", "feasible": "truly_feasible"} if "marked" in row else {})
    return {names.get(name, name): value for name, value in row.items() if name != "decision"} | row.get(
        "decision", {}
    )


def _generated(row: Row) -> Row:
    kept = {
        name: value for name, value in row.items() if name not in ("number", "span", "measure", "formulas")
    }
    if not kept.pop("limits"):
        del kept["truly_feasible"]
    return _renamed(kept) | {"random": row["best"] + row["span"]}


def _design(row: Row, best: float, is_yield: bool) -> Row:
    new = {"total": row["total"], "feasible": row.get("marked")} | scaled_by_best(best, is_yield)
    if not is_yield:
        new |= {
            "true_limits": row["chances"],
            "truly_feasible": row["safe"],
            "limit_intervals": row.get("intervals"),
        }
        return new | {"true_risk": (1 + row["over"]) * best}
    ((low, high),) = row["intervals"]
    return new | {"true_risk": 1 - row["chances"][0], "interval_low": 1 - high, "interval_high": 1 - low}
