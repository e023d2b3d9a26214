"""Making a study agree with a log of experiments that grows, and in which cells get corrected."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from riskbo.evaluation.record import Evaluation
from riskbo.problem.definition import Point, Problem

DIGITS = 1e-9  # what a number may lose on its way through a spreadsheet


@dataclass
class Changes:
    """What `sync` did. `gone` are the points of rows that the log once had; their evaluations stay in the study."""

    added: int = 0
    corrected: int = 0
    planned: int = 0
    gone: list[Point] = field(default_factory=list)


def reconciled(
    problem: Problem, held: Sequence[Evaluation], rows: Sequence[Evaluation], log: str
) -> tuple[list[Evaluation], list[Evaluation], Changes]:
    """The study's evaluations with their corrections, and the rows that are new.

    A row is paired with at most one evaluation, so a real repeat stays one. Pairs that are alike in everything come
    first. What is left of this log's own evaluations then pairs with a row at the same point, or with one that has the
    same outputs and differs in one variable.
    """
    revised, changes = list(held), Changes()
    free, new = (
        [i for i, item in enumerate(held) if item.log == log]
        + [i for i, item in enumerate(held) if item.log != log],
        list(rows),
    )

    def pair(matches: Callable[[Evaluation, Evaluation], bool], *, corrects: bool) -> None:
        for row in list(new):
            place = next((i for i in free if matches(held[i], row)), None)
            if place is not None:
                free.remove(place)
                del new[next(k for k, other in enumerate(new) if other is row)]
                revised[place] = (row if corrects else held[place])._replace(
                    log=log, timing=held[place].timing
                )
                changes.corrected += corrects

    def moved(item: Evaluation, row: Evaluation) -> int:
        return sum(not _same(item.point.get(name), row.point[name]) for name in problem.names)

    def same_outputs(item: Evaluation, row: Evaluation) -> bool:
        return all(_same(item.cell(problem, name), row.cell(problem, name)) for name in problem.outputs)

    def same_row(item: Evaluation, row: Evaluation) -> bool:
        return (
            not moved(item, row)
            and same_outputs(item, row)
            and (bool(item.unused) or (item.value is None) == (row.value is None))
        )

    pair(same_row, corrects=False)
    pair(lambda item, row: item.log == log and not moved(item, row), corrects=True)
    pair(
        lambda item, row: item.log == log and moved(item, row) == 1 and same_outputs(item, row), corrects=True
    )
    changes.added, changes.gone = (
        len(new),
        [held[i].point for i in free if held[i].log == log and not held[i].unused],
    )
    return revised, [row._replace(log=log) for row in new], changes


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=DIGITS)
    return bool(a == b)
