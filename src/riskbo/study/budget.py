"""What a study may spend: evaluations, cost and time. The first to run out ends it."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.evaluation.record import Evaluation
from riskbo.utils.checks import MAX_OBSERVATIONS, finite, whole

HOUR = 3600  # seconds
ROUNDING = 1e-9  # of a sum of costs


class Allowance(NamedTuple):
    """How much of one budget is `used`, out of its `total`."""

    used: float
    total: float
    unit: str


class Budget:
    """Each limit counts what a study already holds. One that is not given is infinite."""

    def __init__(self, problem: Problem, count: int | None, cost: float | None, hours: float | None) -> None:
        if count is None and cost is None and hours is None:
            raise TypeError("Say when to stop: give budget= (evaluations), max_cost= or hours=.")
        if count is not None and whole("budget", count, 1) > MAX_OBSERVATIONS:
            raise ValueError(
                f"budget must be at most {MAX_OBSERVATIONS:,}, the limit on observations, not {count:,}."
            )
        self._design = design_of(problem)
        if cost is not None and finite("max_cost", cost) < self._design.greatest_cost:
            least = self._design.greatest_cost
            raise ValueError(f"max_cost must be at least {least:g}, the cost of one full run, not {cost}.")
        if hours is not None and finite("hours", hours) <= 0:
            raise ValueError(f"hours must be positive, not {hours}.")
        self.count, self.cost, self.hours = (np.inf if x is None else float(x) for x in (count, cost, hours))
        self._began = time.monotonic()

    def resume(self, held: Sequence[Evaluation]) -> None:
        """Start the clock where the study's last run left it."""
        self._began = time.monotonic() - max((item.timing.get("elapsed", 0) for item in held), default=0)

    @property
    def elapsed(self) -> float:
        """The seconds that the study has spent inside `optimize`, on its runs and between them."""
        return time.monotonic() - self._began

    @property
    def has_time(self) -> bool:
        return self.elapsed < self.hours * HOUR

    def spent(self, held: Sequence[Evaluation]) -> float:
        return float(np.nansum([self._design.cost(item.point) for item in held]))

    def left(self, committed: float) -> float:
        """The cost that may still be started."""
        return self.cost * (1 + ROUNDING) - committed

    def is_spent(self, held: Sequence[Evaluation]) -> bool:
        """Whether the next run may not start, were it of the finest level."""
        affordable = self.left(self.spent(held)) >= self._design.greatest_cost
        return len(held) >= self.count or not self.has_time or not affordable

    def nearest_its_end(self, held: Sequence[Evaluation]) -> Allowance:
        allowances = [
            Allowance(len(held), self.count, "eval"),
            Allowance(self.spent(held), self.cost, "cost"),
            Allowance(round(self.elapsed / HOUR, 4), self.hours, "h"),
        ]
        return max(
            (each for each in allowances if each.total < np.inf), key=lambda each: each.used / each.total
        )
