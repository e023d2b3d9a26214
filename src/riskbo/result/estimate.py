"""The risk of one decision, with its interval and its limits."""

from dataclasses import dataclass, field
from enum import Enum, StrEnum
from typing import NamedTuple

import pandas as pd

from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.result import text
from riskbo.result.summary import joint_chance
from riskbo.search.goals import SURE

NOT_FEASIBLE = (
    f"This decision is not feasible, which takes a probability of {SURE:.0%} that it keeps its limits."
)


class Kind(Enum):
    POSTERIOR = "posterior"  # of the decision's risk, by the models
    DIFFERENCE = "difference"  # the recommendation's risk minus the decision's, by the models
    CONFIRMATION = "confirmation"  # of the decision's risk, by fresh evaluations alone


class Verdict(StrEnum):
    """From the worst to the best."""

    REFUTED = "refuted"
    INCONCLUSIVE = "inconclusive"
    CONFIRMED = "confirmed"


class Claim(NamedTuple):
    """What a confirmation tests, in words; its verdict; and about the budget that a verdict takes."""

    words: str
    verdict: Verdict
    runs: float


@dataclass(frozen=True, eq=False)
class Estimate(text.Printed):
    """What `risk_at`, `compare` and `confirm` return. All is in the user's units and sign.

    Attributes:
        decision: The value of each decision.
        measure: The risk measure.
        risk: The estimate of the risk; from `compare`, of the recommendation's risk minus this decision's.
        interval: Its 95% interval.
        problem: What was solved.
        limits: For each limited output: its risk, a 95% interval, and the probability that the limit holds.
            From `confirm`, also its `verdict`.
        cautions: Reasons to doubt these numbers, as plain sentences.
        kind: Which of the three calls it comes from.
        history: The fresh evaluations of a confirmation.
        failure_share: The share of the environment in which those failed.
        objectives: The risk and the interval that a confirmation gives each of several objectives.
        claims: What a confirmation has tested: each limit in turn, the model's estimate, and any baseline.
        others: The confirmations of the decisions that were run beside it, as "baseline", "design 1" and so on.
        difference: In one of those: the first decision's risk minus its own, and the ends of a 95% interval of that.
        alone: From `compare`, what `risk_at` gives for this decision.

    Example:
        >>> isinstance(result.risk_at({"x": 0.2}), rb.Estimate)
        True
    """

    decision: Point
    measure: RiskMeasure
    risk: float
    interval: tuple[float, float]
    problem: Problem = field(repr=False)
    limits: pd.DataFrame = field(repr=False)
    cautions: list[str] = field(repr=False)
    kind: Kind = field(default=Kind.POSTERIOR, repr=False)
    history: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    failure_share: float = field(default=0.0, repr=False)
    objectives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    claims: list[Claim] = field(default_factory=list, repr=False)
    others: dict[str, "Estimate"] = field(default_factory=dict, repr=False)
    difference: tuple[float, ...] = field(default=(), repr=False)
    alone: "Estimate | None" = field(default=None, repr=False)

    @property
    def verdict(self) -> str | None:
        """Of a confirmation: "refuted" if any claim is, "confirmed" if all are, and else "inconclusive"."""
        verdicts = [claim.verdict for claim in self.claims]
        worst = min(verdicts, key=list(Verdict).index, default=Verdict.CONFIRMED)
        return worst.value if self.kind is Kind.CONFIRMATION else None

    @property
    def runs_needed(self) -> float:
        """About the budget that would settle every inconclusive claim. It is 0 if there is none."""
        return max((claim.runs for claim in self.claims if claim.verdict is Verdict.INCONCLUSIVE), default=0)

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits["probability"]) >= SURE

    def rows(self) -> text.Rows:
        if self.kind is Kind.CONFIRMATION:
            rows = text.head(self, "confidence") + text.further_objectives(self) + text.limit_rows(self)
            rows += text.beside_others(self) + text.verdict_rows(self)
        else:
            rows = text.comparison(self) if self.kind is Kind.DIFFERENCE else text.head(self)
            rows += text.limit_rows(self, "its " if self.kind is Kind.DIFFERENCE else "")
            if not self.feasible:
                rows.append(("caution", NOT_FEASIBLE))
        return rows + [("caution", sentence) for sentence in self.cautions]
