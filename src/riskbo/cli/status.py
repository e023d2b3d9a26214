"""How far a study is, and its answer so far."""

import json

import riskbo as rb
from riskbo.cli.project import Project
from riskbo.study.budget import Budget

UNITS = {"eval": "evaluations", "h": "hours", "cost": "in cost"}
ANSWER = ("decision", "risk", "interval", "regret", "feasible")


def budget_of(project: Project, study: rb.Optimizer) -> Budget | None:
    if not any(limits := project.file.some("budget", "max_cost", "hours").values()):
        return None
    (budget := Budget(study.problem, *limits)).resume(study.trials)
    return budget


def as_text(project: Project, study: rb.Optimizer, result: rb.Result | None) -> str:
    counts = [f"{count} {word}" for word, count in study.history["status"].value_counts().items()]
    progress = ", ".join([*counts, f"{len(study.pending)} pending"])
    if budget := budget_of(project, study):
        used, total, unit = budget.nearest_its_end(study.trials)
        progress = f"{used:.4g} of {total:.4g} {UNITS[unit]}: {progress}"
    failures = study.history.query("status == 'failed'").get("reason", [])
    last = [f"The last failure: {reason}" for reason in failures[-1:]]
    answer = str(result) if result else "No evaluation has succeeded yet."
    return "\n".join([project.file.title or project.path.stem, progress, *last, "", answer])


def as_json(project: Project, study: rb.Optimizer, result: rb.Result | None) -> str:
    found = {
        "evaluations": len(study),
        "failed": int((study.history["status"] == "failed").sum()),
        "pending": len(study.pending),
        **{name: getattr(result, name, None) for name in ANSWER},
        "cautions": result.cautions if result else [],
        "limits": result.limits.reset_index().to_dict("records") if result else [],
    }
    without_nan = json.loads(json.dumps(found, default=str), parse_constant=lambda _: None)
    return json.dumps(without_nan)
