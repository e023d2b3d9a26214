"""Evaluations of the simulator: checked, read from a table, and shown as one."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from riskbo.problem.definition import Point, Problem
from riskbo.support.checks import as_float
from riskbo.tables.table import Table


class Evaluation(NamedTuple):
    """A value, or None and the reason why there is none."""

    point: Point
    value: float | None
    reason: str = ""


def evaluation(problem: Problem, point: Any, value: Any, reason: str = "") -> Evaluation:
    """None, NaN, an infinity or an exception as the value makes a failure."""
    point = problem.check_point(point)
    if isinstance(value, Exception):
        return Evaluation(point, None, reason or f"{type(value).__name__}: {value}")
    number = None if value is None else as_float("value", value)
    if number is None or not math.isfinite(number):
        return Evaluation(point, None, reason or f"the value was {number}")
    return Evaluation(point, number)


def read_evaluations(problem: Problem, source: Any) -> list[Evaluation]:
    """The rows of a table with a column for each variable, and "value". An empty value is a failure."""
    table = Table.of(source)
    points = pd.DataFrame({name: table.numbers(name) for name in problem.names}).to_dict("records")
    values, column = table.numbers("value", gaps=True), table.find("reason")
    reasons = [""] * len(values) if column is None else table.frame[column].fillna("").astype(str)
    evaluations = []
    for row, point, value, reason in zip(table.frame.index, points, values, reasons):
        try:
            evaluations.append(evaluation(problem, point, value, reason))
        except ValueError as error:
            raise ValueError(f"Row {row} of {table.origin}: {error}") from None
    return evaluations


def to_frame(problem: Problem, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """A column for each variable, then "value" and "status"; and "reason" once anything has failed."""
    frame = pd.DataFrame([item.point for item in evaluations], columns=problem.names)
    frame["value"] = pd.Series([item.value for item in evaluations], dtype=float)
    frame["status"] = ["failed" if item.value is None else "ok" for item in evaluations]
    if frame["value"].isna().any():
        frame["reason"] = [item.reason for item in evaluations]
    return frame
