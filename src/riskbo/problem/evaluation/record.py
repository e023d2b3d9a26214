"""What is kept of one evaluation: what was `Told`, and the `Evaluation` that a problem derives from that.

A *cell* is what either holds of one output or formula.
"""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.utils.checks import MAX_CURVE, as_float

SEM = "_sem"  # after a column's name, it names that of its standard errors
FORMULA_ERROR = "FormulaError: "  # begins the reason of an evaluation whose outputs a formula could not take
UNDEFINED = "undefined: "  # and that of one where a formula gave NaN or an infinity
UNMEASURED = "the output "  # and that of one where a needed output has no value
DERIVED = (FORMULA_ERROR, UNDEFINED, UNMEASURED)
OWN = "_output"  # after the name of an output that is also that of a column of the history
ARRAY = "values"  # the column of a whole table's array, if that has no name
Cell = float | bool | str | list[float | None] | None  # a list is a curve


class UnknownName(ValueError):
    """A criterion names an output that an evaluation does not have."""


class Told(NamedTuple):
    """One run as it was told, whatever the problem was then. No amendment changes these cells.

    An output that has no name is "value", and a standard error has its output's name and SEM.
    """

    point: Point
    outputs: Mapping[str, Cell] = {}
    failure: str = ""  # why it failed, if that was said
    withdrawn: str = ""  # why it is not to be used, if that was said
    filled: Point = {}  # what amendments have said of variables that it did not have

    @property
    def cells(self) -> dict[str, Any]:
        return self.filled | dict(self.outputs) | self.point


class Evaluation(NamedTuple):
    """A value, or None and the reason why there is none. `extra` has all other cells of its row of the history."""

    point: Point
    value: float | None
    reason: str = ""
    extra: Mapping[str, Any] = {}
    unused: str = ""  # why an amended problem cannot use it
    log: str = ""  # the file that `sync` took it from
    timing: Mapping[str, float] = {}  # `started`, `seconds`, and the study's seconds `elapsed` by its end
    told: Told = Told({})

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
    if not needed and isinstance(output, Integral) and abs(int(output)) > 2**53:  # a float would round it
        return int(output)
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
    if isinstance(output, list):
        output = [math.nan if value is None else value for value in output]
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
