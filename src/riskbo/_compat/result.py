"""`riskbo.study.result`."""

from typing import Any

import pandas as pd

from rhokg.risk import RiskMeasure
from riskbo.answer.estimates import Assessment as Assessment
from riskbo.answer.estimates import Comparison, Estimate
from riskbo.answer.result import Result
from riskbo.inference.summaries import WIDENING
from riskbo.options import Options
from riskbo.problem.definition import Point, Problem
from riskbo.strategy import Strategy

__all__ = ["WIDENING", "Comparison", "Estimate", "Result", "best_decision", "estimate"]


def best_decision(problem: Problem, options: Options, surrogate: Any, history: pd.DataFrame) -> Point:
    return Strategy.of(options).recommend(problem, surrogate, history)


def estimate(
    problem: Problem,
    options: Options,
    surrogate: Any,
    decision: Point,
    measure: RiskMeasure,
    replicates: int = 8,
) -> Estimate:
    return Estimate(
        decision, measure, *Strategy.of(options).estimate(problem, surrogate, decision, measure, replicates)
    )
