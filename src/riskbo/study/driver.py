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

from riskbo.answer.result import Result
from riskbo.problem.definition import Point, Problem
from riskbo.running.attempt import Outcome
from riskbo.running.dispatch import MEND, Dispatch, engine_for
from riskbo.search.failures import PATIENCE
from riskbo.settings import Settings
from riskbo.study.optimizer import Optimizer, check_problem
from riskbo.support.checks import MAX_OBSERVATIONS, finite, whole
from riskbo.support.wording import in_brief

__all__ = ["Outcome", "optimize"]
FIRST_SHOWN = 5.0  # seconds before the bar spends time on a recommendation
STEADY = 3  # evaluations in a row after which the regret must be under the tolerance


def optimize(
    simulate: Callable[..., Any],
    problem: Problem,
    budget: int,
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
) -> Result:
    """Evaluate `simulate(**point)` until the study holds `budget` evaluations, and recommend a decision.

    Args:
        simulate: takes the variables by name, and returns a number; or a dict, if the problem names its objective.
        problem, method, seed, initial, settings, path, model: as for `Optimizer`.
        budget: counts the initial design, failures, and whatever the study at `path` already holds.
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
    if whole("budget", budget, 1) > MAX_OBSERVATIONS:
        raise ValueError(
            f"budget must be at most {MAX_OBSERVATIONS:,}, the limit on observations, not {budget:,}."
        )
    if tolerance is not None and finite("tolerance", tolerance) <= 0:
        raise ValueError(f"tolerance must be positive, in the objective's units, not {tolerance}.")
    width = None if batch_size is None else whole("batch_size", batch_size, 1)
    optimizer = Optimizer(problem, method, seed, initial, settings, path, model=model)
    try:
        in_process = executor is None and workers is None and timeout is None
        if optimizer.pending and len(optimizer) < budget and workers is None and timeout is None:
            message = f"The study goes on from the pending point {in_brief(optimizer.pending[0])}. {MEND}"
            print(message, file=sys.stderr)
        run = _Run(optimizer, budget, tolerance, ahead=width if in_process and width else 1)
        steps = iter(Dispatch(engine, run.supply, run.tell, 1 if in_process else width))
        with closing(steps), _Bar(optimizer, budget, progress) as bar:  # type: ignore[type-var]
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

    def __init__(self, optimizer: Optimizer, budget: int, tolerance: float | None, ahead: int) -> None:
        self.optimizer, self.budget, self.tolerance, self.ahead = optimizer, budget, tolerance, ahead
        self.waiting, self.succeeded = optimizer.pending, bool(optimizer.history["value"].notna().any())
        self.told, self.steady, self.judged = 0, 0, -1

    def supply(self, running: int) -> Point | None:
        optimizer = self.optimizer
        room = self.budget - len(optimizer) - running
        if room <= 0 or (self.told >= PATIENCE and not self.succeeded) or self._good_enough():
            return None
        while len(self.waiting) < min(self.ahead, room) and not optimizer.exhausted:
            self.waiting.append(optimizer.ask())
        if not self.waiting and not running:
            message = f"The run stops after {len(optimizer)} evaluations: the space is exhausted."
            warnings.warn(message, RuntimeWarning, stacklevel=5)
        return self.waiting.pop(0) if self.waiting else None

    def tell(self, point: Point, value: Any, reason: str) -> None:
        try:
            self.optimizer.tell(point, value, reason=reason)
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
    """Shows the recommendation, but spends at most a tenth of the time on it."""

    monitor_interval = 0  # no background thread

    def __init__(self, optimizer: Optimizer, budget: int, shown: bool) -> None:
        super().__init__(total=budget, initial=len(optimizer), unit="eval", mininterval=1, disable=not shown)
        self.optimizer, self.due = optimizer, time.monotonic() + FIRST_SHOWN

    def show(self, decision: Point | None = None) -> None:
        if not self.disable and (decision or time.monotonic() > self.due):
            started = time.monotonic()
            decision = decision or self.optimizer.best_decision()
            self.set_postfix_str(f"best: {in_brief(decision)}", refresh=False)
            self.due = started + 10 * (time.monotonic() - started)
        self.update(len(self.optimizer) - self.n)
