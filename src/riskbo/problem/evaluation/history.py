"""Evaluations as the table that a user sees, and a look over new ones for slips."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskbo.problem.decisions import Range
from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.evaluation.record import Evaluation
from riskbo.problem.parts import parts_of
from riskbo.utils.wording import encodable

FAR_OUT = 0.25  # of a range


def to_frame(problem: Problem, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """A column for each variable, "value", each other output and "status"; and "reason" once anything has failed."""
    frame = pd.DataFrame([item.point for item in evaluations], columns=problem.names)
    objective = problem.criteria[0].output
    columns = {"value": pd.Series([item.value for item in evaluations], dtype=float)}
    for name in dict.fromkeys(name for item in evaluations for name in item.extra):
        cells = [
            item.extra.get(name, item.value if name in (objective, "value") else None) for item in evaluations
        ]
        is_long = any(type(cell) is int and abs(cell) > 2**53 for cell in cells)  # a float would round it
        columns[name] = pd.Series(
            [np.nan if cell is None else cell for cell in cells], dtype=object if is_long else None
        )
    if problem.objectives and design_of(problem).column(objective) == "value":
        columns[objective] = columns["value"]
    columns["status"] = pd.Series(
        ["unused" if item.unused else "failed" if item.value is None else "ok" for item in evaluations]
    )
    if (columns["status"] != "ok").any():
        columns["reason"] = pd.Series([encodable(item.unused or item.reason) for item in evaluations])
    return pd.concat([frame, pd.DataFrame(columns)], axis=1)


def runs_frame(problem: Problem, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """Each run's `start`, `duration` in seconds and `cost`, by its number. Users' outputs often have such names."""
    timings, design = [item.timing for item in evaluations], design_of(problem)
    started, seconds = (
        np.array([each.get(key) for each in timings], float) for key in ("started", "seconds")
    )
    columns = {
        "start": pd.to_datetime(started, unit="s", utc=True).round("ms"),
        "duration": seconds,
        "cost": np.array([design.cost(item.point) for item in evaluations], float),
    }
    return pd.DataFrame(columns, pd.RangeIndex(1, len(evaluations) + 1, name="run"))


def implausible(problem: Problem, points: Sequence[Point]) -> list[str]:
    """A sentence for each variable that is told far outside its usual range, as with a slip of units."""
    ranges = {
        name: (r.low, r.high)
        for name, r in problem.decisions.items()
        if isinstance(r, Range) and name in design_of(problem).exact_decisions
    }
    for part in parts_of(problem.set_environment) if points else ():
        if isinstance(part, Scenarios):
            ranges |= dict(zip(part.names, zip(part.values.min(0), part.values.max(0))))
        else:
            ranges |= {
                name: tuple(law.quantile(np.array([1e-6, 1 - 1e-6])))
                for name, law in zip(part.names, part.marginals)
            }
    return [
        f"{name!r} is told as {far[0]:g}, far outside its usual range of {low:g} to {high:g}. "
        "It is kept: check its unit."
        for name, (low, high) in ranges.items()
        if name not in problem.levels and low < high
        if (
            far := [
                point[name]
                for point in points
                if max(low - point[name], point[name] - high) > FAR_OUT * (high - low)
            ]
        )
    ]
