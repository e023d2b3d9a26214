"""`riskbo.experiments.running.reliability_runs`."""

from collections.abc import Sequence
from typing import Any

from riskbench import benchmarks
from riskbench.benchmarks.reliability import DESIGNS as DESIGNS
from riskbench.benchmarks.reliability import Design, scaled_by_best
from riskbench.benchmarks.task import Row
from riskbo import Settings
from riskbo._compat.bench.adapting import rows_of

CHECKPOINTS = (12, 15, 18, 20, 25, 30, 40, 50, 60, 80, 100)
NEAR, MOST_CALLS, REVISION = 0.01, 20_000, 2


def load(problem: str) -> Design:
    return benchmarks.load(f"design-{problem}")


def truth(problem: str, seed: int) -> list[Row]:
    return [{"best": load(problem).best()}]


def default_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    design = load(problem)
    initial = Settings().initial_size(design.problem)
    earlier = [total for total in CHECKPOINTS if initial < total < design.budget and not design.is_yield]
    return _rows(problem, "default", best[problem], seed, [*earlier, design.budget], audit=0)


def second_release_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    return _rows(problem, "tolerances-by-hand", best[problem], seed, CHECKPOINTS, until=NEAR)


def openturns_run(problem: str, best: dict[str, float], seed: int) -> list[Row]:
    return _rows(problem, "openturns", best[problem], seed, (MOST_CALLS,), until=NEAR)


def _rows(
    problem: str, method: str, best: float, seed: int, budgets: Sequence[int], **options: Any
) -> list[Row]:
    is_yield, rows = load(problem).is_yield, []
    ends = scaled_by_best(best, is_yield)
    for new in rows_of(f"design-{problem}", method, seed, budgets, yardstick=ends, **options):
        over, safe = (new["true_risk"] - best) / (ends["random"] - best), new.get("truly_feasible", True)
        row = {"total": new["total"], "chances": new.get("true_limits", [1 - new["true_risk"]]), "over": over}
        row |= {"safe": safe, "arrived": safe and over <= NEAR and not is_yield}
        if "feasible" in new:
            intervals = [(1 - new["high"], 1 - new["low"])] if is_yield else new["limit_intervals"]
            row |= {"intervals": intervals, "marked": new["feasible"]}
        rows.append(row)
    return rows
