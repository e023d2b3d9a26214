"""From the keys of a study's file to its problem."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import riskbo as rb
from riskbo.cli import schema
from riskbo.problem.risk import MEASURES
from riskbo.support.spelling import did_you_mean

FAMILIES = {
    name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous | stats.rv_discrete)
}
PLAIN = {
    "normal": (["mean", "sd"], stats.norm),
    "uniform": (["low", "high"], lambda low, high: stats.uniform(low, high - low)),
}


@contextmanager
def under(key: str) -> Iterator[None]:
    """An error names this key."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{key}: {error}") from None


def problem_of(file: schema.StudyFile, folder: Path) -> rb.Problem:
    if bool(file.objective) == bool(file.objectives):
        raise ValueError("objective: give either one [objective], or several [[objectives]].")
    objectives = _each(
        "objectives" if file.objectives else "objective", file.objectives or [file.objective], rb.Objective
    )
    first = {
        "objective": objectives[0].output,
        "risk": objectives[0].risk,
        "maximize": objectives[0].maximize,
    }
    decisions, errors = {}, {}
    for name, given in file.decisions.items():
        with under(f"decisions.{name}"):
            bounds = given.model_dump(include={"low", "high", "log", "integer", "step"})
            choices = [tuple(each) if isinstance(each, list) else each for each in given.choices or ()]
            if choices and any(bounds.values()):
                raise ValueError("give either choices, or low and high.")
            decisions[name] = rb.Choice(choices) if choices else rb.Range(**bounds)
            if given.perturbation:
                errors[name] = (
                    rb.Relative(_law(given.perturbation)) if given.relative else _law(given.perturbation)
                )
    with under("fidelity"):
        fidelity = file.fidelity and rb.Fidelity(
            file.fidelity.name, dict(zip(file.fidelity.levels, file.fidelity.costs, strict=True))
        )
    named: dict[str, Any] = file.decisions | file.environment | file.outputs
    return rb.Problem(
        decisions,
        _environment(file, folder) or None,  # type: ignore[arg-type]
        constraints=_each("limits", file.limits, rb.Limit)
        + _each("constraints", file.constraints, rb.Linear),
        perturbations=errors,
        fidelity=fidelity or None,
        baseline={
            name: given.baseline for name, given in file.decisions.items() if given.baseline is not None
        }
        or None,
        units={name: given.unit for name, given in named.items() if given.unit} | file.units,
        **file.model_dump(include={"noise_std", "stochastic", "whole_table", "observed", "formulas"}),
        **({"objectives": objectives} if file.objectives else first),  # type: ignore[arg-type]
    )


def _each(key: str, tables: list[Any], kind: type) -> list[Any]:
    found = []
    for number, arguments in enumerate(map(dict, tables), 1):
        with under(f"{key}.{number}" if key.endswith("s") else key):
            found.append(
                kind(**arguments | ({"risk": _measure(arguments["risk"])} if "risk" in arguments else {}))
            )
    return found


def _measure(text: str) -> Any:
    name, *arguments = re.findall(r"[^\s(),]+", text) or [""]
    if name not in MEASURES:
        raise ValueError(f"the risk {name!r} is unknown. {did_you_mean(name, MEASURES)}")
    named = {key: float(number) for key, _, number in (each.rpartition("=") for each in arguments) if key}
    return MEASURES[name](*(float(each) for each in arguments if "=" not in each), **named)


def _law(given: schema.Distribution) -> Any:
    name, parameters = given.distribution, given.model_extra or {}
    if name in PLAIN and not parameters.keys() & {"loc", "scale"}:
        keys, family = PLAIN[name]
    elif family := FAMILIES.get(name):
        keys = [*re.findall(r"\w+", family.shapes or ""), "loc", "scale"][
            : None if hasattr(family, "pdf") else -1
        ]
    else:
        raise ValueError(f"the distribution {name!r} is unknown. {did_you_mean(name, [*PLAIN, *FAMILIES])}")
    for key in parameters.keys() - set(keys):
        raise ValueError(
            f"{name} has no parameter {key!r}. {did_you_mean(key, [*keys, *type(given).model_fields])}"
        )
    for key in set(keys) - {"loc", "scale", *parameters}:
        raise ValueError(f"{name} needs the parameter {key!r}.")
    return family(*(parameters.get(key, int(key == "scale")) for key in keys))


def _environment(file: schema.StudyFile, folder: Path) -> list[Any]:
    with under("scenarios"):
        parts: list[Any] = [
            rb.Scenarios(folder / t.file, **t.model_dump(exclude={"file"})) for t in file.scenarios
        ]
    names, laws, correlation = list(file.environment), {}, np.eye(len(file.environment))
    for name, given in file.environment.items():
        with under(f"environment.{name}"):
            laws[name] = _law(given)
    for entry in file.correlations:
        if len(entry) != 3 or not set(entry[:2]) <= set(names):
            raise ValueError(f"correlations: {entry} must be two of {names}, and a number.")
        i, j = map(names.index, entry[:2])
        correlation[i, j] = correlation[j, i] = entry[2]
    integers = [name for name in names if file.environment[name].integer]
    with under("environment"):
        joint = correlation if file.correlations else None
        return parts + ([rb.Distributions(laws, correlation=joint, integers=integers)] if laws else [])
