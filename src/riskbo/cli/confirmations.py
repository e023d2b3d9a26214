"""The last confirmation as a JSON file, for a report that is made later."""

import json
import warnings
from pathlib import Path

import pandas as pd

from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.levels import plain
from riskbo.result.estimate import Estimate, Kind
from riskbo.result.result import Result
from riskbo.utils.files import write_atomically

NUMBERS = ("decision", "risk", "interval", "failure_share", "cautions")
TABLES = ("history", "limits", "objectives")


def write_confirmation(path: Path, confirmation: Estimate) -> None:
    stored = {name: getattr(confirmation, name) for name in NUMBERS}
    stored |= {name: getattr(confirmation, name).to_dict("split") for name in TABLES}
    write_atomically(path, json.dumps(stored | {"problem": describe(confirmation.problem)}, default=plain))


def read_confirmation(path: Path, result: Result) -> Estimate | None:
    """None, with a warning, if it is of another decision or problem than this result."""
    stored = json.loads(path.read_bytes())
    problem = result.problem
    is_of_problem = not differences(rebuild(stored["problem"]), problem)
    if not (is_of_problem and problem.check_point(stored["decision"], decision_only=True) == result.decision):
        warnings.warn("The last confirmation is of an earlier recommendation, and is left out.", stacklevel=2)
        return None
    stored |= {name: pd.DataFrame(**stored[name]) for name in TABLES}
    stored |= {"decision": result.decision, "problem": problem}
    return Estimate(**stored, measure=problem.risk, kind=Kind.CONFIRMATION)
