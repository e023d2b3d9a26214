"""Numbers and decisions as a person would write them."""

import math
from typing import Any

import numpy as np


def number(value: float, error: float = 0.0) -> str:
    """With no exponent where that is readable. It has six digits, or enough to show two of its `error`."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    error = error if error > min(1e-12 * abs(value), 1e-5) else 0.0  # less is rounding
    size = math.floor(math.log10(abs(value)))
    digits = int(np.clip(size - math.floor(math.log10(error)) + 2, 3, 17)) if 0 < error < math.inf else 6
    if not -5 <= size < 15:
        return f"{value:.{digits}g}"
    text = f"{value:.{max(digits - 1 - size, 0)}f}"
    return text if error or "." not in text else text.rstrip("0").rstrip(".")


def percent(chance: float, error: float = 0.0) -> str:
    """A probability, with enough digits to tell it from 100%."""
    error = min(error, 1 - chance) if error and chance < 1 else error
    return f"{number(100 * chance, 100 * error)}%"


def shown(value: Any) -> str:
    return number(value) if isinstance(value, float) else encodable(str(value))


def encodable(text: str) -> str:
    """With escapes for the surrogates by which Python holds an undecodable file name, since UTF-8 has none."""
    return text.encode(errors="backslashreplace").decode()


def in_brief(point: dict[str, Any]) -> str:
    return ", ".join(f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in point.items())
