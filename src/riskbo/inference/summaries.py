"""From samples of a risk to the figures that a result shows."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion, writer
from riskbo.problem.definition import Problem

Summary = tuple[float, tuple[float, float]]  # an estimate, and its 95% interval
WIDENING = 1.5  # of the interval of the paper's GP, which takes its kernel and its hyperparameters as known
LIMIT_COLUMNS = ["measure", "lower", "upper", "risk", "low", "high", "probability"]


def summary(samples: np.ndarray) -> Summary:
    """The mean and the central 95%. The mean ignores how far the outer 1% lie: one may be over a cliff of 1e9."""
    lowest, low, high, highest = np.quantile(samples, [0.005, 0.025, 0.975, 0.995]).tolist()
    reach = high - low
    mean = samples.clip(max(lowest, low - reach), min(highest, high + reach)).mean()
    return float(np.clip(mean, low, high)), (low, high)


def summary_table(summaries: Iterable[Summary]) -> pd.DataFrame:
    return pd.DataFrame([(risk, *interval) for risk, interval in summaries], columns=["risk", "low", "high"])


def chance_to_hold(samples: np.ndarray, limits: Sequence[Criterion]) -> float:
    """That all limits hold together, from samples of each one's risk."""
    return float(np.prod([np.mean(risks <= limit.ceiling) for risks, limit in zip(samples, limits)]))


def limit_table(problem: Problem, samples: list[np.ndarray], estimates: Sequence[float] = ()) -> pd.DataFrame:
    """From samples of each limit's risk, as a loss; and its estimate, if that is not their mean."""
    rows, limits = [], problem.criteria[1:]
    for place, (limit, losses) in enumerate(zip(limits, samples)):
        risk, interval = summary(limit.sign * losses + 0.0)
        risk = limit.sign * estimates[place] if estimates else risk
        ends = (np.nan, limit.bound) if limit.sign > 0 else (-limit.bound, np.nan)
        rows.append((str(limit.risk), *ends, risk, *interval, np.mean(losses <= limit.ceiling)))
    return pd.DataFrame(rows, pd.Index([limit.output for limit in limits], name="output"), LIMIT_COLUMNS)


def joint_chance(limits: pd.DataFrame) -> float:
    """That all limits of a `limit_table` hold together."""
    return float(limits["probability"].prod())


def limit_rows(limits: pd.DataFrame) -> list[tuple[str, str]]:
    rows = []
    for row in limits.itertuples():
        written = writer(row.measure)
        risk, low, high = (written(value, row.high - row.low) for value in (row.risk, row.low, row.high))
        demand = f"at least {written(row.lower)}" if np.isnan(row.upper) else f"at most {written(row.upper)}"
        rows.append(
            (
                f"{row.Index}, {row.measure}",
                f"{risk} ({low} to {high}); {demand} with probability {row.probability:.0%}",
            )
        )
    return rows
