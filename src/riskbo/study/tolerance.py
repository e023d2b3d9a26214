"""The stopping rule of `optimize(..., tolerance=)`."""

from dataclasses import dataclass

from riskbo.result.regret import searched_share
from riskbo.study.optimizer import Optimizer

PASSES = 3  # comparisons in a row in which the regret must be under the tolerance
WELL_SEARCHED = 0.95  # the share of the decisions from which no further exploration is needed
EXPLORATIONS_PER_DECISION = 10
MOST_EXPLORATIONS = 30


@dataclass
class ToleranceRule:
    """The regret speaks only for what was searched. So once it is small, the largest gaps are explored first."""

    optimizer: Optimizer
    tolerance: float | None
    compared_at: int = 0  # the number of evaluations at the last comparison of the regret with the tolerance
    passes: int = 0  # comparisons in a row that it has passed
    explorations: int = 0  # evaluations far from all others, since it first passed

    def is_met(self) -> bool:
        study = self.optimizer._study
        count = len(study.used)
        is_due = count > max(self.compared_at, study.options.initial) and self.passes < PASSES
        if self.tolerance and is_due and study.successes and not self.must_explore():
            self.compared_at = count
            self.passes = self.passes + 1 if self.optimizer.is_within(self.tolerance) else 0
        return self.passes >= PASSES

    def note_exploration(self) -> None:
        """The next comparison waits for the point that is about to be asked for."""
        study = self.optimizer._study
        self.explorations += 1
        self.compared_at = len(study.used) + len(study.pending)

    def must_explore(self) -> bool:
        most = min(EXPLORATIONS_PER_DECISION * len(self.optimizer.problem.decisions), MOST_EXPLORATIONS)
        if not self.passes or self.explorations >= most:
            return False
        return searched_share(self.optimizer._models().data) < WELL_SEARCHED
