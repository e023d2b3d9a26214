"""All that lives only so that programs written against a release keep working. Nothing else of ours uses it.

Importing this package makes Python find the old import paths in `paths.py`. Each loads only when it is asked for.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

from riskbo._compat.paths import MOVED, PACKAGES


def homes(name: str) -> list[str] | None:
    """The modules that hold the names of an old path. None if it is no such path."""
    if name in MOVED or name in PACKAGES:
        return (MOVED | PACKAGES)[name].split()
    parent, _, leaf = name.rpartition(".")
    for package in (homes(parent) or [])[:1] if name.startswith("riskbo.") else []:
        if hasattr(import_module(package), "__path__") and find_spec(f"{package}.{leaf}"):
            return [f"{package}.{leaf}"]
    return None


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        if name in self._offered() or not homes(f"{self.__name__}.{name}"):
            for home in map(import_module, homes(self.__name__) or []):
                if hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return import_module(f"{self.__name__}.{name}")

    def __setattr__(self, name: str, value: Any) -> None:
        """Importing a module must not hide a function of the same name, as `two_time_scale` is."""
        if not (isinstance(value, ModuleType) and name in self._offered()):
            super().__setattr__(name, value)

    def _offered(self) -> list[str]:
        first = (homes(self.__name__) or [])[:1]
        return [name for home in first for name in getattr(import_module(home), "__all__", ())]


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return None if homes(name) is None else ModuleSpec(name, self, is_package=name in PACKAGES)

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        found = homes(module.__name__) or []
        if module.__name__ in PACKAGES:
            return
        if len(found) == 1:
            sys.modules[module.__name__] = import_module(found[0])
            return
        for home in reversed(found):  # so that `import *` and `dir` see the names
            vars(module).update(
                {k: v for k, v in vars(import_module(home)).items() if not k.startswith("__")}
            )

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        source = f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__', alter_sys=True)"
        return compile(source, name, "exec")


sys.meta_path.insert(0, _Finder())
