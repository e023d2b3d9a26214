"""The risk of one decision, with its interval and its limits."""

from dataclasses import dataclass, field
from enum import Enum

import pandas as pd

from riskbo.problem.definition import Point, Problem
from riskbo.problem.risk import RiskMeasure
from riskbo.result import text
from riskbo.result.summary import joint_chance
from riskbo.search.goals import SURE


class Kind(Enum):
    POSTERIOR = "posterior"  # of the decision's risk, by the models
    DIFFERENCE = "difference"  # the recommendation's risk minus the decision's, by the models
    CONFIRMATION = "confirmation"  # of the decision's risk, by fresh evaluations alone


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
        cautions: Reasons to doubt these numbers, as plain sentences.
        kind: Which of the three calls it comes from.
        history: The fresh evaluations of a confirmation.
        failure_share: The share of the environment in which those failed.
        objectives: The risk and the interval that a confirmation gives each of several objectives.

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

    @property
    def feasible(self) -> bool:
        """Whether all limits hold together with probability 0.9 or more."""
        return joint_chance(self.limits["probability"]) >= SURE

    def rows(self) -> text.Rows:
        is_confirmed = self.kind is Kind.CONFIRMATION
        meaning = "the recommendation's risk minus this decision's" if self.kind is Kind.DIFFERENCE else ""
        rows = text.head(self, meaning, "confidence" if is_confirmed else "credible")
        for objective, (title, row) in zip(
            self.problem.objective_criteria[1:], self.objectives[1:].iterrows()
        ):
            rows.append((str(title), text.with_interval(self.problem, objective, *row)))
        rows += text.limit_rows(self)
        if is_confirmed:
            rows.append(("fresh evaluations", text.counted(self.history)))
        elif not self.feasible:
            rows.append(("caution", "This decision is not feasible: it may break a limit."))
        return rows + [("caution", sentence) for sentence in self.cautions]
