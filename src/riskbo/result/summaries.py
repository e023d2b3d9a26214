"""From samples of a risk to the figures that a result shows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion, writer

Summary = tuple[float, tuple[float, float]]  # an estimate, and its 95% interval
WIDENING = 1.5  # of the interval of the paper's GP, which takes its kernel and its hyperparameters as known
LIMIT_COLUMNS = ["measure", "lower", "upper", "risk", "low", "high", "probability"]


def summary(samples: np.ndarray) -> Summary:
    """The mean and the central 95%. The mean ignores how far the outer 1% lie: one may be over a cliff of 1e9."""
    lowest, low, high, highest = np.quantile(samples, [0.005, 0.025, 0.975, 0.995]).tolist()
    reach = high - low
    mean = samples.clip(max(lowest, low - reach), min(highest, high + reach)).mean()
    return float(np.clip(mean, low, high)), (low, high)


class Doubt(NamedTuple):
    """Why the evaluations cannot say how large a risk is; and if `below`, nor how small."""

    reason: str
    below: bool = False


class Judgement(NamedTuple):
    """What may be reported of one criterion at one decision. `samples` are of its risk, as a loss.

    Attributes:
        doubt: opens the interval.
        estimate: of the risk, if that is not the samples' mean.
    """

    criterion: Criterion
    samples: np.ndarray
    doubt: Doubt | None = None
    estimate: float | None = None

    @property
    def summary(self) -> Summary:
        """In the user's sign."""
        (risk, (low, high)), (least, most) = summary(self.samples), self.criterion.loss_range
        risk = risk if self.estimate is None else self.estimate
        if self.doubt:
            low, high = (least if self.doubt.below else low), most
        return (risk + 0, (low + 0, high + 0)) if self.criterion.sign > 0 else (0 - risk, (0 - high, 0 - low))

    @property
    def chance_to_hold(self) -> float:
        """Of a limit. NaN if it may hold, but the evaluations cannot show that."""
        chance = float(np.mean(self.samples <= self.criterion.ceiling))
        return np.nan if self.doubt and (chance or self.doubt.below) else chance


def summary_table(summaries: Iterable[Summary]) -> pd.DataFrame:
    return pd.DataFrame([(risk, *interval) for risk, interval in summaries], columns=["risk", "low", "high"])


def chance_to_hold(samples: np.ndarray, limits: Sequence[Criterion]) -> float:
    """That all limits hold together, from samples of each one's risk."""
    return float(np.prod([np.mean(risks <= limit.ceiling) for risks, limit in zip(samples, limits)]))


def limit_table(limits: Sequence[Judgement]) -> pd.DataFrame:
    rows = []
    for judged in limits:
        limit, (risk, interval) = judged.criterion, judged.summary
        ends = (np.nan, limit.bound) if limit.sign > 0 else (-limit.bound, np.nan)
        rows.append((str(limit.risk), *ends, risk, *interval, judged.chance_to_hold))
    return pd.DataFrame(
        rows, pd.Index([each.criterion.output for each in limits], name="output"), LIMIT_COLUMNS
    )


def joint_chance(limits: pd.DataFrame) -> float:
    """That all limits of a `limit_table` hold together. One that cannot be shown counts as broken."""
    return float(limits["probability"].fillna(0).prod())


def verdict(probability: float) -> str:
    return "cannot be shown to hold" if np.isnan(probability) else f"holds with probability {probability:.0%}"


def limit_rows(limits: pd.DataFrame, units: Mapping[str, str] | None = None) -> list[tuple[str, str]]:
    rows = []
    for row in limits.itertuples():
        written = writer(row.measure, (units or {}).get(str(row.Index), ""))
        risk, low, high = (written(value, row.high - row.low) for value in (row.risk, row.low, row.high))
        demand = f"at least {written(row.lower)}" if np.isnan(row.upper) else f"at most {written(row.upper)}"
        rows.append(
            (f"{row.Index}, {row.measure}", f"{risk} ({low} to {high}); {demand} {verdict(row.probability)}")
        )
    return rows
