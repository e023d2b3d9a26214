"""`optimize`: feeding an optimizer from a simulator, in this process or through an executor."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

from tqdm import tqdm

from riskbo.models.dataset import FALSE_START as PATIENCE
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation.designs import design_of
from riskbo.result.result import Result
from riskbo.search.settings import Settings
from riskbo.study.budget import Budget
from riskbo.study.optimizer import Optimizer, check_problem
from riskbo.study.running.attempt import Outcome, Timing
from riskbo.study.running.dispatch import MEND, Dispatch, engine_for
from riskbo.utils.checks import MAX_OBSERVATIONS, finite, whole
from riskbo.utils.wording import in_brief

__all__ = ["Outcome", "optimize"]
FIRST_SHOWN = 5.0  # seconds before the bar spends time on a recommendation
STEADY = 3  # evaluations in a row after which the regret must be under the tolerance


def optimize(
    simulate: Callable[..., Any],
    problem: Problem,
    budget: int | None = None,
    method: str | Callable[..., Any] = "auto",
    seed: int = 0,
    *,
    initial: int | None = None,
    settings: Settings | None = None,
    path: str | os.PathLike | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    progress: bool = True,
    workers: int | None = None,
    timeout: float | None = None,
    tolerance: float | None = None,
    model: Callable[..., Any] | None = None,
    max_cost: float | None = None,
    hours: float | None = None,
) -> Result:
    """Evaluate `simulate(**point)` until a budget runs out, and recommend a decision.

    Give at least one of `budget`, `max_cost` and `hours`. Each counts whatever the study at `path` already holds.

    Args:
        simulate: takes the variables by name, and returns a number; or a dict, if the problem names its objective.
        problem, method, seed, initial, settings, path, model: as for `Optimizer`.
        budget: the number of evaluations, with the initial design and failures.
        max_cost: their total cost. A run costs 1, or what a `Fidelity` says. None starts that would pass it.
        hours: the time spent in `optimize`. No run starts after it, and those under way are waited for.
        executor: any `concurrent.futures` executor, or a Dask client. None evaluates in this process.
        batch_size: the evaluations under way at once. None is the executor's number of workers.
        progress: show a bar with the current recommendation.
        workers: local processes, started and ended here. A crash of one is a failed evaluation.
        timeout: the seconds after which an evaluation is ended and kept as failed. Alone, it means one worker.
        tolerance: stop before the budget once `result.regret` has stayed under this, in the objective's units.

    Returns:
        A `Result`. Whatever interrupts the run carries the optimizer, with all that was told, as its `optimizer`.

    Example:
        >>> round(rb.optimize(simulate, problem, budget=14, progress=False).decision["x"], 1)
        0.5
    """
    engine = engine_for(simulate, check_problem(problem), executor, workers, timeout)
    limits = Budget(problem, budget, max_cost, hours)
    if tolerance is not None and finite("tolerance", tolerance) <= 0:
        raise ValueError(f"tolerance must be positive, in the objective's units, not {tolerance}.")
    width = None if batch_size is None else whole("batch_size", batch_size, 1)
    optimizer = Optimizer(problem, method, seed, initial, settings, path, model=model)
    try:
        in_process = executor is None and workers is None and timeout is None
        if optimizer.pending and len(optimizer) < limits.count and workers is None and timeout is None:
            message = f"The study goes on from the pending point {in_brief(optimizer.pending[0])}. {MEND}"
            print(message, file=sys.stderr)
        run = _Run(optimizer, limits, tolerance, ahead=width if in_process and width else 1)
        steps = iter(Dispatch(engine, run.supply, run.tell, 1 if in_process else width))
        with closing(steps), _Bar(optimizer, limits, progress) as bar:  # type: ignore[type-var]
            for _ in steps:
                if run.succeeded:
                    bar.show()
            if not run.succeeded:
                last = optimizer.history["reason"].iloc[-1]
                raise RuntimeError(f"All {len(optimizer)} evaluations failed. The last: {last}")
            result = optimizer.recommend()
            bar.show(result.decision)
        return result
    except BaseException as error:
        error.optimizer = optimizer  # type: ignore[attr-defined]
        error.add_note(
            f"The {len(optimizer)} evaluations so far are in {path or 'sys.last_value.optimizer'}."
        )
        raise
    finally:
        optimizer.close()


class _Run:
    """Which point starts next, and when none should. `ahead` points are asked for before the first of them."""

    def __init__(self, optimizer: Optimizer, budget: Budget, tolerance: float | None, ahead: int) -> None:
        self.optimizer, self.budget, self.tolerance, self.ahead = optimizer, budget, tolerance, ahead
        self.waiting, self.succeeded = optimizer.pending, bool(optimizer.history["value"].notna().any())
        self.told, self.steady, self.judged = 0, 0, -1
        self.cost, held = design_of(optimizer.problem).cost, optimizer._ledger.held
        self.committed, self.affordable = budget.spent(held), True  # the cost of all that has started
        budget.resume(held)

    def supply(self, running: int) -> Point | None:
        optimizer, budget = self.optimizer, self.budget
        room, is_first = (
            min(budget.count, MAX_OBSERVATIONS) - len(optimizer) - running,
            not len(optimizer) + running,
        )
        if room <= 0 and not running and budget.count > MAX_OBSERVATIONS:
            self._stops("that is the limit on observations")
        if room <= 0 or not (budget.has_time or is_first):
            return None
        if (self.told >= PATIENCE and not self.succeeded) or self._good_enough():
            return None
        while len(self.waiting) < min(self.ahead, room) and self.affordable and not optimizer.exhausted:
            point = optimizer._ask_within(budget.left(self.committed + sum(map(self.cost, self.waiting))))
            if point is None:
                self.affordable = False
            else:
                self.waiting.append(point)
        if not self.waiting and not running and self.affordable:
            self._stops("the space is exhausted")
        if not self.waiting or self.cost(self.waiting[0]) > budget.left(self.committed):
            return None
        self.committed += self.cost(self.waiting[0])
        return self.waiting.pop(0)

    def _stops(self, why: str) -> None:
        warnings.warn(
            f"The run stops after {len(self.optimizer)} evaluations: {why}.", RuntimeWarning, stacklevel=6
        )

    def tell(self, point: Point, value: Any, reason: str, timing: Timing) -> None:
        try:
            elapsed = {"elapsed": round(self.budget.elapsed, 3)}
            self.optimizer.tell(point, value, reason=reason, timing=timing | elapsed)
        except (TypeError, ValueError) as error:
            error.args = (f"simulate returned something that cannot be used, at {in_brief(point)}: {error}",)
            raise
        self.told += 1
        self.succeeded = self.succeeded or bool(self.optimizer.history["value"].notna().any())

    def _good_enough(self) -> bool:
        optimizer = self.optimizer
        if (
            self.tolerance
            and self.succeeded
            and self.judged < len(optimizer) > optimizer.options.initial
            and self.steady < STEADY
        ):
            self.judged = len(optimizer)
            self.steady = self.steady + 1 if optimizer.is_within(self.tolerance) else 0
        return self.steady >= STEADY


class _Bar(tqdm):
    """Follows the budget that is nearest its end, and spends up to a tenth of the time on a recommendation."""

    monitor_interval = 0  # no background thread
    initial: float
    n: float
    total: float

    def __init__(self, optimizer: Optimizer, budget: Budget, shown: bool) -> None:
        used, total, unit = budget.nearest_its_end(optimizer._ledger.held)
        layout = "{l_bar}{bar}| {n:.4g}/{total:.4g} {unit} [{elapsed}<{remaining}{postfix}]"
        super().__init__(
            total=total,
            initial=min(used, total),
            unit=unit,
            bar_format=layout,
            mininterval=1,
            miniters=0,
            smoothing=0,
            disable=not shown,
        )
        self.optimizer, self.budget, self.due = optimizer, budget, time.monotonic() + FIRST_SHOWN

    def show(self, decision: Point | None = None) -> None:
        if not self.disable and (decision or time.monotonic() > self.due):
            started = time.monotonic()
            decision = decision or self.optimizer.best_decision()
            self.set_postfix_str(f"best after {len(self.optimizer)}: {in_brief(decision)}", refresh=False)
            self.due = started + 10 * (time.monotonic() - started)
        if not self.disable:
            used, total, self.unit = self.budget.nearest_its_end(self.optimizer._ledger.held)
            # The time left is judged by the share that was done in this call, whichever budget that is of.
            self.initial, self.n = (value * total / self.total for value in (self.initial, self.n))
            self.total = total
            self.update(min(used, total) - self.n)
