"""Which trial a told point or a row of a log is, although its numbers may have been rounded on the way.

A row is the trial that it equals, or else the one that `is_same_run` accepts.
"""

import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Any

from riskbo.problem.definition import Point, Problem
from riskbo.problem.levels import spells
from riskbo.problem.trial import Status, Trial

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point
ROUNDED = 0.06  # and so is one this near, if its numbers are the pending ones to fewer digits
TYPED_DIGITS = 6  # a number with more was computed, so that rounding it is no correction


def find_pending(problem: Problem, pending: list[Trial], point: Point) -> Trial | None:
    """The pending trial that has this clean `point`. Observed variables do not count."""
    asked = {name: point[name] for name in problem.asked}
    if not pending:
        return None
    units = problem.to_unit([point | {name: trial.point[name] for name in asked} for trial in pending])
    distances = abs(units - problem.to_unit([point])).max(1)
    nearest = pending[distances.argmin()]
    is_rounding = not any(changed_cells(Trial(asked), nearest, is_rounded))
    return nearest if distances.min() < (ROUNDED if is_rounding else SAME) else None


def is_unchanged(row: Trial, trial: Trial) -> bool:
    """Whether a row says nothing new of a finished trial."""
    is_other_run = row.run and trial.run and row.run != trial.run
    if is_other_run or not trial.is_finished or any(changed_cells(row, trial)):
        return False
    if row.reported is Status.PENDING:  # its results may be of outputs that the problem no longer needs
        return trial.reported is Status.OK and any(cell is not None for cell in row.outputs.values())
    return row.reported in (trial.reported, trial.status.shown)


def is_same_run(problem: Problem, row: Trial, trial: Trial) -> bool:
    """Whether a row that may have been edited is this trial.

    If both have a `run`, that decides. Otherwise the row must have the trial's variables, or its results and all its
    variables but one. An evaluation that came from no log is never corrected, so the row must have all of those.
    """
    if trial.is_finished and not row.is_finished:
        return False
    if row.run and trial.run:
        return row.run == trial.run
    was_told = trial.is_finished and not trial.log
    changed = set(changed_cells(row, trial, is_resaved if was_told else is_rounded))
    variables = changed.intersection(problem.names)
    has_same_results = changed.isdisjoint(problem.outputs)
    if was_told:
        return has_same_results and not variables
    has_result = any(row.outputs.get(name) is not None for name in problem.outputs)
    return not variables or (len(variables) == 1 and has_result and has_same_results)


def is_rounded(held: float, cell: float) -> bool:
    """Whether a cell is the held number, to the last digit that it shows. Of 100, that is taken to be the units."""
    last_digit = 10.0 ** int(Decimal(repr(cell)).normalize().as_tuple().exponent)
    step = min(last_digit, max(abs(cell) / 100, 1))
    return abs(held - cell) <= 0.500001 * step


def is_resaved(held: float, cell: float) -> bool:
    """Whether a cell is a computed number that was saved again, with at least three digits or three decimals."""
    is_computed = float(f"{held:.{TYPED_DIGITS}g}") != held
    return is_computed and math.isclose(held, cell, rel_tol=5e-3, abs_tol=5e-4) and is_rounded(held, cell)


def changed_cells(row: Trial, trial: Trial, is_alike: Callable = is_resaved) -> Iterator[str]:
    """The names under which a row differs from a trial. A column that the row lacks says nothing."""
    return (name for name, cell in row.known.items() if not _is_same(trial.known.get(name), cell, is_alike))


def _is_same(held: Any, cell: Any, is_alike: Callable) -> bool:
    if isinstance(held, list) and isinstance(cell, list):
        return len(held) == len(cell) and all(_is_same(a, b, is_alike) for a, b in zip(held, cell))
    if not (isinstance(held, int | float) and isinstance(cell, int | float)):
        return spells(cell, held)
    if isinstance(cell, int):
        return held == cell
    return math.isclose(held, cell) or is_alike(held, cell)
