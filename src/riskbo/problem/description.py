"""A problem as plain data, so that a study reopens without the user's code; and how two problems differ."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from riskbo.problem.decisions import as_written
from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.levels import plain
from riskbo.problem.parts import marginals_of, parts_of
from riskbo.problem.perturbations import Relative
from riskbo.problem.risk import MEASURES
from riskbo.problem.schema import FROM_HEADER, Plain, adapter, under


def describe(problem: Problem) -> Plain:
    for criterion in problem.judged:
        if type(criterion.risk) not in MEASURES.values():  # a subclass would come back as its parent
            raise TypeError(
                f"A study file can hold only the measures {list(MEASURES)}, not {criterion.risk}. Drop path=."
            )
    description = adapter(Problem).dump_python(problem)
    laws = marginals_of(problem.uncertainty)
    description["perturbations"] = {
        name: {"law": laws[name].description, "relative": isinstance(law, Relative)}
        for name, law in problem.perturbations.items()
    }
    description["whole_table"] = None
    if problem.whole_table and isinstance(table := problem.environment, Scenarios):
        description["whole_table"] = table.rows.tolist()
        description["row_weights"] = None if problem.table is table else table.row_weights.tolist()
    return description


def rebuild(description: Plain) -> Problem:
    """The problem of a header or an amendment, in any format."""
    with under("problem"):
        return adapter(Problem).validate_python(upgrade(description), context=FROM_HEADER)


def upgrade(description: Plain) -> Plain:
    """A stored description, with its keys as the schema has them. Those that an earlier format lacks have defaults.

    A whole table is stored as its distinct scenarios, and the scenario of each row, or -1 if the row has no weight.
    Without `row_weights`, equal rows share their scenario's weight equally.
    """
    environment = description["environment"]
    if rows := description.get("whole_table"):
        repeats: Counter[int] = Counter(rows)
        shares = [environment["weights"][row] / repeats[row] if row >= 0 else 0 for row in rows]
        columns = {name: [column[row] for row in rows] for name, column in environment["scenarios"].items()}
        environment = environment | {
            "scenarios": columns,
            "weights": description.get("row_weights") or shares,
        }
    perturbations = {
        name: Relative(error["law"]) if error["relative"] else error["law"]
        for name, error in description.get("perturbations", {}).items()
    }
    return description | {
        "environment": environment,
        "whole_table": bool(rows),
        "perturbations": perturbations,
    }


def differences(one: Problem, other: Problem) -> list[str]:
    """The arguments in which two problems differ. The order of names, rows and constraints does not count."""
    if describe(one) == describe(other):  # as when a study goes on; a long table is slow to compare otherwise
        return []
    first, second = map(_comparable, (one, other))
    return [name for name in first if first[name] != second[name]]


@dataclass(frozen=True)
class _Near:
    """A number that equals another, if they differ only by rounding or by `slack`."""

    number: float
    slack: float = 0.0

    def __eq__(self, other: Any) -> bool:
        return math.isclose(self.number, other.number, abs_tol=self.slack)


def _comparable(problem: Problem) -> Plain:
    """Its description, with one spelling for all that mean the same."""
    description: Plain = describe(problem) | {"row_weights": None}
    for name, decision in description["decisions"].items():
        if "values" in decision:
            decision["values"] = set(map(plain, problem.decisions[name].values))
        else:
            decision |= {key: _as_typed(number) for key, number in decision.items()}
    for holder in (description, *description["constraints"], *description["objectives"]):
        if holder.get("risk") == {"measure": "Mean"}:
            holder["risk"] = {"measure": "CVaR", "alpha": 0.0}
    for error in description["perturbations"].values():
        error["law"] = _comparable_law(error["law"])
    description["constraints"] = sorted(
        json.dumps(item, sort_keys=True) for item in description["constraints"]
    )
    description["environment"] = {
        frozenset(part.names): _comparable_part(part) for part in parts_of(problem.environment)
    }
    return description


def _as_typed(number: float) -> float:
    """A header may hold a single-precision 0.1 as 0.100000001."""
    single = np.float32(number)
    return as_written(single) if float(single) == number else number


def _comparable_part(part: Any) -> tuple:
    if isinstance(part, Scenarios):
        columns = part.columns(part.values)
        # A label counts by how a file spells it, whatever the unit or the time zone of a date.
        columns |= {name: list(map(plain, columns[name])) for name in part.levels}
        rows = zip(*map(columns.get, sorted(columns)))
        return (
            set(part.integers),
            set(part.levels),
            _Near(part.sample_size or 0),
            dict(zip(rows, map(_Near, part.weights))),
        )
    laws = {name: _comparable_law(marginal.description) for name, marginal in marginals_of(part).items()}
    matrix = np.eye(part.dimension) if part.correlation is None else part.correlation
    return (
        set(part.integers),
        laws,
        [_Near(matrix[pair], 1e-8) for pair in combinations(np.argsort(part.names), 2)],
    )


def _comparable_law(law: Plain) -> Any:
    """norm() is norm(0, 1). Quantiles that are found by a search differ a little between versions of SciPy."""
    if "family" in law:
        return law | {"parameters": {"loc": 0, "scale": 1} | law["parameters"]}
    slack = 1e-6 * np.ptp(law["quantiles"])
    return [_Near(quantile, slack) for quantile in law["quantiles"]]
