"""Objectives and limits on a simulator's outputs, as the user states them."""

from dataclasses import KW_ONLY, dataclass

from rhokg.risk import check_risk
from riskbo.problem.criteria import Criterion
from riskbo.problem.risk import RiskMeasure
from riskbo.utils.checks import finite, flag


@dataclass(frozen=True)
class Limit:
    """The `risk` of an `output` must stay under `upper`, where its bad tail is the high one, or over `lower`.

    Example:
        >>> rb.Limit("stress", rb.VaR(0.95), upper=250).upper  # at most 250 in 95% of cases
        250.0
    """

    output: str
    risk: RiskMeasure
    _: KW_ONLY
    upper: float | None = None
    lower: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.output, str) or not self.output.strip():
            raise TypeError(f"A limit's output must be the name of one, not {self.output!r}.")
        check_risk(self.risk)
        for name, open_end in (("upper", float("inf")), ("lower", -float("inf"))):
            if getattr(self, name) == open_end:
                object.__setattr__(self, name, None)
        if self.upper is None and self.lower is None:
            raise ValueError(f"The limit on {self.output!r} needs upper=, lower= or both.")
        for name in ("upper", "lower"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, finite(name, getattr(self, name)))
        for end in (self.upper, self.lower):
            Criterion.of(self.output, 1.0, self.risk).check_bound(end or 0.0)
        if self.upper is not None and self.lower is not None and self.lower > self.upper:
            raise ValueError(f"The limit on {self.output!r} needs lower <= upper. Swap them.")


@dataclass(frozen=True)
class Objective:
    """One of several: the `risk` of an `output` or a formula, a reward if `maximize`. `name` is its frontier column.

    Example:
        >>> rb.Objective("profit", rb.CVaR(0.9), maximize=True, name="tail").title
        'tail'
    """

    output: str
    risk: RiskMeasure
    maximize: bool = False
    name: str | None = None

    def __post_init__(self) -> None:
        for text in (self.output, self.title):
            if not isinstance(text, str) or not text.strip():
                raise TypeError(f"An objective's output and name must be text, not {text!r}.")
        check_risk(self.risk)
        object.__setattr__(self, "maximize", flag("maximize", self.maximize))

    @property
    def title(self) -> str:
        return self.output if self.name is None else self.name
