"""`riskbo.experiments.judging.reliability_scores`, which reads what `reliability_runs` stores."""

from pathlib import Path

import numpy as np
import pandas as pd

from riskbench.running.store import load_measurements

KINDS = {
    "default": "designs",
    "tolerances by hand": "designs-second-release",
    "OpenTURNS": "designs-openturns",
}
NEGLIGIBLE = 1e-6  # plain sampling cannot tell a smaller chance from none


def answers(folder: str | Path) -> pd.DataFrame:
    """By design: how far the final answers are from the best, and how many are safe and have intervals that hold."""
    last = load_measurements(folder, KINDS["default"]).dropna(subset="intervals")
    held = [
        all(
            low <= chance <= high or max(high, chance) < NEGLIGIBLE
            for chance, (low, high) in zip(chances, intervals)
        )
        for chances, intervals in zip(last["chances"], last["intervals"])
    ]
    designs = last.assign(held=held).groupby("problem")
    columns = {
        "runs": designs.size(),
        "evaluations": designs["total"].max(),
        "median distance from the best (%)": 100 * designs["over"].median(),
        "safe": designs["safe"].sum(),
        "intervals hold": designs["held"].sum(),
    }
    return pd.DataFrame(columns)


def cost_after(folder: str | Path, problem: str, total: int) -> float:
    """The median share by which the recommendation costs more than the best."""
    runs = load_measurements(folder, KINDS["default"])
    return float(runs.loc[(runs["problem"] == problem) & (runs["total"] == total), "over"].median())


def arrivals(folder: str | Path) -> pd.DataFrame:
    """The median evaluations until a safe decision within 1% of the best cost. A run that never is counts with all."""
    columns = {}
    for method, kind in KINDS.items():
        runs = load_measurements(folder, kind).query("problem != 'filter-yield'")
        keys = [runs["problem"], runs["seed"]]
        arrived = runs["total"].where(runs["arrived"]).groupby(keys).min()
        columns[method] = arrived.fillna(runs["total"].groupby(keys).max()).groupby("problem").median()
        columns[f"{method}, share that arrived"] = arrived.notna().groupby("problem").mean()
    table = pd.DataFrame(columns)
    table.loc["geometric mean"] = np.exp(np.log(table[list(KINDS)]).mean())
    return table
