"""Objectives and limits on a simulator's outputs, as the user states them."""

from dataclasses import KW_ONLY, dataclass

from rhokg.risk import check_risk
from riskbo.problem.criteria import Criterion
from riskbo.problem.risk import Probability, Risk
from riskbo.problem.schema import Flag, LowerLimit, Name, UpperLimit, Validated


@dataclass(frozen=True)
class Limit(Validated):
    """A bound on the risk of an output.

    A risk that equals the bound is allowed. With both `lower` and `upper`, each side must hold by itself. If the output
    is a formula of the decisions alone, it needs no model, and no evaluation is spent where the limit breaks.

    Args:
        output: the name of an output or a formula.
        risk: the risk measure that must keep the bound.
        upper: the most that the risk may be. The bad tail is then the high one.
        lower: the least that the risk may be. The bad tail is then the low one.

    Example:
        >>> rb.Limit("stress", rb.VaR(0.95), upper=250).upper  # at most 250 in 95% of cases
        250.0
    """

    output: Name
    risk: Risk
    _: KW_ONLY
    upper: UpperLimit = None
    lower: LowerLimit = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_risk(self.risk)
        ends = [end for end in (self.lower, self.upper) if end is not None]
        if not ends or ends != sorted(ends):
            raise ValueError(
                f"The limit on {self.output!r} needs upper=, lower= or both, with lower <= upper."
            )
        if isinstance(self.risk, Probability) and (ends[0] < 0 or ends[-1] > 1):
            raise ValueError(
                f"The limit on the probability of {self.output!r} must lie in [0, 1]. Write 99% as 0.99."
            )

    @property
    def criteria(self) -> list[Criterion]:
        """One for each side that has a bound, the upper first."""
        sides = (1.0, self.upper), (-1.0, self.lower)
        return [
            Criterion.of(self.output, sign, self.risk, sign * end) for sign, end in sides if end is not None
        ]


@dataclass(frozen=True)
class Objective(Validated):
    """One of several objectives.

    Args:
        output: the name of an output or a formula.
        risk: the risk measure of it that is optimised.
        maximize: True if the output is a reward.
        name: its column in the frontier, if that is not the output's name.

    Example:
        >>> rb.Objective("profit", rb.CVaR(0.9), maximize=True, name="tail").title
        'tail'
    """

    output: Name
    risk: Risk
    maximize: Flag = False
    name: Name | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_risk(self.risk)

    @property
    def title(self) -> str:
        return self.name or self.output

    @property
    def criterion(self) -> Criterion:
        return Criterion.of(self.output, -1.0 if self.maximize else 1.0, self.risk)
