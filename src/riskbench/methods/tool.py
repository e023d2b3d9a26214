"""A user's whole optimiser as a method. It is held to its budget and to the problem, so that its score is fair."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from riskbench.methods.trial import Advice, Method, Trial, source_hash
from riskbo.problem import calls
from riskbo.study.budget import ROUNDING

FORM = "At each of trial.checkpoints in turn, yield that number, a dict with the decision, and {}."


@dataclass(frozen=True)
class Tool:
    """A whole optimiser, with its own start and its own model, as a method for `Suite` or `compare`.

    Args:
        run: a generator of a trial, which has `problem`, `seed`, `simulate` and `checkpoints`. At each checkpoint it
            yields that number of evaluations, its recommended decision, and a dict of any further columns.

    Example:
        >>> def centre(trial):
        ...     for total in trial.checkpoints:
        ...         yield total, {"x": 0.5}, {}
        >>> riskbench.Suite(["branin"], [riskbench.Tool(centre)], budgets=[10], seeds=1).names
        ['centre']
    """

    run: Callable[[Trial], Advice]

    def called(self, name: str) -> Method:
        return Method(name, partial(self._checked, name), code=source_hash(self.run))

    def _checked(self, name: str, trial: Trial) -> Advice:
        problem = trial.problem
        costs = list[float]()

        def simulate(**point: Any) -> Any:
            costs.append(calls.cost(problem, point))
            return trial.simulate(**point)

        if not isinstance(advice := self.run(replace(trial, simulate=simulate)), Generator):
            raise TypeError(f"The tool {name!r} must be a generator. {FORM}")
        for total in trial.checkpoints:
            match next(advice, None):
                case (count, dict() as decision, dict() as columns) if str(count) == str(total):
                    x = problem.decision_to_unit(decision)
                case other:
                    raise ValueError(f"The tool {name!r} gave {other!r:.200} for checkpoint {total}. {FORM}")
            if sum(costs) > total + ROUNDING:
                raise ValueError(f"The tool {name!r} spent {sum(costs):g} before its checkpoint {total}.")
            if not problem.space.contains(x[None])[0]:
                raise ValueError(
                    f"The tool {name!r} recommends {decision}, which the problem does not allow."
                )
            yield total, problem.check_point(decision, decision_only=True), columns
