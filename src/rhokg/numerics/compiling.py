"""Compiling kernels with Numba, and keeping them on disk where that works."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

HELPERS = ("correlation.py", "extremes.py")  # compiled into the kernels of other files


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` with a cache that follows the helpers' sources too, and that is done without if it is broken."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(**options)(function)
        with suppress(RuntimeError):  # there is nowhere to write
            dispatcher._cache = _Cache(function)  # Numba has no public way to choose a cache
        return dispatcher

    return decorate


class _Cache(FunctionCache):
    def _index_key(self, *arguments: Any) -> tuple:
        return *super()._index_key(*arguments), _helpers_digest()

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # whatever a damaged file raises
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError, EOFError):
            super().save_overload(*arguments)


@cache
def _helpers_digest() -> str:
    return hashlib.sha256(
        b"".join(Path(__file__).with_name(name).read_bytes() for name in HELPERS)
    ).hexdigest()
