"""From samples of a risk to the numbers that are reported. Every such number passes through `summarise`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.criteria import Criterion
from riskbo.problem.risk import Mean


class Unsupported(NamedTuple):
    """Why the evaluations cannot say how large a risk is; and if `below`, nor how small."""

    reason: str
    below: bool = False


class Summary(NamedTuple):
    """A risk and its 95% interval in the user's sign. `probability` is that a limit holds: NaN if none can be shown."""

    risk: float
    low: float
    high: float
    probability: float


def summarise(
    criterion: Criterion,
    samples: np.ndarray,
    unsupported: Unsupported | None = None,
    estimate: float | None = None,
) -> Summary:
    """Of samples of a risk, as a loss. Without support, the interval is open.

    The risk is the `estimate`, or else the mean. That ignores how far the outer 1% lie: one may be over a cliff of 1e9.
    """
    lowest, low, high, highest = np.quantile(samples, [0.005, 0.025, 0.975, 0.995])
    if estimate is None:
        reach = high - low
        estimate = samples.clip(max(lowest, low - reach), min(highest, high + reach)).mean().clip(low, high)
    probability = float(np.mean(samples <= criterion.ceiling))
    if unsupported:
        high = criterion.loss_range[1]
        if unsupported.below:
            low = criterion.loss_range[0]
        if unsupported.below or probability > 0:
            probability = np.nan
    numbers = [estimate, low, high] if criterion.sign > 0 else [-estimate, -high, -low]
    return Summary(*(float(number) + 0 for number in [*numbers, probability]))  # adding 0 turns -0 into 0


def difference_summary(
    criterion: Criterion, samples: np.ndarray, ours: Unsupported | None, theirs: Unsupported | None
) -> Summary:
    """Of one risk minus another. If just the other may be far worse, ours is still better by at least so much."""
    plain = criterion.under(Mean())  # a difference has no range of its own, as a chance has
    if ours:
        return summarise(plain, samples, ours._replace(below=ours.below or bool(theirs)))
    opposite = summarise(plain, -samples, theirs)
    return Summary(0 - opposite.risk, 0 - opposite.high, 0 - opposite.low, np.nan)


def summary_table(summaries: Iterable[Summary], index: Any = None) -> pd.DataFrame:
    return pd.DataFrame(list(summaries), index, Summary._fields, dtype=float).drop(columns="probability")


def limit_table(limits: Sequence[Criterion], summaries: Sequence[Summary]) -> pd.DataFrame:
    rows = []
    for limit, summary in zip(limits, summaries):
        ends = (np.nan, limit.bound) if limit.sign > 0 else (-limit.bound, np.nan)
        rows.append((str(limit.risk), *ends, *summary))
    outputs = pd.Index([limit.output for limit in limits], name="output")
    return pd.DataFrame(rows, outputs, ["measure", "lower", "upper", *Summary._fields])


def joint_chance(probabilities: Iterable[float]) -> float:
    """That all limits hold together. One that cannot be shown to hold counts as broken."""
    return float(np.nan_to_num(list(probabilities)).prod())
