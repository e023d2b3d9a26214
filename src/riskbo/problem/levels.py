"""The values that a choice or a label can take, and finding one again after a trip through a file."""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

# A subclass comes before its parent.
_DATES: dict[str, Any] = {"timestamp": pd.Timestamp, "datetime": datetime.datetime, "date": datetime.date}
_PART = r"[^\s()\[\],'\"]+"  # of a tuple, as text


class Levels:
    """Distinct numbers, texts, dates, or tuples of those. Each is known by its place."""

    def __init__(self, name: str, values: Iterable[Any]) -> None:
        self.name, self.values = name, [_checked(name, value) for value in values]
        self._places = {plain(value): place for place, value in enumerate(self.values)}
        if len(self._places) < len(self.values):
            raise ValueError(f"{name} has a value twice, in {self.values!r:.200}. Give each once.")

    def __len__(self) -> int:
        return len(self.values)

    @property
    def array(self) -> np.ndarray:
        numeric = all(type(value) in (int, float, bool) for value in self.values)
        return np.array(self.values) if numeric else np.fromiter(self.values, object)

    def find(self, value: Any) -> int:
        """The place of a value, or of the only one that it spells."""
        with suppress(KeyError, TypeError):
            return self._places[plain(value)]
        if len(alike := [place for place, known in enumerate(self.values) if spells(value, known)]) == 1:
            return alike[0]
        more = ", ..." if len(self) > 12 else ""
        raise ValueError(
            f"{self.name} is {value!r:.80}, which is not one of {str(self.values[:12])[1:-1]}{more}."
        )


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value := _native(value), tuple | list):
        return tuple(map(plain, value))
    return value.isoformat() if isinstance(value, datetime.date) else value


def tagged(value: Any) -> Any:
    """As JSON can hold it, with the kind of a date beside it."""
    if isinstance(value, tuple):
        return {"tuple": list(map(tagged, value))}
    return next(({tag: plain(value)} for tag, kind in _DATES.items() if isinstance(value, kind)), value)


def untagged(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, text),) = value.items()
    if tag == "tuple":
        return tuple(map(untagged, text))
    # A Timestamp's own `fromisoformat` drops nanoseconds.
    return pd.Timestamp(text) if tag == "timestamp" else _DATES[tag].fromisoformat(text)


def _native(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.item() if isinstance(value, np.generic) else value


def _checked(name: str, value: Any) -> Any:
    if isinstance(value := _native(value), tuple):
        return tuple(_checked(name, part) for part in value)
    if value is pd.NaT or not isinstance(value, str | int | float | datetime.date | None):
        raise TypeError(f"{name} holds {value!r:.80}. Each value must be a number, text, a date or a tuple.")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} holds {value}. Each value must be a finite number, text or a date.")
    return value


def _folded(value: Any) -> str:
    """Without its letter case, or the way in which its accents are encoded."""
    return normalize("NFKC", str(value)).strip().casefold()


def spells(value: Any, known: Any) -> bool:
    """Whether a value, as it came back from a file, may be the `known` one."""
    if plain(value) == plain(known):
        return True
    if isinstance(known, tuple | list):
        return re.findall(_PART, str(plain(value))) == re.findall(_PART, str(plain(known)))
    if str(value) == f"'{known}":  # as text that starts like a formula is written to a CSV file
        return True
    if _folded(value) == _folded(known):
        return True
    with suppress(TypeError, ValueError):
        if isinstance(known, datetime.date):
            return pd.Timestamp(value) == pd.Timestamp(known)
        return math.isclose(float(value), float(known), rel_tol=1e-6 if isinstance(known, float) else 0)
    return False


def agrees(point: Mapping[str, Any], cells: Mapping[str, Any]) -> bool:
    """Whether a table's row spells those of the point's values that it has a cell for."""
    return all(spells(cells[name], value) for name, value in point.items() if name in cells)
