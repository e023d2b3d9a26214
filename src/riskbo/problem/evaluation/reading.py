"""The trials behind a result's history."""

import pandas as pd

from riskbo.problem.definition import Problem
from riskbo.problem.derivation import derive
from riskbo.problem.history import column_of
from riskbo.problem.returned import as_cell
from riskbo.problem.trial import SEM, Status, Trial


def read_evaluations(problem: Problem, history: pd.DataFrame) -> list[Trial]:
    objective = problem.criteria[0].output
    trials = []
    for row in history.to_dict("records"):
        inputs = {name: row.pop(name) for name in problem.names}
        reason = row.pop("reason", "")
        del row["status"]
        row.setdefault(objective, row["value"])
        row[objective + SEM] = row.pop("value" + SEM, None)
        row["value"] = row.get(column_of(problem, "value"))
        outputs = {name: as_cell(cell) for name, cell in row.items() if name not in problem.formulas}
        has_failed = reason and not reason.endswith("has no finite value")
        status = Status.FAILED if has_failed else Status.OK
        if objective != "value":
            outputs.pop("value", None)
        trials.append(derive(problem, Trial(inputs, outputs, status, reason), {}, {}))
    return trials
