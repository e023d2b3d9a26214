"""What a study may spend: evaluations, cost and time. The first to run out ends it."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbo.problem.calls import cost, level_costs
from riskbo.problem.definition import Problem
from riskbo.problem.trial import Status, Trial
from riskbo.utils.checks import MAX_OBSERVATIONS, finite, whole

HOUR = 3600  # seconds
ROUNDING = 1e-9  # of a sum of costs


def counted(trials: Sequence[Trial]) -> list[Trial]:
    return [trial for trial in trials if trial.status is not Status.OUTAGE]


class Usage(NamedTuple):
    """How much of one limit is used."""

    used: float
    total: float
    unit: str

    @property
    def share(self) -> float:
        return min(self.used / self.total, 1)


class Budget:
    """Each limit counts what a study already holds, but for outages. One that is not given is infinite."""

    def __init__(
        self, problem: Problem, count: int | None, max_cost: float | None, hours: float | None
    ) -> None:
        if count is None and max_cost is None and hours is None:
            raise TypeError("Say when to stop: give budget= (evaluations), max_cost= or hours=.")
        if count is not None and whole("budget", count, 1) > MAX_OBSERVATIONS:
            raise ValueError(
                f"budget must be at most {MAX_OBSERVATIONS:,}, the limit on observations, not {count:,}."
            )
        self._full_cost = level_costs(problem)[-1]
        if max_cost is not None and finite("max_cost", max_cost) < self._full_cost:
            raise ValueError(
                f"max_cost must be at least {self._full_cost:g}, the cost of one full run, not {max_cost}."
            )
        if hours is not None and finite("hours", hours) <= 0:
            raise ValueError(f"hours must be positive, not {hours}.")
        self.count = float(count or math.inf)
        self.cost = float(max_cost or math.inf)
        self.hours = float(hours or math.inf)
        self._problem = problem
        self._began = time.monotonic()

    def resume(self, trials: Sequence[Trial]) -> None:
        """Start the clock where the study's last run left it."""
        elapsed = max((trial.timing.get("elapsed", 0) for trial in counted(trials)), default=0)
        self._began = time.monotonic() - elapsed

    @property
    def elapsed(self) -> float:
        """The seconds that the study has spent inside `optimize`, on its runs and between them."""
        return time.monotonic() - self._began

    @property
    def has_time(self) -> bool:
        return self.elapsed < self.hours * HOUR

    def spent(self, trials: Sequence[Trial]) -> float:
        return float(np.nansum([cost(self._problem, trial.point) for trial in counted(trials)]))

    def left(self, trials: Sequence[Trial]) -> float:
        """The cost that these trials leave."""
        return self.cost * (1 + ROUNDING) - self.spent(trials)

    def is_spent(self, trials: Sequence[Trial]) -> bool:
        """Whether the next run may not start, were it of the finest level."""
        return len(counted(trials)) >= self.count or not self.has_time or self.left(trials) < self._full_cost

    def usage(self, trials: Sequence[Trial]) -> Usage:
        """Of the limit that is nearest its end."""
        limits = [
            Usage(len(counted(trials)), self.count, "evaluations"),
            Usage(self.spent(trials), self.cost, "units of cost"),
            Usage(round(self.elapsed / HOUR, 4), self.hours, "hours"),
        ]
        return max((limit for limit in limits if limit.total < math.inf), key=lambda limit: limit.share)
