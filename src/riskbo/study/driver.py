"""`optimize`: feeding an optimizer from a simulator, in this process or through an executor."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing
from typing import Any

from tqdm import tqdm

from riskbo.acquisition.failures import PATIENCE
from riskbo.problem.definition import Point, Problem
from riskbo.settings import Settings
from riskbo.study.optimizer import Optimizer
from riskbo.study.result import Result
from riskbo.support.checks import MAX_OBSERVATIONS, as_float, whole

Outcome = tuple[float | None, str]


def optimize(
    simulate: Callable[..., Any],
    problem: Problem,
    budget: int,
    method: str = "rhokg-apx",
    seed: int = 0,
    *,
    initial: int | None = None,
    settings: Settings | None = None,
    path: str | os.PathLike | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    progress: bool = True,
) -> Result:
    """Evaluate `simulate(**point)` until the study holds `budget` evaluations, and recommend a decision.

    Args:
        budget: counts the initial design, failures, and whatever the study at `path` already holds.
        executor: any `concurrent.futures` executor, or a Dask client. None evaluates in this process.
        batch_size: the evaluations under way at once. None is the executor's number of workers.
        progress: show a bar with the current recommendation.

    The other arguments are those of `Optimizer`. Whatever interrupts the run carries the optimizer, with
    every evaluation told, as its attribute `optimizer`.
    """
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of the problem's variables, not {simulate!r:.80}.")
    if whole("budget", budget, 1) > MAX_OBSERVATIONS:
        raise ValueError(
            f"budget must be at most {MAX_OBSERVATIONS:,}, the limit on observations, not {budget:,}."
        )
    width = _workers(executor) if batch_size is None else whole("batch_size", batch_size, 1)
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r:.80}.")
    optimizer = Optimizer(problem, method, seed, initial, settings, path)
    steps = _in_turn(optimizer, simulate, budget, width)
    if executor is not None:
        steps = _side_by_side(optimizer, simulate, budget, width, executor)
    try:
        with closing(steps), _Bar(optimizer, budget, progress) as bar:  # type: ignore[type-var]
            for count, _ in enumerate(steps, 1):
                history = optimizer.history
                if history["value"].notna().any():
                    bar.show()
                elif count >= PATIENCE or len(history) >= budget:
                    raise RuntimeError(
                        f"All {len(history)} evaluations failed. The last: {history['reason'].iloc[-1]}"
                    )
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


def _evaluate(simulate: Callable[..., Any], point: Point, _token: str = "") -> Outcome:
    """The token keeps Dask from merging two evaluations of one point."""
    try:
        value = simulate(**point)
        return (None if value is None else as_float("The simulator's result", value)), ""
    except Exception as error:
        return None, f"{type(error).__name__}: {error}"


def _in_turn(optimizer: Optimizer, simulate: Callable[..., Any], budget: int, width: int) -> Iterator[None]:
    while len(optimizer) < budget:
        while len(optimizer.pending) < min(width, budget - len(optimizer)):
            optimizer.ask()
        point = optimizer.pending[0]
        value, reason = _evaluate(simulate, point)
        optimizer.tell(point, value, reason=reason)
        yield


def _side_by_side(
    optimizer: Optimizer, simulate: Callable[..., Any], budget: int, width: int, executor: Executor
) -> Iterator[None]:
    """Starts one evaluation at a time, and between two starts tells whatever has finished."""
    waiting, running = optimizer.pending, dict[Future, Point]()

    def tell(future: Future) -> None:
        error = future.exception()
        killed = (
            type(error).__name__ == "KilledWorker"
        )  # Dask's word for a simulator that crashed its process
        value, reason = (None, str(error)) if killed else future.result()
        optimizer.tell(running.pop(future), value, reason=reason)

    try:
        while len(optimizer) < budget:
            if room := len(running) < min(width, budget - len(optimizer)):
                point = waiting.pop(0) if waiting else optimizer.ask()
                running[executor.submit(_evaluate, simulate, point, uuid.uuid4().hex)] = point
            done = wait(running, timeout=0 if room else None, return_when=FIRST_COMPLETED).done
            for future in [future for future in running if future in done]:
                tell(future)
                yield
    finally:
        for future in list(running):
            if not future.cancel() and future.done() and future.exception() is None:
                tell(future)


def _workers(executor: Any) -> int:
    """A Dask client says how wide it is. An executor has no public way to."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return max(sum(client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", 1)


class _Bar(tqdm):
    """Shows the recommendation, but spends at most a tenth of the time on it."""

    monitor_interval = 0  # no background thread

    def __init__(self, optimizer: Optimizer, budget: int, shown: bool) -> None:
        super().__init__(total=budget, initial=len(optimizer), unit="eval", mininterval=1, disable=not shown)
        self.optimizer, self.due = optimizer, time.monotonic() + 1

    def show(self, decision: Point | None = None) -> None:
        if not self.disable and (decision or time.monotonic() > self.due):
            started = time.monotonic()
            decision = decision or self.optimizer.best_decision()
            self.set_postfix_str(
                "best: " + ", ".join(f"{k}={v:.4g}" for k, v in decision.items()), refresh=False
            )
            self.due = started + 10 * (time.monotonic() - started)
        self.update(len(self.optimizer) - self.n)
