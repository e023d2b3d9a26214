"""Calling a simulator once, wherever it runs. This module is light, since every worker imports it."""

import os
import pickle
from collections.abc import Callable
from typing import Any

Outcome = tuple[Any, str]  # what the simulator returned; or None, and why
_held: list[Callable[..., Any]] = []


def attempt(simulate: Callable[..., Any], point: dict[str, Any]) -> Outcome:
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


def hold(pickled: bytes) -> int:
    """Make this worker ready for `attempt_held`, out of reach of the terminal's Ctrl-C. Returns its process id."""
    if os.name == "posix":
        os.setsid()
    _held[:] = [pickle.loads(pickled)]
    return os.getpid()


def attempt_held(point: dict[str, Any]) -> Outcome:
    return attempt(_held[0], point)
