"""A value with its standard error. A worker imports this on the clock of its timeout, so it loads nothing heavy."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Measured:
    """A value `mean` with its standard error `sem`, wherever a number may be returned or told.

    Example:
        >>> rb.Measured(12, 0.5)
        Measured(mean=12.0, sem=0.5)
    """

    mean: float
    sem: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, float | int):
                from riskbo.utils.checks import as_float

                value = as_float(name, value)
            object.__setattr__(self, name, float(value))
        if self.sem < 0 or self.sem == math.inf:
            raise ValueError(f"sem must be 0 or positive, or NaN if it is not known, not {self.sem:g}.")
