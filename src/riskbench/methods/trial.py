"""What a method is given in one run, and what it gives back."""

import hashlib
import inspect
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from riskbench.benchmarks.truth import Point, Row

Advice = Iterator[tuple[int, Point, Row]]  # evaluations so far, the recommendation, and further columns
CONSTANTS = (int, float, str, tuple)


class Clock:
    """Adds up this thread's processor time, which other work on the machine hardly changes."""

    _counted = 0.0
    _since: float | None = None

    @property
    def seconds(self) -> float:
        return self._counted + (0.0 if self._since is None else time.thread_time() - self._since)

    def running(self) -> AbstractContextManager[None]:
        return self._switched(on=True)

    def stopped(self) -> Any:
        """A context, or a decorator for a function whose time does not count."""
        return self._switched(on=False)

    @contextmanager
    def _switched(self, *, on: bool) -> Iterator[None]:
        was_on = self._since is not None
        self._switch(on)
        try:
            yield
        finally:
            self._switch(was_on)

    def _switch(self, on: bool) -> None:
        self._counted = self.seconds
        self._since = time.thread_time() if on else None


@dataclass(frozen=True)
class Trial:
    """What a method is given for one run.

    Attributes:
        task: The benchmark. A method may not use its truth.
        simulate: F, to be called with each variable by name.
        seed: The run's seed.
        initial: The size of the initial design.
        checkpoints: The numbers of evaluations, initial design included, after which to recommend.
        step: The evaluations in one round of the paper's loop.
        settings: A `rhokg.Settings` for the paper's methods, and an `rb.Settings` for riskbo's.
        clock: It counts the method's processor time, and stops by itself while F runs.
        audit: None; or, to have the last advice hold all that a result says, the evaluations that confirm it.
        arrived: A function that tells whether a decision is good enough for the run to end.
    """

    task: Any
    simulate: Callable[..., Any]
    seed: int
    initial: int
    checkpoints: tuple[int, ...]
    step: int
    settings: Any
    clock: Clock
    audit: int | None
    arrived: Callable[[Point], bool]

    @property
    def problem(self) -> Any:
        """The task's `rb.Problem`."""
        return self.task.problem

    def loss(self, x: Any, w: Any) -> float:
        """F as a loss of two vectors."""
        return self.task.loss(self.simulate, x, w)


@dataclass(frozen=True)
class Method:
    """A way to make a run, with the name under which its runs are stored.

    Args:
        name: The name in files, tables and figures.
        run: A generator of a trial. It yields the evaluations so far, a decision, and a dict of further columns.
        revision: A number to raise when the method's behaviour changes, so that its stored runs are made again.
        code: For a user's function, a hash of its source, which does the same by itself.
        reads: The settings on which its runs depend. Empty means all.

    Example:
        >>> riskbench.Method("centre", lambda trial: iter([(10, {"x": 0.5}, {})])).revision
        1
    """

    name: str
    run: Callable[[Trial], Advice]
    revision: int = 1
    code: str | None = None
    reads: tuple[str, ...] = ()


def source_hash(*things: Any) -> str:
    """Of functions' sources, with the constants and their own module's functions and classes that they name."""
    return hashlib.sha256("\0".join(_source(thing, []) for thing in things).encode()).hexdigest()[:12]


def _source(thing: Any, callers: list) -> str:
    if isinstance(thing, partial):
        return source_hash(thing.func, *thing.args, *thing.keywords, *thing.keywords.values())
    if not callable(thing):
        return repr(thing)
    if not (isinstance(thing, type) or inspect.isroutine(thing)):
        return _source(type(thing), callers) + repr(thing)
    try:
        text, named = _text_and_names(thing)
    except (TypeError, OSError):  # with no source to compare, a stored run could be another function's
        return uuid.uuid4().hex
    callers = [*callers, thing]
    for name, value in sorted(named.items()):
        is_own = callable(value) and getattr(value, "__module__", None) == thing.__module__
        if isinstance(value, CONSTANTS) or (is_own and value not in callers):
            text += f" {name} {_source(value, callers)}"
    return text


def _text_and_names(thing: Any) -> tuple[str, dict[str, Any]]:
    """Python has no source of a class that was defined in a notebook, but it has those of its methods."""
    if isinstance(thing, type):
        return "", {name: value for base in thing.__mro__[::-1] for name, value in vars(base).items()}
    function = inspect.unwrap(thing)
    closure = inspect.getclosurevars(function)
    return f"{inspect.getsource(function)} {function.__defaults__}", {**closure.globals, **closure.nonlocals}
