"""All that a study holds, as one value. Every change makes a new value, which `Storage.commit` then records."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.problem.derivation import derive, set_aside
from riskbo.problem.formulas import FormulaError
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.search.options import Options
from riskbo.utils.checks import MAX_OBSERVATIONS

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point after rounding
ROUNDED = 0.06  # and so is one this near, if its numbers are the pending ones to fewer decimals


@dataclass(frozen=True)
class Study:
    """A problem, the options of its search, and every trial.

    Attributes:
        fixed: the value of each variable that an amendment has removed. None if it had several, and got no fill.
        value_name: the name that an amendment has given to the output that had none.
        trials: by number. The finished ones are in the order in which they finished.
    """

    problem: Problem
    options: Options
    fixed: Point = field(default_factory=dict)
    value_name: str = ""
    trials: dict[int, Trial] = field(default_factory=dict)

    @cached_property
    def finished(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.is_finished]

    @cached_property
    def used(self) -> list[Trial]:
        return [trial for trial in self.finished if trial.is_used]

    @cached_property
    def pending(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.status is Status.PENDING]

    @property
    def unlogged(self) -> list[Trial]:
        """The pending trials that no log has a row for."""
        return [trial for trial in self.pending if not trial.log]

    @property
    def successes(self) -> list[Trial]:
        return [trial for trial in self.used if trial.status is Status.OK]

    @property
    def step(self) -> int:
        """The number of points that were asked for or told. It seeds the next proposal."""
        cancelled = [trial for trial in self.trials.values() if trial.reported is Status.CANCELLED]
        return len(self.used) + len(self.pending) + len(cancelled)

    def check_room(self, more: int) -> None:
        if (total := len(self.finished) + more) > MAX_OBSERVATIONS:
            raise ValueError(
                f"That would make {total:,} observations, over the limit of {MAX_OBSERVATIONS:,}. "
                "Start a new study from the most useful ones."
            )

    def put(self, trial: Trial) -> "Study":
        """The study with this trial in the place of the one that has its number, or with a new number."""
        number = trial.number or len(self.trials) + 1
        trials = dict(self.trials)
        if number in trials and trial.is_finished and not trials[number].is_finished:
            del trials[number]
        trials[number] = replace(trial, number=number)
        return replace(self, trials=trials)

    def cancel(self, trial: Trial) -> "Study":
        return self.put(self.derive(replace(trial, reported=Status.CANCELLED)))

    def derive(self, trial: Trial) -> Trial:
        """`derive` under the study's problem, for a trial that enters it. What does not fit is refused."""
        others = (other for other in self.trials.values() if other.number != trial.number)
        example = next((other for other in others if other.status is Status.OK), None)
        named = replace(trial, outputs=self.renamed(trial.outputs))
        return replace(derive(self.problem, named, self.fixed, example), outputs=trial.outputs)

    def carry(self, trial: Trial) -> Trial:
        """`derive`, for a trial that the study must keep. What does not fit is set aside."""
        try:
            return self.derive(trial)
        except (ValueError, TypeError) as error:
            status = Status.MISMATCH if isinstance(error, FormulaError) else Status.UNUSED
            named = replace(trial, outputs=self.renamed(trial.outputs))
            return replace(set_aside(self.problem, named, str(error), status), outputs=trial.outputs)

    def holding(self, trials: Iterable[Trial]) -> "Study":
        """The study with just these trials, each derived again from what was told."""
        study = replace(self, trials={})
        for trial in trials:
            study = study.put(study.carry(trial))
        return study

    def renamed(self, outputs: Point) -> Point:
        """The outputs, with the one that once had no name under the name that it has in the present problem."""
        old, new = ("value", self.value_name) if self.problem.objective else (self.value_name, "value")
        if not self.value_name or new in outputs:
            return outputs
        names = {old: new, old + SEM: new + SEM}
        return {names.get(name, name): cell for name, cell in outputs.items()}


def find_pending(problem: Problem, pending: Sequence[Trial], point: Point) -> Trial | None:
    """The pending trial that a clean `point` is, although it may have been rounded. Observed variables do not count."""
    if not pending:
        return None
    measured = {name: value for name, value in problem.completed(point).items() if name in problem.observed}
    asked = problem.to_unit([trial.point | measured for trial in pending])
    distances = np.abs(asked - problem.to_unit([point])).max(1)
    if distances.min() < SAME:
        return pending[distances.argmin()]
    near = (trial for trial, distance in zip(pending, distances) if distance < ROUNDED)
    return next((trial for trial in near if _rounds_to(trial.point, point)), None)


def numbered(problem: Problem, pending: Sequence[Trial], trial: Trial) -> Trial:
    """A new trial, with the number of the pending one that it takes the place of, if there is one."""
    asked = None if trial.status is Status.UNUSED else find_pending(problem, pending, trial.point)
    return replace(trial, number=asked.number) if asked else trial


def _rounds_to(asked: Point, told: Point) -> bool:
    for name, value in asked.items():
        roundings = [round(value, digits) for digits in range(7)] if isinstance(value, float) else []
        if told.get(name) not in (value, *roundings):
            return False
    return True
