"""Reading a study file of the formats 1 to 4.

After the header, each of their records is of one kind:

- `ask` has a list of points, and `cancel` one point.
- `tell` has a list of evaluations. Each has its row of the history as `point`, `value`, `extra`, `reason` and `unused`,
  and has what was `told` only where the row does not show that.
- `plan` has all `pending` points, and the planned rows of each of the `logs`.
- `amend` has a `problem`, and the `evaluations` and `pending` points that replace all earlier ones.
- `options` has new options.
"""

from dataclasses import replace

from riskbo.problem.definition import Point, Problem
from riskbo.problem.description import rebuild
from riskbo.problem.history import column_of
from riskbo.problem.levels import spells
from riskbo.problem.trial import SEM, Status, Trial
from riskbo.search.options import Options
from riskbo.study.identity import find_pending
from riskbo.study.journal import Record
from riskbo.study.state import Study

FORMULA_ERROR = "FormulaError: "
DERIVED = (FORMULA_ERROR, "undefined: ", "the output ")  # how the reasons begin that nobody told


def migrated(records: list[Record]) -> Study:
    header, *changes = records
    study = Study(rebuild(header["problem"]), Options.from_stored(header["options"]))
    evaluations: list[Record] = []
    pending: list[Trial] = []
    plans: Record = {}
    cancelled = 0
    for record in changes:
        ((kind, content),) = record.items()
        settled = []
        if kind == "ask":
            pending += _pending(content)
        elif kind == "tell":
            evaluations += content
            settled = [item["point"] for item in content if not item.get("unused")]
        elif kind == "cancel":
            cancelled += 1
            settled = [content]
        elif kind == "plan":
            cancelled += max(len(pending) - len(content["pending"]), 0)
            pending = _pending(content["pending"])
            plans = content["logs"]
        elif kind == "amend":
            study = _amended(study, content)
            evaluations = content["evaluations"]
            pending = _pending(content["pending"])
        else:
            study = replace(study, options=Options.from_stored(record["options"]))
        for point in settled:
            if asked := find_pending(study.problem, pending, point):
                pending.remove(asked)
    finished = [_finished(study.problem, item) for item in evaluations]
    planned = [_planned(trial, plans) for trial in pending]
    return study.with_trials([*finished, *planned, *[Trial(reported=Status.CANCELLED)] * cancelled])


def _pending(points: list[Point]) -> list[Trial]:
    return [Trial(point, reported=Status.PENDING, point=point) for point in points]


def _planned(trial: Trial, plans: Record) -> Trial:
    """With its log, whose row may lack a variable that was added later."""
    for log, rows in plans.items():
        for row in rows:
            if all(spells(row.get(name, value), value) for name, value in trial.inputs.items()):
                return replace(trial, log=log, filled=trial.inputs)
    return trial


def _amended(study: Study, amend: Record) -> Study:
    """Format 3 has the value of a removed variable only among the outputs of the evaluations in use."""
    problem = rebuild(amend["problem"])
    cells: Record = next(
        (item.get("extra", {}) for item in amend["evaluations"] if not item.get("unused")), {}
    )
    fixed = study.fixed | {name: cells.get(name) for name in study.problem.names}
    fixed = {name: value for name, value in fixed.items() if name not in problem.names}
    return Study(problem, study.options, amend.get("fixed", fixed), amend.get("value_name", ""))


def _finished(problem: Problem, item: Record) -> Trial:
    objective = problem.criteria[0].output
    reason = item.get("reason", "")
    names = {"value" + SEM: objective + SEM, column_of(problem, "value"): "value"}
    cells = {names.get(name, name): cell for name, cell in item.get("extra", {}).items()}
    if item["value"] is not None:
        cells.setdefault(objective, item["value"])
    elif reason.startswith("undefined: "):
        cells.setdefault(objective, None)
    shown = {
        "point": {name: v for name, v in item["point"].items() if v is not None or name in problem.levels},
        "outputs": {name: cell for name, cell in cells.items() if name not in problem.formulas},
        "failure": "" if reason.startswith(DERIVED) and cells else reason,
    }
    told: Record = item.get("told") or shown
    reported = Status.FAILED if told.get("failure") else Status.OK
    if told.get("withdrawn"):
        reported = Status.UNUSED
    return Trial(
        told["point"],
        told.get("outputs", {}),
        reported,
        message=told.get("withdrawn") or told.get("failure", ""),
        filled=told.get("filled", {}),
        timing=item.get("timing", {}),
        log=item.get("log", ""),
        reason=(item.get("unused") or reason).removeprefix(FORMULA_ERROR),
        cells={} if item.get("unused") else cells,
    )
