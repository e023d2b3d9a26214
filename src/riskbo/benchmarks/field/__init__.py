"""The field suite: problems whose F is a simulator from a public package. They need the `field` extra."""

import importlib
from functools import cache

from riskbo.benchmarks.field.simulation import Simulation

TUNED_ON = ("airfoil", "clinic", "frame", "hill_climb", "solar", "digits")
SET_ASIDE = ("grid", "pumping", "inventory")  # no default was chosen with these in view
NAMES = (*TUNED_ON, *SET_ASIDE)


@cache
def load(name: str) -> Simulation:
    if name not in NAMES:
        raise ValueError(f"The field problem must be one of {', '.join(NAMES)}, not {name!r}.")
    try:
        return importlib.import_module(f"{__name__}.{name}").simulation()
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{name} needs {error.name}. Run `make field`, or install '.[field]'."
        ) from None
