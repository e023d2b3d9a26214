"""A problem as plain data, so that a study reopens without the user's code."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Certain, Distributions, Scenarios
from riskbo.problem.fidelity import Fidelity
from riskbo.problem.formulas import FunctionFormula, StoredFunction
from riskbo.problem.levels import plain as spelling
from riskbo.problem.levels import tagged, untagged
from riskbo.problem.outputs import Limit, Objective
from riskbo.problem.parts import AnyEnvironment, Parts, marginals_of
from riskbo.problem.perturbations import Relative
from riskbo.problem.risk import MEASURES, RiskMeasure
from riskbo.problem.space import Choice, Linear, Range, as_written

Plain = dict[str, Any]


def describe(problem: Problem) -> Plain:
    return {
        "decisions": {
            name: {"values": list(map(tagged, bounds.values))}
            if isinstance(bounds, Choice)
            else {key: value for key, value in asdict(bounds).items() if value is not None}
            for name, bounds in problem.decisions.items()
        },
        "environment": _describe_environment(problem.environment),
        "risk": _describe_risk(problem.risk),
        "maximize": problem.maximize,
        "noise_std": problem.noise_std,
        "constraints": [
            asdict(item) | ({"risk": _describe_risk(item.risk)} if isinstance(item, Limit) else {})
            for item in problem.constraints
        ],
        "objective": problem.objective,
        "objectives": [asdict(item) | {"risk": _describe_risk(item.risk)} for item in problem.objectives],
        "observed": sorted(problem.observed),
        **_describe_rows(problem.environment if problem.whole_table else None),
        "stochastic": problem.stochastic,
        "baseline": problem.baseline and {name: tagged(value) for name, value in problem.baseline.items()},
        "units": problem.units or {},
        "fidelity": problem.fidelity and _describe_fidelity(problem.fidelity),
        "perturbations": {
            name: {"law": marginal.description, "relative": isinstance(problem.perturbations[name], Relative)}
            for name, marginal in (
                marginals_of(problem.perturbed.errors) if problem.perturbed else {}
            ).items()
        },
        "formulas": {
            name: asdict(formula.stored) if isinstance(formula, FunctionFormula) else problem.formulas[name]
            for name, formula in problem.compiled.by_name.items()
        },
    }


def rebuild(description: Plain) -> Problem:
    environment, rows = _rebuild_environment(description["environment"]), description.get("whole_table")
    if rows and isinstance(environment, Scenarios):
        environment.rows = rows = np.array(rows)
        even = np.where(rows >= 0, (environment.weights / np.bincount(rows[rows >= 0]))[rows], 0)
        environment.row_weights = np.array(description.get("row_weights") or even)
    baseline = description.get("baseline")
    return Problem(
        {
            name: Choice(list(map(untagged, bounds["values"]))) if "values" in bounds else Range(**bounds)
            for name, bounds in description["decisions"].items()
        },
        environment,
        _rebuild_risk(**description["risk"]),
        maximize=description["maximize"],
        noise_std=description["noise_std"],
        constraints=[
            Limit(**item | {"risk": _rebuild_risk(**item["risk"])}) if "output" in item else Linear(**item)
            for item in description["constraints"]
        ],
        objective=description.get("objective"),
        objectives=[
            Objective(**item | {"risk": _rebuild_risk(**item["risk"])})
            for item in description.get("objectives", ())
        ],
        observed=description.get("observed", ()),
        whole_table=rows is not None,
        stochastic=description.get("stochastic"),
        baseline=baseline and {name: untagged(value) for name, value in baseline.items()},
        units=description.get("units"),
        fidelity=_rebuild_fidelity(**description["fidelity"]) if description.get("fidelity") else None,
        perturbations={
            name: Relative(error["law"]) if error["relative"] else error["law"]
            for name, error in description.get("perturbations", {}).items()
        },
        formulas={
            name: StoredFunction(source["function"], tuple(source["names"]), source["takes_all"])
            if isinstance(source, dict)
            else source
            for name, source in description.get("formulas", {}).items()
        },
    )


def differences(one: Problem, other: Problem) -> list[str]:
    """The arguments in which two problems differ. The order of names, rows and constraints does not count."""
    first, second = _comparable(one), _comparable(other)
    first["environment"], second["environment"] = True, _same(one.environment, other.environment)
    return [name for name in first if first[name] != second[name]]


def _comparable(problem: Problem) -> Plain:
    """Its description, with one spelling for all that mean the same."""
    plain: Plain = describe(problem) | {"row_weights": None}
    for name, bounds in problem.decisions.items():
        if isinstance(bounds, Choice):
            plain["decisions"][name] = set(map(spelling, bounds.values))
        else:  # earlier releases stored a single-precision 0.1 as 0.100000001
            plain["decisions"][name] = {
                key: as_written(key, np.float32(value) if float(np.float32(value)) == value else value)
                for key, value in plain["decisions"][name].items()
            }
    for holder in (plain, *plain["constraints"], *plain["objectives"]):
        if holder.get("risk") == {"measure": "Mean"}:
            holder["risk"] = {"measure": "CVaR", "alpha": 0.0}
    plain["constraints"] = sorted(json.dumps(item, sort_keys=True) for item in plain["constraints"])
    plain["perturbations"] = {
        name: error | {"law": _in_full(error["law"])} for name, error in plain["perturbations"].items()
    }
    return plain


def _in_full(law: Plain) -> Plain:
    """norm() is norm(0, 1)."""
    if "parameters" in law:
        return law | {"parameters": {"loc": 0, "scale": 1} | law["parameters"]}
    return law | {"tails": None}  # which earlier releases did not store


def _describe_risk(risk: RiskMeasure) -> Plain:
    if type(risk) in MEASURES.values():  # a subclass would come back as its parent
        return {"measure": type(risk).__name__} | risk.arguments()
    raise TypeError(f"A study file can hold only the measures {list(MEASURES)}, not {risk}. Drop path=.")


def _rebuild_risk(measure: str, **arguments: float) -> RiskMeasure:
    return MEASURES[measure](**arguments)


def _describe_rows(table: Any) -> Plain:
    """Of a whole table: each row's scenario, in the order of the arrays; and its weight, if some rows are equal."""
    if table is None:
        return {"whole_table": None}
    weights = None if table.by_row() is table else table.row_weights.tolist()
    return {"whole_table": table.rows.tolist(), "row_weights": weights}


def _describe_fidelity(fidelity: Fidelity) -> Plain:
    return {"name": fidelity.name, "costs": [[tagged(level), cost] for level, cost in fidelity.costs.items()]}


def _rebuild_fidelity(name: str, costs: list[list[Any]]) -> Fidelity:
    return Fidelity(name, {untagged(level): cost for level, cost in costs})


def _describe_environment(environment: AnyEnvironment) -> Plain:
    if isinstance(environment, Certain):
        return {}
    if isinstance(environment, Parts):
        return {"parts": [_describe_environment(part) for part in environment.parts]}
    if isinstance(environment, Distributions):
        return {
            "distributions": {n: m.description for n, m in zip(environment.names, environment.marginals)},
            "correlation": None if environment.correlation is None else environment.correlation.tolist(),
            "integers": environment.integers,
        }
    columns = dict(zip(environment.names, environment.values.T.tolist()))
    for name, levels in environment.levels.items():
        columns[name] = [tagged(levels.values[int(place)]) for place in columns[name]]
    return {
        "scenarios": columns,
        "weights": environment.weights.tolist(),
        "labels": list(environment.levels),
        "integers": environment.integers,
        "sample_size": environment.sample_size,
    }


def _rebuild_environment(plain: Plain) -> AnyEnvironment:
    if not plain:
        return Certain()
    if "parts" in plain:
        return Parts([_rebuild_environment(part) for part in plain["parts"]])  # type: ignore[misc]
    labels, integers = plain.get("labels", []), plain.get("integers")
    if "distributions" in plain:
        return Distributions(plain["distributions"], correlation=plain.get("correlation"), integers=integers)
    columns = dict(plain["scenarios"])
    columns |= {name: pd.Series(list(map(untagged, columns[name])), dtype=object) for name in labels}
    table = Scenarios(columns, plain["weights"], columns=list(columns), labels=labels, integers=integers)
    table.weights = np.array(plain["weights"])  # normalising again could move their last digit
    table.sample_size = plain.get("sample_size")
    return table


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b) or sorted(a.names) != sorted(b.names) or set(a.integers) != set(b.integers):
        return False
    if isinstance(a, Certain):
        return True
    if isinstance(a, Parts):
        return len(a.parts) == len(b.parts) and all(any(_same(p, q) for q in b.parts) for p in a.parts)
    if isinstance(a, Scenarios):
        ours, theirs = _weights_by_row(a, a.names), _weights_by_row(b, a.names)
        alike = a.levels.keys() == b.levels.keys() and ours.keys() == theirs.keys()
        alike = alike and bool(np.isclose(a.sample_size or 0, b.sample_size or 0))
        return alike and np.allclose(list(ours.values()), [theirs[row] for row in ours], rtol=1e-9, atol=0)
    order = [b.names.index(name) for name in a.names]
    first, second = (np.eye(len(order)) if e.correlation is None else e.correlation for e in (a, b))
    return np.allclose(first, second[np.ix_(order, order)]) and all(
        _same_law(m.description, b.marginals[i].description) for m, i in zip(a.marginals, order)
    )


def _same_law(a: Plain, b: Plain) -> bool:
    """Quantiles that are found by a search differ a little between versions of SciPy."""
    if "quantiles" in a and "quantiles" in b:
        return np.allclose(a["quantiles"], b["quantiles"], rtol=1e-9, atol=1e-6 * np.ptp(a["quantiles"]))
    return _in_full(a) == _in_full(b)


def _weights_by_row(table: Scenarios, names: list[str]) -> dict[tuple, float]:
    """A label counts by how a file spells it, whatever the unit or the time zone of a date."""
    columns = dict(zip(table.names, table.values.T.tolist()))
    for name, levels in table.levels.items():
        columns[name] = [spelling(levels.values[int(place)]) for place in columns[name]]
    return dict(zip(zip(*(columns[name] for name in names)), table.weights))
