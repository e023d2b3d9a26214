"""A digest of a user's function, so that its stored runs are reused only while it is the same."""

import hashlib
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = tuple(sysconfig.get_paths()[name] for name in ("stdlib", "purelib", "platlib"))
DEPTH = 3  # of libraries' objects within each other. A logger or a figure would lead to all the others.
_OURS = ("rhokg", "riskbo", "riskbench")


def fingerprint(thing: Any) -> str:
    """It follows the user's own code and the values that it reads. A library's code counts by its name alone."""
    return hashlib.sha256("\0".join(_parts(thing, [], DEPTH)).encode()).hexdigest()[:12]


def _parts(thing: Any, path: list[Any], depth: int) -> Iterator[str]:
    if hasattr(thing, "__array__") and not isinstance(thing, type | ModuleType):
        yield repr(np.asarray(thing.tolist() if hasattr(thing, "tolist") else thing, object).tolist())
    elif not any(thing is other for other in path):
        yield (
            "function"
            if isinstance(thing, FunctionType)
            else str(getattr(thing, "__name__", type(thing).__name__))
        )
        is_foreign = hasattr(thing, "__dict__") and not callable(thing) and not _is_users(type(thing))
        for part in _contents(thing) if depth or not is_foreign else ():
            yield from [part] if isinstance(part, str) else _parts(part, [*path, thing], depth - is_foreign)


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
    if inner := getattr(thing, "__wrapped__", None) or getattr(thing, "pyfunc", None):
        return [inner, getattr(thing, "__code__", None)]
    if isinstance(thing, FunctionType | ModuleType | type) and not _is_users(thing):
        return [getattr(thing, "__qualname__", None)]
    if not hasattr(thing, "__dict__"):  # such as a number or a range
        return [re.sub(r" at 0x\w+", "", repr(thing))]
    if isinstance(thing, FunctionType):
        read = [thing.__globals__.get(name) for name in _names(thing.__code__)]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, read]
    held = {
        name: value
        for name, value in vars(thing).items()
        if (name[:2] != "__" or callable(value))
        and not isinstance(getattr(type(thing), name, None), cached_property)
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
