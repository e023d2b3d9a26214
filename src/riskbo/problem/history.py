"""Trials as the tables that a user sees."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from riskbo.problem.calls import cost
from riskbo.problem.definition import Problem
from riskbo.problem.returned import is_long_integer
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.utils.wording import encodable


def column_of(problem: Problem, name: str) -> str:
    """The history's column of an output or a formula. A whole table's "value" is a risk, and its array is apart."""
    if problem.whole_table:
        return "values" if name == "value" else name
    return "value" if name == problem.criteria[0].output else name


def to_frame(problem: Problem, trials: Sequence[Trial]) -> pd.DataFrame:
    """A column for each variable, "value", each other output and "status"; and "reason" once anything has failed."""
    objective = problem.criteria[0].output
    rows = [_row(problem, trial) for trial in trials]
    names = dict.fromkeys(["value", *(name for row in rows for name in row)])
    # "value" is the objective, which needs a column under its own name only where that does not say all.
    has_more = any(trial.value is None and trial.cells.get(objective) is not None for trial in trials)
    is_needed = problem.objectives or problem.whole_table or (has_more and objective not in problem.formulas)
    if objective != "value" and (not is_needed or objective in problem.names):
        names.pop(objective, None)
    columns = {name: _column([row.get(name) for row in rows]) for name in names}
    columns["status"] = pd.Series([trial.status.shown.value for trial in trials])
    if any(trial.status is not Status.OK for trial in trials):
        columns["reason"] = pd.Series([encodable(trial.reason) for trial in trials])
    points = pd.DataFrame([trial.point for trial in trials], columns=problem.names)
    return pd.concat([points, pd.DataFrame(columns)], axis=1)


def runs_frame(problem: Problem, trials: Sequence[Trial]) -> pd.DataFrame:
    """Each run's `start`, `duration` in seconds and `cost`, by its number. Users' outputs often have such names."""
    timings = pd.DataFrame([trial.timing for trial in trials], columns=["started", "seconds"], dtype=float)
    runs = {
        "start": pd.to_datetime(timings["started"], unit="s", utc=True).dt.round("ms"),
        "duration": timings["seconds"],
        "cost": np.array(
            [0 if trial.status is Status.OUTAGE else cost(problem, trial.point) for trial in trials], float
        ),
    }
    return pd.DataFrame(runs).set_axis(pd.RangeIndex(1, len(trials) + 1, name="run"))


def _row(problem: Problem, trial: Trial) -> dict:
    """An unused trial has no objective, so "value" shows what it was told under that name."""
    headers = {"value": column_of(problem, "value"), problem.criteria[0].output + SEM: "value" + SEM}
    row = {headers.get(name, name): cell for name, cell in trial.cells.items()}
    return row | {"value": trial.value} if trial.status.shown is not Status.UNUSED else row


def _column(cells: list) -> pd.Series:
    dtype = object if any(map(is_long_integer, cells)) else None
    return pd.Series([np.nan if cell is None else cell for cell in cells], dtype=dtype if cells else float)
