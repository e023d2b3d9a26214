"""What is kept of one evaluation: its point, and a *cell* for each output and formula."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.support.checks import MAX_CURVE, as_float

SEM = "_sem"  # after a column's name, it names that of its standard errors
FORMULA_ERROR = "FormulaError: "  # begins the reason of an evaluation whose outputs a formula could not take
UNDEFINED = "undefined: "  # and that of one where a formula gave NaN or an infinity
OWN = "_output"  # after the name of an output that is also that of a column of the history
ARRAY = "values"  # the column of a whole table's array, if that has no name
Cell = float | bool | str | list[float | None] | None  # a list is a curve


class UnknownName(ValueError):
    """A criterion names an output that an evaluation does not have."""


class Evaluation(NamedTuple):
    """A value, or None and the reason why there is none. `extra` has all other cells of its row of the history."""

    point: Point
    value: float | None
    reason: str = ""
    extra: Mapping[str, Any] = {}
    unused: str = ""  # why an amended problem cannot use it
    log: str = ""  # the file that `sync` took it from
    timing: Mapping[
        str, float
    ] = {}  # `started` and `seconds`, and the study's seconds `elapsed` when it ended

    def cell(self, problem: Problem, name: str) -> Any:
        if problem.whole_table:
            return self.extra.get(ARRAY if name == "value" else name)
        is_objective = name == problem.criteria[0].output
        return self.value if is_objective and self.value is not None else self.extra.get(name)


def as_cell(name: str, output: Any, *, needed: bool, rich: bool, most: int = MAX_CURVE) -> Cell:
    """A finite number or None; for an output that is only kept, text. If `rich`, also True, False or a curve."""
    if rich and (
        isinstance(output, bool) or (getattr(output, "dtype", None) in (bool,) and output.size == 1)
    ):
        return bool(output)
    try:
        number = math.nan if output is None else as_float(name, output)
    except TypeError:
        if rich and (curve := _curve(name, output, most, needed=needed)):
            return curve if len(curve) > 1 else curve[0]
        if needed:
            raise
        return str(output.tolist() if hasattr(output, "tolist") else output)
    return number if math.isfinite(number) else None


def _curve(name: str, output: Any, most: int, *, needed: bool) -> list[float | None]:
    """Empty if the output is no curve."""
    try:
        array: Any = np.ma.asarray(output.tolist() if hasattr(output, "detach") else output)
    except ValueError:
        return []
    if array.dtype.kind not in "biuf" or array.ndim == 0:
        return []
    if array.ndim == 1 and 0 < len(array) <= most:
        return [v if math.isfinite(v) else None for v in array.astype(float).filled(np.nan).tolist()]
    if needed:
        raise ValueError(f"{name!r} has the shape {array.shape}, but a curve has one axis of 1 to {most:,}.")
    return []


def is_finite(cell: Cell) -> bool:
    return None not in cell if isinstance(cell, list) else cell is not None
