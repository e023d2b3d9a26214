"""Calling a simulator once, wherever it runs. This module is light, since every worker imports it."""

import ctypes
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

Timing = dict[str, float]  # when a run `started`, in seconds since 1970, and how many `seconds` it took
Outcome = tuple[Any, str, Timing]  # what the simulator returned; or None, and why
_pickled: list[bytes] = []
_held: list[Callable[..., Any]] = []


class WorkerLost(Exception):
    """A process died under an evaluation, which need not have been the one that killed it."""


def attempt(simulate: Callable[..., Any], point: dict[str, Any]) -> Outcome:
    timing = stopwatch()
    return *_call(simulate, point), timing()


def stopwatch() -> Callable[[], Timing]:
    started, ticks = time.time(), time.monotonic()
    return lambda: {"started": round(started, 3), "seconds": round(time.monotonic() - ticks, 6)}


def _call(simulate: Callable[..., Any], point: dict[str, Any]) -> tuple[Any, str]:
    try:
        return simulate(**point), ""
    except SystemExit as error:
        return None, f"SystemExit: the simulator called sys.exit({error.code!r})"
    except Exception as error:
        whole = any(isinstance(value, float) and value.is_integer() for value in point.values())
        wanted_int = isinstance(error, TypeError | IndexError) and "integer" in str(error)
        hint = " (a variable arrives as an int only if integers= or integer=True says so)" * (
            whole and wanted_int
        )
        return None, f"{type(error).__name__}: {error}{hint}"


def attempt_once(event: str, simulate: Callable[..., Any], point: dict[str, Any]) -> Outcome:
    """On a Dask worker. Dask would hand a task that has killed its worker to three more, so each notes its start."""
    from distributed import Event

    if (started := Event(event)).is_set():
        raise WorkerLost("its worker was lost")
    started.set()
    return attempt(simulate, point)


def keep(pickled: bytes) -> None:
    """Runs in every new worker, also in one that loky has put in the place of a worker that grew."""
    _pickled[:] = [pickled]


def hold() -> int:
    """Make this worker ready for `attempt_held`, out of reach of the terminal's Ctrl-C. Returns its process id."""
    if not _held:
        if os.name == "posix":
            os.setsid()
        else:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        for stream in (sys.stdout, sys.stderr):  # a worker is ended without a chance to flush
            with suppress(AttributeError):
                stream.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        _held.append(pickle.loads(_pickled[0]))
    return os.getpid()


def attempt_held(point: dict[str, Any]) -> Outcome:
    hold()
    value, reason, timing = attempt(_held[0], point)
    sys.stdout.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)  # what a compiled simulator has printed
    if reason.startswith("PicklingError"):
        reason += " (a process pool inside simulate needs its function in a module that can be imported)"
    if isinstance(value, dict):
        value = {name: _sendable(output) for name, output in value.items()}
    return value, reason, timing


def _sendable(output: Any) -> Any:
    try:
        pickle.dumps(output)
    except Exception:
        return str(output)
    return output
