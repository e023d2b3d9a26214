"""What a method is given in one run, and what it gives back."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

from riskbench.benchmarks.task import Row
from riskbo import Problem, Settings
from riskbo.problem.definition import Point

Advice = Iterator[tuple[int, Point, Row]]  # evaluations so far, the recommendation, and what is said of it


class Clock:
    """Adds up this thread's processor time, which other work on the machine hardly changes."""

    seconds = 0.0
    _since: float | None = None

    def running(self) -> AbstractContextManager[None]:
        return self._switched(on=True)

    def stopped(self) -> AbstractContextManager[None]:
        return self._switched(on=False)

    def excluding(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """`function`, with the clock stopped while it runs."""

        def call(**arguments: Any) -> Any:
            with self.stopped():
                return function(**arguments)

        return call

    @contextmanager
    def _switched(self, *, on: bool) -> Iterator[None]:
        was_on = self._switch(on)
        try:
            yield
        finally:
            self._switch(was_on)

    def _switch(self, on: bool) -> bool:
        now, since = time.thread_time(), self._since
        self.seconds += 0.0 if since is None else now - since
        self._since = now if on else None
        return since is not None


@dataclass(frozen=True)
class Trial:
    """What a whole tool is given for one run.

    Attributes:
        task: the benchmark, whose `problem` is an `rb.Problem`. A tool may not use its truth.
        simulate: F, to be called with each variable by name.
        seed, initial, settings: the run's seed, and the initial design's size and the settings of riskbo's methods.
        checkpoints: the evaluations, initial design included, after which to recommend.
        clock: counts the tool's processor time. It stops by itself while F runs.
        audit: None; or, to have the last advice hold all that a result says, the evaluations that confirm it.
        arrived: whether a decision is good enough for the run to end.
    """

    task: Any
    simulate: Callable[..., Any]
    seed: int
    initial: int
    checkpoints: tuple[int, ...]
    settings: Settings
    clock: Clock
    audit: int | None
    arrived: Callable[[Point], bool]

    @property
    def problem(self) -> Problem:
        return self.task.problem
