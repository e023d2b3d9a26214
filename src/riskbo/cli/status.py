"""How far a study is, and its answer so far."""

import json
import os
import warnings
from contextlib import suppress

import riskbo as rb
from riskbo.cli.cache import Status, stamp
from riskbo.cli.project import Project
from riskbo.study.budget import Budget, counted
from riskbo.utils.files import write_atomically

ANSWER = ("decision", "risk", "interval", "regret", "feasible")


def status_of(project: Project, result: rb.Result | None = None) -> Status:
    """The status, which is also kept beside the study. A `result` that is given need not be computed again."""
    stamps = project.stamps | {os.path.abspath(project.study): stamp(project.study)}
    with warnings.catch_warnings(record=True) as caught:
        study = project.stored()
    if not result and any(trial.value is not None for trial in study.trials):
        result = study.recommend()
    history = study.history
    counts = [f"{count} {word}" for word, count in history["status"].value_counts().items()]
    progress = ", ".join([*counts, f"{len(study.pending)} pending"])
    is_done = False
    if any(project.budgets.values()):
        budget = Budget(study.problem, *project.budgets.values())
        budget.resume(study.trials)
        used, total, unit = budget.usage(study.trials)
        progress = f"{used:.4g} of {total:.4g} {unit}: {progress}"
        is_done = not study.pending and bool(budget.is_spent(study.trials))
    lines = [project.file.title or project.path.stem, progress]
    if outages := len(study) - len(counted(study.trials)):
        lines.append(
            f"{outages} of the failures came while the simulator was down, and do not use up the budget."
        )
    failures = list(history.query("status == 'failed'").get("reason", []))
    if failures:
        lines.append(f"The last failure: {failures[-1]}")
    lines += ["", str(result) if result else "No evaluation has succeeded yet."]
    status = {
        "text": "\n".join(lines),
        "json": _as_json(study, result, len(failures)),
        "is_done": is_done,
        "warnings": [str(warning.message) for warning in caught],
        "stamps": stamps,
    }
    with suppress(OSError):  # whoever may only read the folder still gets an answer
        write_atomically(project.path.with_suffix(".status"), json.dumps(status))
    return status


def _as_json(study: rb.Optimizer, result: rb.Result | None, failed: int) -> str:
    """With null for a number that is not finite."""
    found = {
        "evaluations": len(study),
        "failed": failed,
        "pending": len(study.pending),
        **{name: getattr(result, name, None) for name in ANSWER},
        "cautions": result.cautions if result else [],
        "limits": result.limits.reset_index().to_dict("records") if result else [],
    }
    return json.dumps(json.loads(json.dumps(found, default=str), parse_constant=lambda _: None))
