"""One evaluation of the simulator: its outputs, checked, and the values of the formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.formulas import FormulaError, Values
from riskbo.problem.risk import Probability
from riskbo.support.aligning import aligned
from riskbo.support.checks import MAX_CURVE, MAX_WHOLE_TABLE, as_float
from riskbo.support.measured import Measured

SEM = "_sem"  # after a column's name, it names that of its standard errors
FORMULA_ERROR = "FormulaError: "  # begins the reason of an evaluation whose outputs a formula could not take
UNDEFINED = "undefined: "  # and that of one where a formula gave NaN or an infinity
OWN = "_output"  # after the name of an output that is also that of a column of the history
ARRAY = "values"  # the column of a whole table's array, if that has no name
_NOTHING: Mapping[str, Any] = {}  # the outputs of an evaluation that gave None or NaN in place of its dict
Cell = float | bool | str | list[float | None] | None  # a list is a curve


class Evaluation(NamedTuple):
    """A value, or None and the reason why there is none. `extra` has all other cells of its row of the history."""

    point: Point
    value: float | None
    reason: str = ""
    extra: Mapping[str, Any] = {}
    unused: str = ""  # why an amended problem cannot use it
    log: str = ""  # the file that `sync` took it from

    def cell(self, problem: Problem, name: str) -> Any:
        if problem.whole_table:
            return self.extra.get(ARRAY if name == "value" else name)
        is_objective = name == problem.criteria[0].output
        return self.value if is_objective and self.value is not None else self.extra.get(name)


def evaluation(
    problem: Problem, point: Any, value: Any, reason: str = "", chosen: Point | None = None
) -> Evaluation:
    """None, NaN, an infinity or an exception makes a failure: as the value, or as any output that a criterion needs.

    Formulas get the decisions as `chosen`, where that is known. Otherwise they get the point's, which are as built.
    """
    if problem.observed:
        point, value = _with_measurements(problem, point, value)
    point = problem.check_point(point)
    if isinstance(value, Exception):
        return Evaluation(point, None, reason or f"{type(value).__name__}: {value}")
    outputs, cells, needed = _outputs(problem, value), dict[str, Cell](), problem.outputs
    most = MAX_WHOLE_TABLE if problem.whole_table else MAX_CURVE
    for name, output in outputs.items():
        if problem.objective and name in problem.variables and name not in needed:
            continue  # an echo of an input
        name = (
            f"{name}{OWN}" if problem.objective and name in HISTORY_COLUMNS and name not in needed else name
        )
        column = problem.check_output(name) if problem.objective else name
        if problem.whole_table:
            output = aligned(name, output, problem.table.labels)
        if isinstance(output, Measured):
            cells[column + SEM] = output.sem if math.isfinite(output.sem) else None
            output = output.mean
        cells[name] = _cell(
            name, output, needed=name in needed, rich=bool(problem.formulas or problem.whole_table), most=most
        )
    if outputs is _NOTHING:
        return Evaluation(point, None, reason or f"the value was {value}")
    if clashes := [name for name in outputs if name in problem.formulas]:
        raise ValueError(f"{clashes[0]!r} is both an output and a formula. Rename the formula.")
    for name in needed:
        if name in cells and not _is_finite(cells[name]):
            shown = outputs[name].mean if isinstance(outputs[name], Measured) else outputs[name]
            what = f"the output {name!r}" if problem.objective else "the value"
            reason = reason or f"{what} was {'not finite' if np.ndim(shown) else shown}"
            break
    else:
        reason = ""
    return _completed(problem, point | (chosen or {}), cells, reason)._replace(point=point)


def recomputed(problem: Problem, item: Evaluation, before: Problem) -> Evaluation:
    """An evaluation that was made for the problem `before`, under the formulas and the objective of `problem`."""
    cells = {name: cell for name, cell in item.extra.items() if name not in before.formulas}
    if (
        item.value is not None
        and (objective := before.criteria[0].output) not in before.formulas
        and not before.whole_table
    ):
        cells[objective] = item.value
    if before.objective is None and problem.objective and "value" in cells:  # the one output has got a name
        cells[problem.outputs[0] if len(problem.outputs) == 1 else "value"] = cells.pop("value")
    blamed = item.reason.startswith((FORMULA_ERROR, UNDEFINED))
    if not cells and item.value is None and not blamed:
        return item
    return _completed(problem, item.point, cells, "" if blamed else item.reason)._replace(log=item.log)


def with_same_curves(
    problem: Problem, told: Sequence[Evaluation], earlier: Sequence[Evaluation]
) -> list[Evaluation]:
    """`told`, where one whose needed curve is not as long as in the first success becomes a failure."""
    first = next((item for item in (*earlier, *told) if item.value is not None), None)

    def checked(item: Evaluation) -> Evaluation:
        if first is None or item.value is None or not problem.formulas:
            return item
        for name in problem.compiled.outputs([c.output for c in problem.judged], list(first.extra)):
            now, then = (np.size(each.cell(problem, name)) for each in (item, first))
            if now != then and name in item.extra:
                message = (
                    f"The curve {name!r} has the length {now}, but had {then}. Give it on one fixed grid."
                )
                return item._replace(value=None, reason=FORMULA_ERROR + message)
        return item

    return [checked(item) for item in told]


def _completed(problem: Problem, point: Point, cells: dict[str, Cell], reason: str) -> Evaluation:
    """With the formulas' values, and the objective's apart. With a `reason`, it is a failure."""
    objective = problem.criteria[0].output
    if problem.whole_table:
        return _completed_table(problem, point, cells, reason)
    if not reason:
        try:
            cells = cells | _formula_cells(problem, point, cells)
            reason = _fault(problem, cells)
        except FormulaError as error:
            reason = FORMULA_ERROR + str(error)
    value = cells.pop(objective, None)
    if not reason:
        return Evaluation(point, float(value), "", cells)  # type: ignore[arg-type]
    kept = problem.formulas and objective not in problem.formulas and objective not in problem.names
    return Evaluation(point, None, reason, cells | ({objective: value} if kept else {}))


def _completed_table(problem: Problem, point: Point, cells: dict[str, Cell], reason: str) -> Evaluation:
    """The value is the objective's risk over the table. Formulas are applied to each row."""
    table, objective = problem.table, problem.criteria[0]
    cells = {ARRAY if name == "value" else name: cell for name, cell in cells.items()}
    if reason:
        return Evaluation(point, None, reason, cells)
    arrays = {
        name: np.atleast_1d(np.array(cell, type(cell) if isinstance(cell, bool) else float))
        for name, cell in cells.items()
        if not isinstance(cell, str) and not name.endswith(SEM)
    }
    for name, array in arrays.items():
        if len(array) not in (1, len(table.rows)) and (name in problem.outputs or name == ARRAY):
            raise ValueError(f"{name!r} has {len(array)} values, but the table has {len(table.rows)} rows.")
    if problem.objective is None and len(arrays[ARRAY]) < len(table.rows):
        raise ValueError(
            f"With whole_table=True, simulate must return a value for each of the {len(table.rows)} rows."
        )
    variables = {name: value[None] for name, value in problem.point_values(point).items()}
    variables |= {
        name: v[0, table.rows, 0]
        for name, v in problem.environment_values(table.points, problem.variables).items()
    }
    try:
        values = problem.compiled.apply(
            variables | {name: a for name, a in arrays.items() if len(a) in (1, len(table.rows))}, 1
        )
        cells |= {
            name: _cell(name, values[name], needed=True, rich=True, most=MAX_WHOLE_TABLE)
            for name in problem.formulas
        }
        item = Evaluation(point, None, "", cells)
        for criterion in problem.judged:
            if (name := criterion.output) not in cells and name != "value":
                raise FormulaError(
                    f"{name!r} is an unknown name. The outputs and formulas are {list(cells)[:60]}."
                )
            if not _is_finite(cell := item.cell(problem, name)):
                return item._replace(reason=f"{UNDEFINED}the formula {name!r} has no finite value")
            if isinstance(criterion.risk, Probability) and not np.isin(cell, (0, 1)).all():
                raise FormulaError(f"rb.Probability() needs {name!r} to be true or false.")
    except FormulaError as error:
        return Evaluation(point, None, FORMULA_ERROR + str(error), cells)
    losses = objective.sign * by_scenario(table, item.cell(problem, objective.output))
    return item._replace(value=objective.sign * float(objective.risk(losses, table.weights)))


def by_scenario(table: Scenarios, cell: Any) -> np.ndarray:
    """A value for each distinct scenario, from one for each row as the table was given, or from one for all."""
    rows, values = table.rows[table.rows >= 0], np.broadcast_to(np.array(cell, float), len(table.rows))
    return np.bincount(rows, values[table.rows >= 0]) / np.bincount(rows)


def _with_measurements(problem: Problem, point: Any, value: Any) -> tuple[Any, Any]:
    """The observed variables move from the outputs to the point. A failure that has none gets typical ones."""
    if not hasattr(point, "keys"):
        return point, value
    if isinstance(value, Mapping):
        point = dict(point) | {name: value[name] for name in problem.observed if name in value}
        value = {name: output for name, output in value.items() if name not in problem.observed}
        if problem.objective is None and len(value) == 1:
            (value,) = value.values()
    elif value is None or isinstance(value, Exception) or value != value:
        point = problem.completed(problem.check_point(point, asked=True))
    if missing := [name for name in problem.observed if name not in point]:
        raise ValueError(
            f"{missing[0]!r} is observed, so its measured value must be in the point, or among the outputs."
        )
    return point, value


def _formula_cells(problem: Problem, point: Point, cells: dict[str, Cell]) -> dict[str, Cell]:
    if not problem.formulas:
        return {}
    row: Values = problem.point_values(point)
    for name, cell in cells.items():
        if not isinstance(cell, str) and not (
            name.endswith(SEM) and name.removesuffix(SEM) in (*cells, "value")
        ):
            row[name] = np.array(cell, bool if isinstance(cell, bool) else float)
    values = problem.compiled.apply_to_row(row)
    return {name: _cell(name, values[name], needed=True, rich=True) for name in problem.formulas}


def _fault(problem: Problem, cells: dict[str, Cell]) -> str:
    """Why the criteria cannot be judged from these cells, if they cannot."""
    refuse = FormulaError if problem.formulas else ValueError
    for criterion in problem.judged:
        name = criterion.output
        if name not in cells:
            raise refuse(f"{name!r} is an unknown name. The outputs and formulas are {list(cells)[:60]}.")
        if isinstance(cells[name], list):
            raise refuse(f"{name!r} is a curve, but a risk needs one number. Reduce it by a formula.")
        if cells[name] is None:
            return f"{UNDEFINED}the formula {name!r} has no finite value"
        if isinstance(criterion.risk, Probability) and cells[name] not in (0, 1):
            raise refuse(f"rb.Probability() needs {name!r} to be true or false, not {cells[name]!r}.")
    return ""


def _outputs(problem: Problem, value: Any) -> Mapping[Any, Any]:
    if isinstance(value, tuple | list) and not problem.whole_table:
        raise TypeError(
            f"value must be one number, not {value!r:.80}. For a mean with its standard error use "
            "rb.Measured(mean, sem); for several outputs use a dict, and objective= in the problem."
        )
    several = isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and bool(problem.objective) and not problem.whole_table
    )
    if problem.objective is None:
        if several:
            raise TypeError(f"value must be one number, not {value!r:.80}. Name the output with objective=.")
        return {"value": value}
    if not several:
        if _cell("value", value, needed=False, rich=False) is not None:
            raise TypeError(f"value must be a dict with the outputs {problem.outputs}, not {value!r:.80}.")
        return _NOTHING
    if not problem.formulas and (missing := [name for name in problem.outputs if name not in value]):
        role = "the objective" if missing[0] == problem.objective else "limited"
        raise ValueError(f"The output {missing[0]!r} is {role}, but the outputs are {list(dict(value))}.")
    return dict(value)


def _cell(name: str, output: Any, *, needed: bool, rich: bool, most: int = MAX_CURVE) -> Cell:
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


def _is_finite(cell: Cell) -> bool:
    return None not in cell if isinstance(cell, list) else cell is not None
