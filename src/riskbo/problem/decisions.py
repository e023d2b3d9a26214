"""The decisions as the user states them: ranges, choices, and linear constraints."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from riskbo.problem.levels import Levels, tagged, untagged
from riskbo.problem.schema import Flag, LowerLimit, Number, Plain, Stored, UpperLimit, Validated

ROUNDING = 1e-9  # of a step


def as_written(value: Any) -> Any:
    """A single-precision 0.1 means 0.1, and not the 0.100000001 that it would become."""
    is_single = "float32" in str(getattr(value, "dtype", ""))
    return float(str(np.float32(value))) if is_single else value


def tidy(values: Any, step: Any) -> np.ndarray:
    """0.3 in place of 0.1 + 2 * 0.1: rounded to a billionth of the step."""
    digits = 9 - np.floor(np.log10(step))
    up = 10 ** np.maximum(digits, 0)
    down = 10 ** np.maximum(-digits, 0)
    return np.round(values * up / down) * down / up


WrittenNumber = Annotated[Number, BeforeValidator(as_written)]


@dataclass(frozen=True)
class Range(Validated):
    """The values of one decision, with both ends included.

    Args:
        low: the least value.
        high: the largest value.
        log: True to search on a log scale.
        integer: True if it takes only whole numbers.
        step: with this, it takes only low, low + step, and so on.

    Example:
        >>> rb.Range(1, 2.2, step=0.5).last
        2.0
    """

    low: WrittenNumber
    high: WrittenNumber
    _: KW_ONLY
    log: Flag = False
    integer: Flag = False
    step: WrittenNumber | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low >= self.high:
            raise ValueError(
                f"Bounds need low < high, not ({self.low:g}, {self.high:g}). Swap or widen them."
            )
        if self.log and self.low <= 0:
            raise ValueError("A log range needs low > 0. Raise low, or leave out log.")
        if self.integer and any(number % 1 for number in (self.low, self.high, self.step or 1)):
            raise ValueError("An integer range needs whole bounds, and a whole step.")
        if self.step is not None and not 0 < self.step <= (self.high - self.low) * (1 + ROUNDING):
            raise ValueError("step must be positive and at most high - low.")

    @property
    def last(self) -> float:
        """The largest value, which is under `high` if the steps do not end there."""
        if self.step is None:
            return self.high
        steps = math.floor((self.high - self.low) / self.step + ROUNDING)
        return float(tidy(self.low + self.step * steps, self.step))


@dataclass(frozen=True)
class Choice:
    """A decision that takes one of a few values.

    Args:
        values: numbers, texts, dates or tuples. Numbers are ordered, and anything else is not.

    Example:
        >>> rb.Choice(["steel", "brass"]).ordered
        False
    """

    values: Sequence[Any]

    def __post_init__(self) -> None:
        if isinstance(self.values, str | Mapping | set) or not isinstance(self.values, Iterable):
            raise TypeError(
                f"A choice needs a list of values, such as ['steel', 'brass'], not {self.values!r}."
            )
        object.__setattr__(self, "values", tuple(Levels("A choice", self.values).values))
        if len(self.values) < 2:
            raise ValueError("A choice needs at least two values.")

    @property
    def ordered(self) -> bool:
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)

    @cached_property
    def levels(self) -> Levels:
        return Levels("A choice", sorted(self.values) if self.ordered else self.values)


@dataclass(frozen=True)
class Linear(Validated):
    """A constraint on a weighted sum of decisions, in their own units. Equal limits make an equality.

    It cannot include a `Choice`. For that, put a `Limit` on a formula of the decisions.

    Args:
        coefficients: each decision's factor in the sum, by its name.
        lower: the least that the sum may be.
        upper: the most that the sum may be.

    Example:
        >>> rb.Linear({"stocks": 1, "bonds": 1}, upper=1).upper
        1.0
    """

    coefficients: Mapping[str, Number]
    _: KW_ONLY
    lower: LowerLimit = None
    upper: UpperLimit = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.coefficients.values()):
            raise ValueError("A constraint needs at least one coefficient that is not zero.")
        if self.lower is None and self.upper is None:
            raise ValueError("A constraint needs lower=, upper= or both.")


def _as_decision(given: Any) -> Range | Choice:
    if isinstance(given, Range | Choice):
        return given
    if np.shape(given) != (2,) or str in map(type, given):
        raise ValueError(f"Input should be (low, high), an rb.Range or an rb.Choice, not {given!r:.80}.")
    return Range(*given)


def _write_decision(decision: Range | Choice) -> Plain:
    if isinstance(decision, Choice):
        return {"values": tagged(list(decision.values))}
    return {key: value for key, value in asdict(decision).items() if value is not None}


def _read_decision(plain: Plain) -> Range | Choice:
    return Choice(untagged(plain["values"])) if "values" in plain else Range(**plain)


Decision = Annotated[Any, BeforeValidator(_as_decision), Stored(_write_decision, _read_decision)]
