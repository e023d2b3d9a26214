"""Limits, and the checks on arguments that several modules share."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rhokg.numerics.checks import as_float as as_float
from rhokg.numerics.checks import finite as finite
from rhokg.numerics.checks import probabilities as probabilities
from rhokg.numerics.checks import whole as whole

MAX_OBSERVATIONS = 2_000
MAX_INPUTS = 64
MAX_COLUMNS = 1_000
MAX_WHOLE_TABLE = 10_000
MAX_CURVE = 1_000
MAX_SCENARIOS = 1_000_000
MAX_FILE_BYTES = 250_000_000


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def listed(given: Any) -> list[Any]:
    """One item, several or None, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
