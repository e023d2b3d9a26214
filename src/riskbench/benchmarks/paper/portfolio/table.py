"""The table of back-tests: where it lives, and the fixed sequence of points that it follows."""

from pathlib import Path

import pandas as pd
from scipy.stats import qmc

from riskbench.paths import data_path

BOUNDS = {
    "risk_aversion": (0.1, 1000.0),
    "trade_aversion": (5.5, 8.0),
    "hold_multiplier": (0.1, 100.0),
    "spread": (1e-4, 1e-2),
    "borrow_cost": (1e-4, 1e-3),
}
PAPER_ROWS = 3000
COLUMNS = ["row", *BOUNDS, "return", "status"]


def design() -> pd.DataFrame:
    """The parameters of every row that the table will ever hold: Sobol points, uniform in the box."""
    unit = qmc.Sobol(len(BOUNDS), rng=0).random_base2(12)[:PAPER_ROWS]
    points = pd.DataFrame(qmc.scale(unit, *zip(*BOUNDS.values())), columns=list(BOUNDS))
    return points.map(lambda value: float(f"{value:.6g}")).rename_axis("row")


def read_table(path: str | Path | None = None) -> pd.DataFrame:
    """All stored rows, by row number. A failed back-test has a reason as its status and no return."""
    return pd.read_csv(path or data_path("backtests.csv"), index_col="row")
