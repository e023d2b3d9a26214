"""Keeping an engine busy, and losing nothing that it finishes."""

import inspect
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from riskbo.problem.definition import Point, Problem
from riskbo.study.running.attempt import Timing, WorkerLost
from riskbo.study.running.command import Command
from riskbo.study.running.engines import Engine, on
from riskbo.study.running.workers import Workers
from riskbo.utils.checks import finite, whole
from riskbo.utils.interrupts import uninterrupted
from riskbo.utils.wording import in_brief

MEND = (
    "If the simulator hangs or crashes there, pass workers= and timeout=, which keep such a point as failed."
)


def engine_for(
    simulate: Callable[..., Any], problem: Problem, executor: Any, workers: int | None, timeout: float | None
) -> Engine:
    """Checks all that can be checked without an evaluation, and starts nothing yet."""
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of the problem's variables, not {simulate!r:.80}.")
    if isinstance(simulate, Command):
        simulate.check_problem(problem)
    with suppress(ValueError):  # a compiled function may have no signature
        try:
            inspect.signature(simulate, follow_wrapped=False).bind(**dict.fromkeys(problem.asked))
        except TypeError as error:
            raise TypeError(
                f"simulate must take the arguments {problem.asked[:40]} by name, but: {error}."
            ) from None
    if workers is None and timeout is None:
        return on(simulate, executor)
    if executor is not None:
        raise ValueError(
            "workers= and timeout= start processes of their own, so they cannot go with executor=."
        )
    if timeout is not None and finite("timeout", timeout) <= 0:
        raise ValueError(f"timeout must be a positive number of seconds, not {timeout}.")
    return Workers(simulate, 1 if workers is None else whole("workers", workers, 1), timeout)


class Dispatch:
    """Runs the points that `supply` gives, and hands each outcome to `tell(point, value, reason, timing)`.

    `supply(running)` is given the number under way, and returns None if nothing should start now. The work
    ends when it does so with none under way. A point that is cut short is never told.
    """

    def __init__(
        self,
        engine: Engine,
        supply: Callable[[int], Point | None],
        tell: Callable[[Point, Any, str, Timing], None],
        width: int | None = None,
    ) -> None:
        self.engine, self.supply, self.tell, self.width = engine, supply, tell, width
        self.running: dict[Future, Point] = {}
        self.suspects: list[Point] = []  # under way when a worker died. Each is tried again, alone.
        self.alone: set[Future] = set()

    def __iter__(self) -> Iterator[None]:
        """Yields after each outcome. Between two starts it tells whatever has finished."""
        try:
            while (started := self._start()) or self.running:
                done = wait(self.running, 0 if started else 1, FIRST_COMPLETED).done
                for future in [future for future in self.running if future in done]:
                    self._collect(future)
                    yield
        except BaseException as error:
            self._salvage(patient=isinstance(error, Exception))
            raise
        finally:
            with uninterrupted():
                self.engine.close()

    def _start(self) -> bool:
        width = self.engine.width()
        if self.suspects or self.alone:
            point = None if self.running else self.suspects.pop(0)
            suspect = True
        else:
            point = self.supply(len(self.running)) if len(self.running) < (self.width or width) else None
            suspect = False
        if point is None:
            return False
        try:
            future = self.engine.submit(point)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(
                f"It came during the evaluation of {in_brief(point)}, which stays pending. {MEND}"
            )
            raise
        self.running[future] = point
        if suspect:
            self.alone.add(future)
        return True

    def _collect(self, future: Future) -> None:
        with uninterrupted():
            error, point, alone = future.exception(), self.running.pop(future), future in self.alone
            self.alone.discard(future)
            if error is None:
                self.tell(point, *future.result())
            elif isinstance(error, WorkerLost) and alone:
                self.tell(
                    point, None, f"KilledWorker: it killed its worker, also when it ran alone ({error})", {}
                )
            elif isinstance(error, WorkerLost):
                self.suspects.append(point)
            else:
                if isinstance(error, BrokenExecutor):
                    points = "; ".join(map(in_brief, [point, *self.running.values()]))
                    error.args = (f"{error} These points were under way, and stay pending: {points}. {MEND}",)
                raise error

    def _salvage(self, *, patient: bool) -> None:
        """Tell the successes. A failure now may be the doing of the Ctrl-C, so its point stays pending."""
        under_way = [future for future in self.running if not future.cancel()]
        if patient:
            wait(under_way)
        with uninterrupted():
            for future in under_way:
                if future.done() and future.exception() is None and not future.result()[1]:
                    with suppress(Exception):  # the error that is being raised says it already
                        self.tell(self.running[future], *future.result())
