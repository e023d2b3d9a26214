"""Checks on arguments, whose errors name the argument."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd


def as_float(name: str, value: Any) -> float:
    """A Python or NumPy number, or an array or tensor of one element, as a float. A missing one is NaN."""
    if value is pd.NA or (np.ma.is_masked(value) and np.size(value) == 1):
        return math.nan
    if hasattr(value, "item") and math.prod(getattr(value, "shape", ())) == 1:
        value = value.item()
    if isinstance(value, str | bytes | complex) or hasattr(value, "shape") or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be one number, not {value!r:.80}.")
    return float(value)


def finite(name: str, value: Any) -> float:
    number = as_float(name, value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be a finite number, not {number}.")
    return number


def whole(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def as_array(name: str, values: Any) -> np.ndarray:
    """Finite numbers in a list, an array or a tensor, as a new array."""
    array = _floats(name, values)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite.")
    return array


def probabilities(weights: Any, count: int) -> np.ndarray:
    """`count` weights that sum to one; equal ones for None."""
    if weights is None:
        return np.full(count, 1 / count)
    array = _floats("weights", weights)
    if array.shape != (count,):
        raise ValueError(
            f"weights must hold {count} numbers, one for each scenario, not shape {array.shape}."
        )
    is_valid = np.isfinite(array) & (array >= 0)
    if not is_valid.all():
        place = is_valid.argmin()
        raise ValueError(
            f"weights must be finite and not negative, but number {place + 1} is {array[place]}."
        )
    if not array.any():
        raise ValueError("weights are all zero. Give at least one scenario a positive weight.")
    array /= array.max()
    return array / array.sum()


def _floats(name: str, values: Any) -> np.ndarray:
    """A new array, in which a masked entry is NaN."""
    try:
        return np.array(values.tolist() if hasattr(values, "tolist") else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers ({error}).") from None
