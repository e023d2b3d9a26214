"""From the tables of a study's TOML file to the arguments of its problem."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbo.cli.keys import StudyFile, Table, call_with, check_keys, each
from riskbo.problem.laws import FAMILIES, shapes_of
from riskbo.problem.risk import MEASURES
from riskbo.problem.schema import under
from riskbo.study.running.extraction import Output
from riskbo.utils.spelling import did_you_mean

# The keys that a table may have beside the arguments of its class or its distribution.
DECISION = {"choices": list, "unit": str, "baseline": Any, "perturbation": Table, "relative": bool}
VARIABLE = {"distribution": str, "unit": str, "integer": bool}


def problem_of(file: StudyFile, folder: Path) -> rb.Problem:
    if bool(file.objective) == bool(file.objectives):
        raise ValueError("objective: give either one [objective] with its output, or several [[objectives]].")
    objectives = list(each("objectives", file.objectives, partial(_with_risk, rb.Objective)).values())
    with under("objective"):
        first = _with_risk(rb.Objective, file.objective) if file.objective else objectives[0]
    with under("fidelity"):
        fidelity = call_with(_fidelity, file.fidelity) if file.fidelity else None
    each("outputs", file.outputs, partial(check_keys, annotations=Output.__annotations__ | {"unit": str}))
    limits = each("limits", file.limits, partial(_with_risk, rb.Limit))
    linear = each("constraints", file.constraints, partial(call_with, rb.Linear))
    environment: Any = list(each("scenarios", scenario_tables(file), partial(_scenarios, folder)).values())
    if file.environment or file.correlations:
        environment.append(_distributions(file))
    perturbed = {name: table for name, table in file.decisions.items() if "perturbation" in table}
    return rb.Problem(
        each("decisions", file.decisions, _decision),
        environment or None,  # type: ignore[arg-type]
        first.risk,
        objective=first.output,
        maximize=first.maximize,
        objectives=objectives,
        constraints=[*limits.values(), *linear.values()],
        perturbations=each("decisions", perturbed, _perturbation),
        fidelity=fidelity,
        baseline=_entries("baseline", file.decisions) or None,
        units=_entries("unit", file.decisions | file.environment | file.outputs) | file.units,
        **file.pick("noise_std", "stochastic", "whole_table", "observed", "formulas"),
    )


def scenario_tables(file: StudyFile) -> list[Table]:
    entries = file.scenarios if isinstance(file.scenarios, list) else [file.scenarios]
    return [entry if isinstance(entry, dict) else {"file": entry} for entry in entries]


def _entries(key: str, tables: dict[str, Table]) -> Table:
    return {name: table[key] for name, table in tables.items() if key in table}


def _decision(table: Table) -> rb.Range | rb.Choice:
    if "choices" not in table:
        return call_with(rb.Range, table, DECISION)
    check_keys(table, DECISION)
    return rb.Choice([tuple(value) if isinstance(value, list) else value for value in table["choices"]])


def _perturbation(table: Table) -> Any:
    with under("perturbation"):
        error = _distribution(table["perturbation"])
    return rb.Relative(error) if table.get("relative") else error


def _fidelity(name: str, levels: list, costs: list[float]) -> rb.Fidelity:
    return rb.Fidelity(name, dict(zip(levels, costs, strict=True)))


def _scenarios(folder: Path, table: Table) -> rb.Scenarios:
    return call_with(rb.Scenarios, table, {"file": str}, table=folder / str(table.get("file", "")))


def _with_risk(kind: type, table: Table) -> Any:
    """A limit or an objective, whose risk is a text such as "MeanCVaR(0.9, weight=0.3)"."""
    name, *words = re.findall(r"[^\s(),]+", str(table.get("risk", "Mean"))) or [""]
    with under("risk"):
        if name not in MEASURES:
            raise ValueError(f"{name!r} is unknown. {did_you_mean(name, MEASURES)}")
        numbers = [float(word) for word in words if "=" not in word]
        named = {key: float(number) for key, number in (word.split("=", 1) for word in words if "=" in word)}
        risk = MEASURES[name](*numbers, **named)
    return call_with(kind, table, {"risk": str}, risk=risk)


def _distribution(table: Table) -> Any:
    def parameters(required: list[str], *optional: str) -> Table:
        check_keys(table, VARIABLE | dict.fromkeys([*required, *optional], float), required)
        return {key: number for key, number in table.items() if key not in VARIABLE}

    name = str(table.get("distribution", ""))
    if name == "normal":
        given = parameters(["mean", "sd"])
        return stats.norm(given["mean"], given["sd"])
    if name == "uniform" and table.keys().isdisjoint(["loc", "scale"]):
        given = parameters(["low", "high"])
        return stats.uniform(given["low"], given["high"] - given["low"])
    families = {key: family for key, family in vars(stats).items() if isinstance(family, FAMILIES)}
    if name not in families:
        raise ValueError(f"the distribution {name!r} is unknown. {did_you_mean(name, ['normal', *families])}")
    return families[name](**parameters(shapes_of(families[name]), "loc", "scale"))


def _distributions(file: StudyFile) -> rb.Distributions:
    names = list(file.environment)
    matrix = np.eye(len(names))
    for entry in file.correlations:
        if len(entry) != 3 or not set(entry[:2]) <= set(names):
            raise ValueError(f"correlations: {entry} must be two of {names}, and a number.")
        i, j = map(names.index, entry[:2])
        matrix[i, j] = matrix[j, i] = entry[2]
    laws = each("environment", file.environment, _distribution)
    integers = [name for name in names if file.environment[name].get("integer")]
    with under("environment"):
        return rb.Distributions(laws, correlation=matrix if file.correlations else None, integers=integers)
