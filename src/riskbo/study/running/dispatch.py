"""Choosing an engine, keeping it busy, and losing nothing that it finishes."""

import inspect
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from riskbo.problem.definition import Point, Problem
from riskbo.study.running.attempt import Timing
from riskbo.study.running.command import Command
from riskbo.study.running.engines import Engine, on_executor
from riskbo.study.running.workers import Workers
from riskbo.utils.checks import finite, whole
from riskbo.utils.interrupts import uninterrupted
from riskbo.utils.wording import in_brief

CRASH_ADVICE = (
    "If the simulator hangs or crashes there, pass workers= and timeout=, which record that as a failure."
)


def engine_for(
    simulate: Callable[..., Any], problem: Problem, executor: Any, workers: int | None, timeout: float | None
) -> Engine:
    """The engine for these arguments of `optimize`. It checks all that it can, and starts no worker yet."""
    if isinstance(simulate, Command):
        simulate.check_problem(problem)
    try:
        with suppress(ValueError):  # a compiled function may have no signature
            inspect.signature(simulate, follow_wrapped=False).bind(**dict.fromkeys(problem.asked))
    except TypeError as error:
        raise TypeError(
            f"simulate must take the arguments {problem.asked[:40]} by name, but: {error}."
        ) from None
    if workers is None and timeout is None:
        return Engine(simulate) if executor is None else on_executor(simulate, executor)
    if executor is not None:
        raise ValueError(
            "workers= and timeout= start processes of their own, so they cannot go with executor=."
        )
    if timeout is not None and finite("timeout", timeout) <= 0:
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout}.")
    return Workers(simulate, 1 if workers is None else whole("workers", workers, 1), timeout)


@dataclass
class Dispatch:
    """Runs points until none is supplied and none is under way.

    Args:
        engine: where the points run. It is closed at the end.
        supply: takes the points under way, and returns the next, or None if none should start now.
        tell: takes a point and the three parts of its `Outcome`. A point that is cut short is never told.
        width: how many points are under way at once. None leaves that to the engine.
    """

    engine: Engine
    supply: Callable[[list[Point]], Point | None]
    tell: Callable[[Point, Any, str, Timing], None]
    width: int | None = None
    _running: dict[Future, Point] = field(default_factory=dict)
    _suspects: list[Point] = field(default_factory=list)  # under way when a Dask worker died
    _is_retrying: bool = False  # whether a suspect is running, alone

    def run(self) -> None:
        try:
            while (point := self._next_point()) or self._running:
                if point:
                    self._start(point)
                wait(self._running, 0 if point else 1, FIRST_COMPLETED)
                for future in [future for future in self._running if future.done()]:
                    with uninterrupted():
                        self._collect(future)
        except Exception:
            wait(self._running)
            raise
        finally:
            with uninterrupted():
                self._salvage()
                self.engine.close()

    def _next_point(self) -> Point | None:
        width = self.engine.width()
        if self._running and (self._suspects or self._is_retrying):
            return None
        self._is_retrying = bool(self._suspects)
        if self._suspects:
            return self._suspects.pop(0)
        is_full = len(self._running) >= (self.width or width)
        return None if is_full else self.supply(list(self._running.values()))

    def _start(self, point: Point) -> None:
        try:
            self._running[self.engine.submit(point)] = point
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(
                f"It came during the evaluation of {in_brief(point)}, which stays pending. {CRASH_ADVICE}"
            )
            raise

    def _collect(self, future: Future) -> None:
        point = self._running.pop(future)
        error = future.exception()
        if isinstance(error, BrokenExecutor):
            points = "; ".join(map(in_brief, [point, *self._running.values()]))
            error.args = (f"{error} These points were under way, and stay pending: {points}. {CRASH_ADVICE}",)
        if type(error).__name__ not in ("WorkerLost", "KilledWorker"):  # by name, as Dask is optional
            self.tell(point, *future.result())
        elif self._is_retrying:
            self.tell(point, None, "KilledWorker: it killed its worker, also when it ran alone", {})
        else:
            self._suspects.append(point)

    def _salvage(self) -> None:
        """Tell the successes of a run that was cut short. A failure may be due to a Ctrl-C, so it stays pending."""
        for future, point in self._running.items():
            future.cancel()
            with suppress(Exception):  # it has not finished, or the error that ends the run says it already
                value, reason, timing = future.result(0)
                if not reason:
                    self.tell(point, value, reason, timing)
