"""Calling a simulator once, wherever it runs. Every worker imports this module, so it imports little."""

import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

Timing = dict[str, float]  # when a run `started`, in seconds since 1970, and how many `seconds` it took
Outcome = tuple[Any, str, Timing]  # what the simulator returned; or None, and the reason
IS_ON_DASK = ContextVar("is_on_dask", default=False)
_simulator: Any = None  # in a local worker


class WorkerLost(Exception):
    """A Dask worker died during an evaluation, which need not have been the one that killed it."""


def attempt(simulate: Callable[..., Any], point: dict[str, Any]) -> Outcome:
    """Call the simulator. Any error but a Ctrl-C becomes the reason of a failure."""
    timing = stopwatch()
    try:
        return simulate(**point), "", timing()
    except SystemExit as error:
        reason = f"SystemExit: the simulator called sys.exit({error.code!r})"
    except Exception as error:
        reason = f"{type(error).__name__}: {error}"
        if isinstance(error, TypeError | IndexError) and "integer" in reason:
            reason += " (a variable arrives as an int only if integers= or integer=True says so)"
    return None, reason, timing()


def stopwatch() -> Callable[[], Timing]:
    """A function that gives the timing from now until it is called."""
    started = round(time.time(), 3)
    ticks = time.monotonic()
    return lambda: {"started": started, "seconds": round(time.monotonic() - ticks, 6)}


def attempt_on_dask(key: str, simulate: Callable[..., Any], point: dict[str, Any]) -> Outcome:
    """Dask would hand a task that has killed its worker to three more, so each start is noted under `key`."""
    from distributed import Event

    started = Event(key)
    if started.is_set():
        raise WorkerLost
    started.set()
    IS_ON_DASK.set(True)
    return attempt(simulate, point)


def start_worker(pickled_simulator: bytes, variables: dict[str, str]) -> None:
    """Set up a local worker, out of reach of the terminal's Ctrl-C, with these environment variables."""
    global _simulator
    if os.name == "posix":
        os.setsid()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.stdout:  # whole lines, so that those of two workers do not mix
        sys.stdout.reconfigure(line_buffering=True, write_through=False)  # type: ignore[union-attr]
    os.environ.clear()
    os.environ.update(variables)
    _simulator = pickle.loads(pickled_simulator)


def attempt_in_worker(point: dict[str, Any]) -> Outcome:
    """Call this worker's simulator. An output that cannot be sent back becomes text."""
    value, reason, timing = attempt(_simulator, point)
    if isinstance(value, dict):
        value = {name: _sendable(output) for name, output in value.items()}
    return value, reason, timing


def _sendable(output: Any) -> Any:
    try:
        pickle.dumps(output)
    except Exception:
        return str(output)
    return output
