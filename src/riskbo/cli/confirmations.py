"""The last confirmation as a JSON file, for a report that is made later. Its verdicts are derived on reading."""

import json
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from riskbo.problem.definition import Problem
from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.levels import plain
from riskbo.result.estimate import Estimate, Kind
from riskbo.result.result import Result
from riskbo.result.verdict import with_verdicts
from riskbo.utils.files import write_atomically

NUMBERS = ("decision", "risk", "interval", "failure_share", "cautions", "difference")
TABLES = ("history", "limits", "objectives")
REPLACED = (
    "The report will show this confirmation instead of the previous one. The previous evaluations are kept, so to "
    "show those again, repeat their confirm command."
)
OUTDATED = (
    "The recommendation or the problem has changed since the last confirmation, so that is left out of the report. "
    "Run riskbo confirm again."
)


def write_confirmation(path: Path, confirmation: Estimate) -> None:
    stored = _stored(confirmation) | {"problem": describe(confirmation.problem)}
    text = json.dumps(stored, default=plain)
    if path.exists() and path.read_text() != text:
        warnings.warn(REPLACED, stacklevel=2)
    write_atomically(path, text)


def read_confirmation(path: Path, result: Result) -> Estimate | None:
    """None, with a warning, if it is of another decision or problem than this result."""
    stored = json.loads(path.read_bytes())
    problem = result.problem
    if not differences(rebuild(stored["problem"]), problem):
        found = _estimate(stored, problem)
        if found.decision == result.decision:
            return with_verdicts(found, result)
    warnings.warn(OUTDATED, stacklevel=2)
    return None


def _stored(found: Estimate) -> dict[str, Any]:
    stored = {name: getattr(found, name) for name in NUMBERS}
    stored |= {name: getattr(found, name).to_dict("split") for name in TABLES}
    return stored | {"others": {name: _stored(other) for name, other in found.others.items()}}


def _estimate(stored: dict[str, Any], problem: Problem) -> Estimate:
    fields = stored | {name: pd.DataFrame(**stored[name]) for name in TABLES}
    fields["decision"] = problem.check_point(stored["decision"], decision_only=True)
    fields["others"] = {name: _estimate(other, problem) for name, other in stored.get("others", {}).items()}
    fields["problem"] = problem
    return Estimate(**fields, measure=problem.risk, kind=Kind.CONFIRMATION)
