"""Measurements that now stand in their notebooks."""

from dataclasses import replace

import pandas as pd
from scipy import stats

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.measuring.demands import CASES
from riskbench.measuring.snapshot import Snapshot
from riskbench.running.profiles import BUDGETS
from riskbo.settings import Settings

SIZES = {"n": (50, 120, 400, 1500), "L": (10, 40, 130, 400), "d": (2, 4, 10, 20)}
ILLUSTRATED = 6  # the evaluations behind the paper's Figure 1


def time_scales(problem: str, method: str, settings: Settings, seed: int) -> list[Row]:
    """The first proposal after the initial design, with the inner problems solved every step or every ten."""
    snapshot, periods = Snapshot(benchmarks.load(problem), BUDGETS[problem].initial, seed), (1, 10)
    points, seconds = zip(*(snapshot.propose(method, replace(settings, period=period)) for period in periods))
    scores = snapshot.score(method, settings, list(points))
    return [{"period": period, "seconds": s, "score": v} for period, s, v in zip(periods, seconds, scores)]


def acquisition_grid(snapshot: Snapshot, settings: Settings, size: int) -> pd.DataFrame:
    return snapshot.grid(settings, size)


def likeness(grid: pd.DataFrame) -> Row:
    """The rank correlation of the two, and the share of rhoKG's greatest value that rhoKG-apx's choice gets."""
    return {
        "correlation": stats.spearmanr(grid["rhokg"], grid["rhokg-apx"]).statistic,
        "value_kept": grid["rhokg"][grid["rhokg-apx"].idxmax()] / grid["rhokg"].max(),
    }


def resemblance(settings: Settings, seed: int) -> list[Row]:
    return [likeness(acquisition_grid(Snapshot(benchmarks.load("branin"), ILLUSTRATED, seed), settings, 21))]


def ratios(table: pd.DataFrame) -> pd.Series:
    """Each case's time over that of the case that it is set against: the median over seeds."""
    seconds = table.pivot(index="seed", columns="case", values="seconds")
    bases = {
        case: "100 scenarios" if "scenarios" in case else "level 0.9" for case in CASES if case in seconds
    }
    return pd.Series(
        {f"{a}, over {b}": (seconds[a] / seconds[b]).median() for a, b in bases.items() if a != b}
    )
