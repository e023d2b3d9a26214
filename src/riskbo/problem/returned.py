"""What a call of the simulator has returned, as a `Trial` of plain values that a file can hold."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pandas as pd

from rhokg.numerics.aligning import aligned
from riskbo.problem.definition import HISTORY_COLUMNS, Problem
from riskbo.problem.formulation import as_point
from riskbo.problem.measured import Measured
from riskbo.problem.trial import SEM, Cell, Status, Trial
from riskbo.utils.checks import MAX_WHOLE_TABLE, as_float

RENAMED = "_output"  # follows the name of an output that a formula or a column of the history has too


def as_told(problem: Problem, point: Any, value: Any, reason: str = "") -> Trial:
    """The trial before `derive`. None, NaN, an infinity or an exception in place of the `value` is a failure."""
    inputs = as_point(point, problem.names)
    if isinstance(value, pd.Series) and problem.objective and not problem.whole_table:
        value = dict(value)
    for name in problem.observed:
        if isinstance(value, Mapping) and as_cell(value.get(name)) is not None:
            inputs[name] = value[name]
        elif as_cell(inputs.get(name)) is None:
            inputs.pop(name, None)
    if isinstance(value, Exception):
        return Trial(inputs, {}, Status.FAILED, reason or f"{type(value).__name__}: {value}")
    if as_cell(value) is None:
        return Trial(inputs, {}, Status.FAILED, reason or f"the value was {value}")
    return Trial(inputs, _cells(problem, _by_name(problem, value)), message=reason)


def as_cell(output: Any) -> Cell:
    """A number, True or False, a curve, or else text. A number that is not finite is None."""
    if hasattr(output, "tolist"):
        output = output.tolist()
    is_list = isinstance(output, list | tuple)
    if is_list and len(output) == 1:
        return as_cell(output[0])
    if isinstance(output, bool) or is_long_integer(output):
        return output
    with suppress(TypeError):
        if is_list and 0 < len(output) <= MAX_WHOLE_TABLE:
            return list(map(_number, output))
        return _number(output)
    return str(output)


def is_long_integer(cell: Any) -> bool:
    """Whether a float would round it, as it would a serial number."""
    return isinstance(cell, int) and abs(cell) > 2**53


def _number(output: Any) -> float | None:
    number = math.nan if output is None else as_float("output", output)
    return number if math.isfinite(number) else None


def _by_name(problem: Problem, value: Any) -> Mapping:
    if problem.objective:
        if not isinstance(value, Mapping):
            raise TypeError(f"value must be a dict with the outputs {problem.outputs}, not {value!r:.80}.")
        return value
    if isinstance(value, Mapping) and problem.observed:
        others = [value[name] for name in value if name not in problem.observed]
        value = others[0] if len(others) == 1 else value
    is_several = isinstance(as_cell(value), list) and not problem.whole_table
    if is_several or isinstance(value, Mapping):
        raise TypeError(
            f"value must be one number, not {value!r:.80}. For a mean with its standard error use "
            "rb.Measured(mean, sem); for several outputs use a dict, and objective= in the problem."
        )
    return {"value": value}


def _cells(problem: Problem, outputs: Mapping) -> dict[str, Cell]:
    needed = problem.outputs
    cells = {}
    for name, output in outputs.items():
        if name in problem.formulas:
            raise ValueError(f"{name!r} is both an output and a formula. Rename the formula.")
        if name not in needed:
            if name in problem.variables or name in problem.names:
                continue  # an echo of an input
            name = name + RENAMED if name in HISTORY_COLUMNS else problem.check_output(name)
        if isinstance(output, Measured):
            cells[name + SEM] = as_cell(output.sem)
            output = output.mean
        if problem.whole_table:
            output = aligned(name, output, problem.table.index)
        cells[name] = as_cell(output)
    return cells
