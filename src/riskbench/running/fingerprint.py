"""A digest of a user's function, so that its stored runs are reused only while it is the same."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
_OURS = ("rhokg", "riskbo", "riskbench")


def fingerprint(thing: Any) -> str:
    """It follows the user's own code and the values that it reads. A library's code counts by its name alone."""
    return hashlib.sha256("\0".join(_parts(thing, [])).encode()).hexdigest()[:12]


def _parts(thing: Any, seen: list[Any]) -> Iterator[str]:
    if isinstance(thing, str | bytes | int | float | complex | np.generic | None):
        yield repr(thing)
    elif hasattr(thing, "__array__") and not isinstance(thing, type):
        yield repr(thing.tolist() if hasattr(thing, "tolist") else np.asarray(thing).tolist())
    elif not any(thing is other for other in seen):
        yield (
            getattr(thing, "__name__", type(thing).__name__)
            if not isinstance(thing, FunctionType)
            else "function"
        )
        for part in _contents(thing):
            yield from _parts(part, [*seen, thing])


def _contents(thing: Any) -> list[Any]:
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple | set | frozenset):
        return sorted(thing, key=repr) if isinstance(thing, set | frozenset) else list(thing)
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, thing.__self__]
    if not _is_users(thing if isinstance(thing, FunctionType | ModuleType | type) else type(thing)):
        return [getattr(thing, "__qualname__", None)]
    if isinstance(thing, FunctionType):
        read = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, read]
    held = {
        name: value
        for name, value in getattr(thing, "__dict__", {}).items()
        if name[:2] != "__" or callable(value)
    }
    return [held, *([] if isinstance(thing, type | ModuleType) else [type(thing)])]


def _names(code: CodeType) -> list[str]:
    inner = [
        name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)
    ]
    return [*code.co_names, *inner]


def _is_users(thing: Any) -> bool:
    module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
    name, file = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    return name == "__main__" or not (
        file is None or file.startswith(_LIBRARIES) or name.split(".")[0] in _OURS
    )
