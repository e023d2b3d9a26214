"""Evaluations of the simulator: checked, read from a table, and shown as one."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.definition import Point, Problem
from riskbo.support.checks import as_float
from riskbo.support.measured import Measured
from riskbo.tables.table import Table

SEM = "_sem"  # after a column's name, it names that of its standard errors


class Evaluation(NamedTuple):
    """A value, or None and the reason why there is none. `extra` has the other outputs and the standard errors."""

    point: Point
    value: float | None
    reason: str = ""
    extra: Mapping[str, Any] = {}


def evaluation(problem: Problem, point: Any, value: Any, reason: str = "") -> Evaluation:
    """None, NaN, an infinity or an exception makes a failure: as the value, or as any output that is limited."""
    point = problem.check_point(point)
    if isinstance(value, Exception):
        return Evaluation(point, None, reason or f"{type(value).__name__}: {value}")
    outputs, columns = _outputs(problem, value), dict[str, Any]()
    needed = [criterion.output for criterion in problem.criteria]
    for name, output in outputs.items():
        column = problem.check_output(name) if problem.objective else name
        if isinstance(output, Measured):
            columns[column + SEM] = output.sem if math.isfinite(output.sem) else None
            output = output.mean
        columns[column] = _cell(name, output, needed=name in needed)
    for name in needed:
        if columns.get("value" if name == needed[0] else name) is None:
            shown = outputs.get(name)
            what = f"the output {name!r}" if problem.objective and value is not None else "the value"
            reason = (
                reason
                or f"{what} was {getattr(shown, 'mean', None) if isinstance(shown, Measured) else shown}"
            )
            return Evaluation(point, None, reason, {k: v for k, v in columns.items() if k != "value"})
    return Evaluation(point, columns.pop("value"), "", columns)


def _outputs(problem: Problem, value: Any) -> Mapping[Any, Any]:
    if isinstance(value, tuple | list):
        raise TypeError(
            f"value must be one number, not {value!r:.80}. For a mean with its standard error use "
            "rb.Measured(mean, sem); for several outputs use a dict, and objective= in the problem."
        )
    several = isinstance(value, Mapping) or (isinstance(value, pd.Series) and bool(problem.objective))
    if problem.objective is None:
        if several:
            raise TypeError(f"value must be one number, not {value!r:.80}. Name the output with objective=.")
        return {"value": value}
    if not several:
        if _cell("value", value, needed=True) is not None:
            raise TypeError(f"value must be a dict with the output {problem.objective!r}, not {value!r:.80}.")
        return {}
    if missing := [c.output for c in problem.criteria if c.output not in value]:
        role = "the objective" if missing[0] == problem.objective else "limited"
        raise ValueError(f"The output {missing[0]!r} is {role}, but the outputs are {list(dict(value))}.")
    return dict(value)


def _cell(name: str, output: Any, *, needed: bool) -> float | str | None:
    """A finite number or None; or, for an output that is only kept, text."""
    try:
        number = math.nan if output is None else as_float(name, output)
    except TypeError:
        if needed:
            raise
        return str(output.tolist() if hasattr(output, "tolist") else output)
    return number if math.isfinite(number) else None


def read_evaluations(problem: Problem, source: Any) -> list[Evaluation]:
    """The rows of a table with a column for each variable, and "value". An empty value is a failure."""
    table = Table.of(source, problem.names)
    names = {c.output: c.output for c in problem.criteria}
    if problem.objective and table.find(problem.objective) is None:
        names[problem.objective] = "value"
    _check_distinct(table, [*problem.names, *names.values()])
    variables = [table.labels(n) if n in problem.levels else table.numbers(n).tolist() for n in problem.names]
    outputs = {output: _measured(table, column) for output, column in names.items()}
    if problem.objective:
        outputs |= _other_outputs(table, [*problem.names, *names.values(), "value", "status", "reason"])
    column = table.find("reason")
    reasons = (
        table.frame[column] if column is not None and column not in problem.names else [""] * len(table.frame)
    )
    evaluations = []
    for i, (row, reason) in enumerate(zip(table.frame.index, reasons)):
        point, value = (
            dict(zip(problem.names, (v[i] for v in variables))),
            {k: v[i] for k, v in outputs.items()},
        )
        try:
            told = value if problem.objective else value["value"]
            evaluations.append(evaluation(problem, point, told, "" if pd.isna(reason) else str(reason)))
        except ValueError as error:
            raise ValueError(f"Row {row} of {table.origin}: {error}") from None
    return evaluations


def _check_distinct(table: Table, names: list[str]) -> None:
    """Headers match in any letter case, so one column could pass for two things."""
    taken: dict[Any, str] = {}
    for name in names:
        if (other := taken.setdefault(table.header(name), name)) != name:
            raise ValueError(
                f"The column {table.header(name)!r} of {table.origin} could be {other!r} or {name!r}. "
                "Give each its own column, spelt exactly so."
            )


def _measured(table: Table, column: str) -> list[Any]:
    values = table.numbers(column, gaps=True).tolist()
    if table.find(column + SEM) is None:
        return values
    return [
        v if math.isnan(e) else Measured(v, e) for v, e in zip(values, table.numbers(column + SEM, gaps=True))
    ]


def _other_outputs(table: Table, known: list[str]) -> dict[str, list[Any]]:
    taken = {table.find(name + end) for name in known for end in ("", SEM)}
    others = {
        h: [None if pd.isna(c) else c for c in table.frame[h]] for h in table.frame if h and h not in taken
    }
    for header in others:
        with suppress(ValueError):
            others[header] = table.numbers(header, gaps=True).tolist()
    return others


def to_frame(problem: Problem, evaluations: Sequence[Evaluation]) -> pd.DataFrame:
    """A column for each variable, "value", each other output and "status"; and "reason" once anything has failed."""
    frame = pd.DataFrame([item.point for item in evaluations], columns=problem.names)
    columns = {"value": pd.Series([item.value for item in evaluations], dtype=float)}
    for name in dict.fromkeys(name for item in evaluations for name in item.extra):
        cells = [item.extra.get(name) for item in evaluations]
        columns[name] = pd.Series([np.nan if cell is None else cell for cell in cells])
    columns["status"] = pd.Series(["failed" if item.value is None else "ok" for item in evaluations])
    if columns["value"].isna().any():
        columns["reason"] = pd.Series([item.reason for item in evaluations])
    return pd.concat([frame, pd.DataFrame(columns)], axis=1)


def outputs_of(
    problem: Problem, evaluations: Sequence[Evaluation]
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each criterion's output and its standard errors, with NaN for what is not known."""
    rows, found = [{**item.extra, "value": item.value} for item in evaluations], {}
    for criterion in problem.criteria:
        column = problem.check_output(criterion.output) if problem.objective else "value"
        values, errors = (np.array([row.get(name) for row in rows], float) for name in (column, column + SEM))
        found[criterion.output] = values, errors
    return found
