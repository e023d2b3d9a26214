"""All that a study holds, as one value. Every change makes a new value, which `Storage.commit` then records."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from riskbo.problem.definition import Point, Problem
from riskbo.problem.derivation import derive, set_aside
from riskbo.problem.formulas import FormulaError
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.search.options import Options
from riskbo.study.identity import find_pending
from riskbo.study.outage import TRIES, Streaks
from riskbo.utils.checks import MAX_OBSERVATIONS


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
    def streaks(self) -> Streaks:
        return Streaks(self.problem, self.trials.values())

    @cached_property
    def outages(self) -> set[int]:
        return self.streaks.outages()

    @property
    def is_down(self) -> bool:
        """Whether nothing has worked since an outage, or ever."""
        return not self.successes or any(trial.number in self.outages for trial in self.streaks.latest)

    @cached_property
    def finished(self) -> list[Trial]:
        return [
            replace(trial, status=Status.OUTAGE) if trial.number in self.outages else trial
            for trial in self.trials.values()
            if trial.is_finished
        ]

    @cached_property
    def used(self) -> list[Trial]:
        return [trial for trial in self.finished if trial.is_used]

    @cached_property
    def pending(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.status is Status.PENDING]

    @property
    def successes(self) -> list[Trial]:
        return [trial for trial in self.used if trial.status is Status.OK]

    @property
    def step(self) -> int:
        """The number of points that were asked for or told, but for the unused and outages. It seeds the next proposal.

        Until something works, the points may be to blame after all, so only each round of tries begins with the first.
        """
        count = sum(trial.status.shown is not Status.UNUSED for trial in self.trials.values())
        begins_a_round = len(self.outages) % TRIES == 0
        return count - len(self.outages) if self.successes or begins_a_round else count

    def check_room(self, more: int) -> None:
        if (total := len(self.finished) + more) > MAX_OBSERVATIONS:
            raise ValueError(
                f"That would make {total:,} observations, over the limit of {MAX_OBSERVATIONS:,}. "
                "Start a new study from the most useful ones."
            )

    def put(self, trial: Trial) -> "Study":
        """The study with this trial in the place of the one that has its number, or with a new number."""
        number = trial.number or max(self.trials, default=0) + 1
        trials = dict(self.trials)
        if number in trials and trial.is_finished and not trials[number].is_finished:
            del trials[number]
        trials[number] = replace(trial, number=number)
        return replace(self, trials=trials)

    def tell(self, trial: Trial) -> "Study":
        """`put`, for a new evaluation. It takes the place of the pending trial that has its point."""
        if trial.status is Status.UNUSED:
            return self.put(trial)
        asked = find_pending(self.problem, self.pending, trial.point)
        return self.put(replace(trial, number=asked.number) if asked else trial)

    def cancel(self, trial: Trial) -> "Study":
        return self.put(self.derive(replace(trial, reported=Status.CANCELLED)))

    def derive(self, trial: Trial, *, keep: bool = False) -> Trial:
        """`derive` under the study's problem. What does not fit is refused; or with `keep`, set aside."""
        others = (other for other in self.trials.values() if other.number != trial.number)
        example = next((other.cells for other in others if other.status is Status.OK), {})
        named = replace(trial, outputs=self.renamed(trial.outputs))
        try:
            derived = derive(self.problem, named, self.fixed, example)
        except (ValueError, TypeError) as error:
            if not keep:
                raise
            status = Status.MISMATCH if isinstance(error, FormulaError) else Status.UNUSED
            derived = set_aside(self.problem, named, str(error), status)
        return replace(derived, outputs=trial.outputs)

    def with_trials(self, trials: Iterable[Trial]) -> "Study":
        """The study with just these trials, each derived again from what was told."""
        study = replace(self, trials={})
        for trial in trials:
            study = study.put(study.derive(trial, keep=True))
        return study

    def renamed(self, outputs: Point) -> Point:
        """The outputs, with the one that once had no name under the name that it has in the present problem."""
        old, new = ("value", self.value_name) if self.problem.objective else (self.value_name, "value")
        if not self.value_name or new in outputs:
            return outputs
        names = {old: new, old + SEM: new + SEM}
        return {names.get(name, name): cell for name, cell in outputs.items()}
