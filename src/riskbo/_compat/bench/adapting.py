"""From the rows of the one runner to those that each earlier runner gave."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.running.methods import METHODS
from riskbench.running.suite import Suite
from riskbo._compat.bench.rivals import RIVALS

RENAMED = {"interval_low": "low", "interval_high": "high", "regret_bound": "regret", "settled": "arrived"}


def rows_of(
    problem: str,
    method: str,
    seed: int,
    budgets: Sequence[int],
    *,
    audit: int | None = None,
    until: float | None = None,
    yardstick: Row | None = None,
    **changes: Any,
) -> list[Row]:
    if method in RIVALS:
        METHODS[method] = RIVALS[method]
    run = Suite([problem], [method], budgets, [seed], audit=audit, until=until).run_of(
        problem, method, seed, yardstick
    )
    names, rows = list(benchmarks.load(problem).problem.decisions), []
    for row in replace(run, **changes)():
        decision = {name: row.pop(name) for name in names if name in row}
        total = {"total": run.initial + row.pop("evaluations"), "decision": decision}
        rows.append(
            total | {RENAMED.get(name, name): value for name, value in row.items() if name != "seconds"}
        )
    return rows
