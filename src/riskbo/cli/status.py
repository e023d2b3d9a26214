"""How far a study is, and its answer so far."""

import json
from typing import Any

import riskbo as rb
from riskbo.answer.statement import plainly, printed
from riskbo.cli.project import Project
from riskbo.study.budget import Budget

UNITS = {"eval": "evaluations", "h": "hours", "cost": "in cost"}


def progress(project: Project, study: rb.Optimizer) -> tuple[str, bool]:
    """In words; and whether a budget has run out."""
    file, statuses = project.file, study.history["status"]
    counts = [
        f"{(statuses == word).sum()} {word}"
        for word in ("ok", "failed", "unused")
        if (statuses == word).any()
    ]
    line, is_spent = ", ".join([*counts, f"{len(study.pending)} pending"]), False
    if file.budget or file.max_cost or file.hours:
        budget, held = Budget(study.problem, file.budget, file.max_cost, file.hours), study._ledger.held
        budget.resume(held)
        used, total, unit = budget.nearest_its_end(held)
        is_spent = (
            not study.pending
            and used + (unit == "cost") * (study.runs["cost"].max() - 1e-9 if held else 0) >= total
        )
        line = f"{used:.4g} of {total:.4g} {UNITS[unit]}: {line}"
    return line, is_spent


def status_of(project: Project, study: rb.Optimizer, result: rb.Result | None, *, as_json: bool) -> str:
    failures = study.history.query("status == 'failed'")
    if not as_json:
        last = [f"The last failure: {failures['reason'].iloc[-1]}"] if len(failures) else []
        answer = printed(result, study.problem) if result else "No evaluation has succeeded yet."
        return "\n".join(
            [project.file.title or project.path.stem, progress(project, study)[0], *last, "", answer]
        )
    found: dict[str, Any] = {
        "evaluations": len(study),
        "failed": len(failures),
        "pending": len(study.pending),
    }
    found |= {
        name: getattr(result, name, None) for name in ("decision", "risk", "interval", "regret", "feasible")
    }
    found["cautions"] = [plainly(text, study.problem) for text in result.cautions] if result else []
    found["limits"] = result.limits.reset_index().to_dict("records") if result else []
    return json.dumps(
        json.loads(json.dumps(found, default=str), parse_constant=lambda _: None)
    )  # JSON has no NaN
