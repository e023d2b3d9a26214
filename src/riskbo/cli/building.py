"""From the tables of a study's file to its problem."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbo.cli.keys import StudyFile, Table, checked, each, made, under
from riskbo.problem.marginals import FAMILIES, shapes_of
from riskbo.problem.risk import MEASURES
from riskbo.study.running.extraction import Output
from riskbo.utils.spelling import did_you_mean

DECISION = {"choices": list, "unit": str, "baseline": Any, "perturbation": Table, "relative": bool}
VARIABLE = {"distribution": str, "unit": str, "integer": bool}


def problem_of(file: StudyFile, folder: Path) -> rb.Problem:
    if bool(file.objective) == bool(file.objectives):
        raise ValueError("objective: give either one [objective], or several [[objectives]].")
    objectives = list(each("objectives", file.objectives, partial(_with_risk, rb.Objective)).values())
    with under("objective"):
        first = objectives[0] if objectives else _with_risk(rb.Objective, file.objective or {})
    with under("fidelity"):
        fidelity = made(_fidelity, file.fidelity) if file.fidelity else None
    each("outputs", file.outputs, partial(checked, kinds=Output.__annotations__ | {"unit": str}))
    limits = each("limits", file.limits, partial(_with_risk, rb.Limit))
    linear = each("constraints", file.constraints, partial(made, rb.Linear))
    with_errors = {name: table for name, table in file.decisions.items() if "perturbation" in table}
    return rb.Problem(
        each("decisions", file.decisions, _decision),
        _tables(file.scenarios, folder) + _distributions(file) or None,  # type: ignore[arg-type]
        first.risk,
        objective=first.output,
        maximize=first.maximize,
        objectives=objectives,
        constraints=[*limits.values(), *linear.values()],
        perturbations=each("decisions", with_errors, _perturbation),
        fidelity=fidelity,
        baseline=_entries("baseline", file.decisions) or None,
        units=_entries("unit", file.decisions | file.environment | file.outputs) | file.units,
        **file.some("noise_std", "stochastic", "whole_table", "observed", "formulas"),
    )


def _entries(key: str, tables: dict[str, Table]) -> Table:
    return {name: table[key] for name, table in tables.items() if key in table}


def _decision(table: Table) -> rb.Range | rb.Choice:
    if "choices" not in table:
        return made(rb.Range, table, DECISION)
    return rb.Choice([tuple(v) if isinstance(v, list) else v for v in checked(table, DECISION)["choices"]])


def _perturbation(table: Table) -> Any:
    with under("perturbation"):
        error = _distribution(table["perturbation"])
    return rb.Relative(error) if table.get("relative") else error


def _fidelity(name: str, levels: list, costs: list[float]) -> rb.Fidelity:
    return rb.Fidelity(name, dict(zip(levels, costs, strict=True)))


def _with_risk(kind: type, table: Table) -> Any:
    name, *words = re.findall(r"[^\s(),]+", str(table.get("risk", "Mean"))) or [""]
    with under("risk"):
        if name not in MEASURES:
            raise ValueError(f"{name!r} is unknown. {did_you_mean(name, MEASURES)}")
        named = {key: float(number) for key, _, number in (word.rpartition("=") for word in words) if key}
        risk = MEASURES[name](*(float(word) for word in words if "=" not in word), **named)
    return made(kind, table, {"risk": str}, risk=risk)


def _distribution(table: Table) -> Any:
    def given(needed: list[str], *optional: str) -> Table:
        checked(table, VARIABLE | dict.fromkeys([*needed, *optional], float), needed)
        return {key: number for key, number in table.items() if key not in VARIABLE}

    name = str(table.get("distribution", ""))
    if name == "normal":
        return stats.norm(given(["mean", "sd"])["mean"], table["sd"])
    if name == "uniform" and not table.keys() & {"loc", "scale"}:
        return stats.uniform(given(["low", "high"])["low"], table["high"] - table["low"])
    if not isinstance(family := getattr(stats, name, None), FAMILIES):
        known = ["normal", *(key for key, other in vars(stats).items() if isinstance(other, FAMILIES))]
        raise ValueError(f"the distribution {name!r} is unknown. {did_you_mean(name, known)}")
    return family(**given(shapes_of(family), "loc", "scale"))


def _distributions(file: StudyFile) -> list[Any]:
    names, correlation = list(file.environment), np.eye(len(file.environment))
    for entry in file.correlations:
        if len(entry) != 3 or not set(entry[:2]) <= set(names):
            raise ValueError(f"correlations: {entry} must be two of {names}, and a number.")
        i, j = map(names.index, entry[:2])
        correlation[i, j] = correlation[j, i] = entry[2]
    marginals = each("environment", file.environment, _distribution)
    integers = [name for name in names if file.environment[name].get("integer")]
    with under("environment"):
        joint = correlation if file.correlations else None
        return [rb.Distributions(marginals, correlation=joint, integers=integers)] if names else []


def _tables(given: Any, folder: Path) -> list[Any]:
    def scenarios(entry: Any) -> rb.Scenarios:
        table = entry if isinstance(entry, dict) else {"file": entry}
        return made(rb.Scenarios, table, {"file": str}, table=folder / str(table.get("file", "")))

    return list(each("scenarios", given if isinstance(given, list) else [given], scenarios).values())
