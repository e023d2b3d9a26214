"""Loading a package's names at their first use."""

import ast
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def lazy_names(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Its `__getattr__`, `__dir__` and `__all__`, for the names that it imports under `if TYPE_CHECKING`."""
    body = ast.parse(inspect.getsource(sys.modules[package])).body
    imports: Any = next(node for node in body if isinstance(node, ast.If)).body
    homes = {alias.name: line.module for line in imports for alias in line.names}

    def load(name: str) -> Any:
        if homes.get(name, package) != package:
            return getattr(import_module(homes[name]), name)
        if (
            name.isidentifier()
            and "__path__" in vars(sys.modules[package])
            and find_spec(f"{package}.{name}")
        ):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return load, lambda: sorted(homes), sorted(homes)
