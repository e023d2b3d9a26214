"""The problems on which riskbo's default is tried, by group."""

from collections.abc import Callable
from functools import partial
from typing import Any

from riskbench.benchmarks import PAPER, calibration, crossed, field, hidden, projects, stated
from riskbench.benchmarks.reliability import DESIGNS
from riskbench.benchmarks.stochastic import RANDOM
from riskbench.benchmarks.synthetic import TUNING


def _at_finest(name: str) -> Any:
    return field.load(name).at_finest()


GROUPS: dict[str, dict[str, Callable[[], Any]]] = {
    "tuning": TUNING,
    "field": {name: partial(field.load, name) for name in field.NAMES},
    "set aside": {name: partial(_at_finest, name) for name in field.NEVER_TUNED},
    "formulas": {name: partial(field.load, name) for name in field.COMPOSITE},
    "large": {name: partial(_at_finest, name) for name in field.LARGE},
    "fidelities": {f"{name}-levels": partial(field.load, name) for name in field.WITH_LEVELS},
    "limits": stated.LIMITED,
    "choices": stated.CHOICES,
    "designs": {f"design-{name}": make for name, make in DESIGNS.items()},
    "whole tables": projects.WHOLE_TABLES,
    "frontiers": projects.FRONTIERS,
    "random": RANDOM,
    "coatings": {"coating": projects.coating},
}
NAMED = {name: make for group in GROUPS.values() for name, make in group.items()}
# A problem of a family is named by that, "-" and a number.
FAMILIES = {"calibration": calibration.generate, "crossed": crossed.generate, "hidden": hidden.generate}


def load(name: str) -> Any:
    family, _, number = name.partition("-")
    if family in FAMILIES and number.isdigit():
        return FAMILIES[family](int(number))
    if name not in NAMED:
        raise ValueError(f"The benchmark's name must be one of {[*PAPER, *NAMED]}, not {name!r}.")
    return NAMED[name]()
