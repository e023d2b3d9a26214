"""What a simulator may return beside a number, and limits on its outputs."""

from dataclasses import KW_ONLY, dataclass

from riskbo.problem.risk import RiskMeasure, check_risk
from riskbo.support.checks import as_float, finite


@dataclass(frozen=True)
class Measured:
    """A value with its standard error, such as the mean of a few replications."""

    mean: float
    sem: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean", as_float("mean", self.mean))
        object.__setattr__(self, "sem", as_float("sem", self.sem))
        if self.sem < 0 or self.sem == float("inf"):
            raise ValueError(f"sem must be 0 or positive, or NaN if it is not known, not {self.sem:g}.")


@dataclass(frozen=True)
class Limit:
    """The `risk` of an output must stay under `upper`, where its bad tail is the high one, or over `lower`."""

    output: str
    risk: RiskMeasure
    _: KW_ONLY
    upper: float | None = None
    lower: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.output, str) or not self.output.strip():
            raise TypeError(f"A limit's output must be the name of one, not {self.output!r}.")
        check_risk(self.risk)
        if self.upper is None and self.lower is None:
            raise ValueError(f"The limit on {self.output!r} needs upper=, lower= or both.")
        for name in ("upper", "lower"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, finite(name, getattr(self, name)))
        if self.upper is not None and self.lower is not None and self.lower > self.upper:
            raise ValueError(f"The limit on {self.output!r} needs lower <= upper. Swap them.")


@dataclass(frozen=True)
class Criterion:
    """The `risk` of the loss `sign` times an output, which is at most `bound`. The objective has no bound."""

    output: str
    sign: float
    risk: RiskMeasure
    bound: float = float("inf")
