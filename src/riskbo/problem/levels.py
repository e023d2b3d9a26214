"""The values that a choice or a label can take, and finding one again after a trip through a file."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

# A subclass comes before its parent.
_DATES: dict[str, Any] = {"timestamp": pd.Timestamp, "datetime": datetime.datetime, "date": datetime.date}
_TUPLE_ITEM = r"[^\s()\[\],'\"]+"
_EXACT_FLOAT = 2**53  # every whole number up to it is a float too


class Levels:
    """Distinct numbers, texts, dates, or tuples of those. Each is known by its place."""

    def __init__(self, name: str, values: Iterable[Any]) -> None:
        self.name = name
        self.values = [_checked(name, value) for value in values]
        self._places = {plain(value): place for place, value in enumerate(self.values)}
        if len(self._places) < len(self.values):
            raise ValueError(f"{name} has a value twice, in {self}. Give each once.")

    def __len__(self) -> int:
        return len(self.values)

    def __str__(self) -> str:
        return f"{', '.join(map(repr, self.values)):.300}"

    def find(self, value: Any) -> int:
        """The place of a value, or of the only one that it spells."""
        with suppress(KeyError, TypeError):
            return self._places[plain(value)]
        alike = [place for place, known in enumerate(self.values) if spells(value, known)]
        if len(alike) != 1:
            raise ValueError(f"{self.name} is {value!r:.80}, which is not one of {self}.")
        return alike[0]


def as_array(values: Sequence[Any]) -> np.ndarray:
    """Values as a formula gets them: floats or truths, if that changes none of them, and else Python's objects."""
    if all(type(value) is bool for value in values):
        return np.array(values)
    return np.fromiter(values, float if all(map(_fits_a_float, values)) else object)


def as_numbers(point: Mapping[str, Any], names: Iterable[str], levels: Mapping[str, Levels]) -> np.ndarray:
    """The values of these variables, with a choice or a label as its place among its `levels`."""
    return np.array(
        [levels[name].find(point[name]) if name in levels else point[name] for name in names], float
    )


def _fits_a_float(value: Any) -> bool:
    return type(value) is float or (type(value) in (int, bool) and abs(value) <= _EXACT_FLOAT)


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value := _native(value), tuple | list):
        return tuple(map(plain, value))
    return value.isoformat() if isinstance(value, datetime.date) else value


def tagged(value: Any) -> Any:
    """A value, or a list of them, as JSON can hold it: a tuple or a date has its type beside it."""
    if isinstance(value, list):
        return list(map(tagged, value))
    if isinstance(value, tuple):
        return {"tuple": tagged(list(value))}
    return next(({tag: plain(value)} for tag, kind in _DATES.items() if isinstance(value, kind)), value)


def untagged(value: Any) -> Any:
    match value:
        case list():
            return list(map(untagged, value))
        case {"tuple": items}:
            return tuple(untagged(items))
        case {"timestamp": text}:  # its own `fromisoformat` drops nanoseconds
            return pd.Timestamp(text)
        case dict():
            ((tag, text),) = value.items()
            return _DATES[tag].fromisoformat(text)
    return value


def _native(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else value


def _checked(name: str, value: Any) -> Any:
    if isinstance(value := _native(value), tuple):
        return tuple(_checked(name, part) for part in value)
    is_missing = value is pd.NaT or (isinstance(value, float) and not math.isfinite(value))
    if is_missing or not isinstance(value, str | int | float | datetime.date | None):
        raise ValueError(
            f"{name} holds {value!r:.80}. Each value must be a finite number, text, a date or a tuple."
        )
    return value


def _folded(value: Any) -> str:
    """Without its letter case, or the way in which its accents are encoded."""
    return normalize("NFKC", str(value)).strip().casefold()


def spells(value: Any, known: Any) -> bool:
    """Whether a value, as it came back from a file, may be the `known` one."""
    if plain(value) == plain(known):
        return True
    if isinstance(known, tuple | list):
        return re.findall(_TUPLE_ITEM, str(plain(value))) == re.findall(_TUPLE_ITEM, str(plain(known)))
    # Text that starts like a spreadsheet's formula is written to a CSV file with an apostrophe.
    if str(value) == f"'{known}" or _folded(value) == _folded(known):
        return True
    with suppress(TypeError, ValueError):
        if isinstance(known, datetime.date):
            return pd.Timestamp(value) == pd.Timestamp(known)
        return math.isclose(float(value), float(known), rel_tol=1e-6 if isinstance(known, float) else 0)
    return False
