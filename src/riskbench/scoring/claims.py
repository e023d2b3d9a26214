"""Judging one of the paper's claims by one rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

LEAST_SEEDS, RESAMPLES = 5, 400


@dataclass(frozen=True)
class Claim:
    """`figure(*tables)` should be `side` ("under" or "over") the `threshold`. Each table has a row for a seed.

    Resampling the seeds gives the figure a 95% interval. `judge` calls the `claim` *reproduced* in this `case` if
    all of that is on the right side, and *not reproduced* if all is on the wrong one. Otherwise, or with fewer than
    five seeds, it is *inconclusive*. `measure` says in words what the figure is.

    A `censored` figure is infinite when a run ended too early to tell, which refutes nothing.
    `with_design` is a share of the budget again, with the initial design counted on both sides.

    >>> gaps = pd.DataFrame({"gap": [1, 2, 3, 2, 1]})
    >>> riskbench.Claim("It is small", "toy", "mean", "under", 5, np.mean, [gaps]).judge()["verdict"]
    'reproduced'
    """

    claim: str
    case: str
    measure: str
    side: str
    threshold: float
    figure: Callable[..., float]
    tables: Sequence[pd.DataFrame]
    censored: bool = False
    with_design: float = np.nan

    def judge(self) -> dict[str, object]:
        rng, seeds = np.random.default_rng(0), min(map(len, self.tables))
        draws = [
            self.figure(*(table.take(rng.integers(len(table), size=len(table))) for table in self.tables))
            for _ in range(RESAMPLES if seeds > 1 else 0)
        ]
        low, high = np.quantile(draws, [0.025, 0.975], method="inverted_cdf") if draws else (np.nan, np.nan)
        under, over = high < self.threshold, low > self.threshold
        right, wrong = (under, over) if self.side == "under" else (over, under)
        decided = seeds >= LEAST_SEEDS and (right or (wrong and not self.censored))
        return {
            "claim": self.claim,
            "case": self.case,
            "measure": self.measure,
            "rule": f"{self.side} {self.threshold:g}",
            "figure": self.figure(*self.tables),
            "low": low,
            "high": high,
            "seeds": seeds,
            "verdict": ("reproduced" if right else "not reproduced") if decided else "inconclusive",
            "with_design": self.with_design,
        }

    @staticmethod
    def counts(table: pd.DataFrame) -> pd.DataFrame:
        """How many cases of each claim got each verdict."""
        counts = pd.crosstab(table["claim"], table["verdict"]).rename_axis(index=None, columns=None)
        return counts.reindex(
            table["claim"].unique(), columns=["reproduced", "not reproduced", "inconclusive"], fill_value=0
        )
