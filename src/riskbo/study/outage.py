"""Telling an outage of the simulator from bad points, by repeating a point that has worked.

Nothing of it is stored: it follows from the trials, in the order in which they were asked for. So it is the same after
a kill, with any number of workers, and whoever runs the simulator.
"""

from collections.abc import Iterable
from itertools import dropwhile, groupby, takewhile

from riskbo.problem.calls import can_ask
from riskbo.problem.definition import Point, Problem
from riskbo.problem.trial import Status, Trial

SUSPICIOUS = 4  # failures in a row, after which a point is repeated
TRIES = 5  # failed repeats, after which `optimize` stops. With 30% of runs failing, nine in a row are 1 in 50,000.


class Streaks:
    """The runs of consecutive failures among a study's trials. A pending trial ends one, since it may yet succeed.

    Attributes:
        latest: the streak after which nothing has finished.
    """

    def __init__(self, problem: Problem, trials: Iterable[Trial]) -> None:
        self._problem = problem
        self._as_told = [trial for trial in trials if trial.is_used or _is_pending(trial)]
        self._trials = sorted(self._as_told, key=lambda trial: trial.number)
        self._worked = [self._asked(trial) for trial in self._trials if trial.status is Status.OK]
        self.latest = list(takewhile(_has_failed, dropwhile(_is_pending, reversed(self._trials))))

    def outages(self) -> set[int]:
        """The numbers in each long streak that began the study, or that has a point which worked at another time.

        A long run may have begun before the last success and still have met the outage, so the order of
        telling counts too.
        """
        numbers: set[int] = set()
        for trials in (self._trials, self._as_told):
            for streak in (list(group) for has_failed, group in groupby(trials, _has_failed) if has_failed):
                is_start = streak == self._trials[: len(streak)]
                if len(streak) > SUSPICIOUS and (is_start or self._repeats(streak)):
                    numbers.update(trial.number for trial in streak)
        return numbers

    @property
    def is_suspicious(self) -> bool:
        """Whether the latest failures call for a repeat of a point that has worked."""
        return len(self.latest) >= SUSPICIOUS and bool(self._worked)

    @property
    def is_being_checked(self) -> bool:
        return self.is_suspicious and self._repeats(filter(_is_pending, self._trials))

    def to_repeat(self) -> Point | None:
        """Each try takes an earlier success than the last, but none that the problem no longer allows."""
        if not self.is_suspicious or self.is_being_checked:
            return None
        x = self._problem.to_unit(self._worked)[:, : len(self._problem.decisions)]
        points = [point for point, is_allowed in zip(self._worked, can_ask(self._problem, x)) if is_allowed]
        return points[(SUSPICIOUS - len(self.latest) - 1) % len(points)] if points else None

    def _repeats(self, trials: Iterable[Trial]) -> bool:
        return any(self._asked(trial) in self._worked for trial in trials)

    def _asked(self, trial: Trial) -> Point:
        return {name: trial.point[name] for name in self._problem.asked}


def _has_failed(trial: Trial) -> bool:
    return trial.status.shown is Status.FAILED


def _is_pending(trial: Trial) -> bool:
    return trial.status is Status.PENDING
