"""Making a study agree with a log of experiments that grows, is corrected, is moved, and is saved again."""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import Any

from riskbo.problem.definition import Point
from riskbo.problem.evaluation import reading
from riskbo.problem.evaluation.reading import Row
from riskbo.problem.evaluation.record import Evaluation, Told
from riskbo.problem.levels import agrees, spells
from riskbo.problem.tables.table import Table
from riskbo.study.amending import as_asked
from riskbo.study.ledger import Ledger

DIGITS = 1e-9  # what a number may lose on its way through a spreadsheet
COMPUTED = 7  # digits, from which a number was not typed, so that rounding it is no correction
FEWEST = 3  # digits to which a column is rounded by saving it. Fewer are the readings of a dial.
TELLING = 3  # rows that show a file to be an extract of a known log


@dataclass
class Changes:
    """What `sync` did. `gone` are the points of rows that the log once had; their evaluations stay in the study."""

    added: int = 0
    corrected: int = 0
    planned: int = 0
    gone: list[Point] = field(default_factory=list)


class Reconciliation:
    """A log's rows, paired with the study's evaluations. A row has at most one partner, so a real repeat stays one.

    Attributes:
        revised: the study's evaluations, with their corrections.
        new, plan: the rows that have no partner, as evaluations and as points.
        names: the log's own name, and those under which the study has known it.
    """

    def __init__(self, ledger: Ledger, table: Table | None, log: str) -> None:
        self.ledger, self.log, self.changes = ledger, log, Changes()
        problem, held = ledger.problem, ledger.held
        # A failure's point has typical values of the observed variables, which a saved history shows too.
        self._held = [
            ledger.amendments.cells(problem, item.told) | ({} if item.unused else item.point) for item in held
        ]
        self._rows = reading.read_rows(problem, table, ledger.names) if table else []
        self._cells = [ledger.amendments.cells(problem, row.told) for row in self._rows]
        self._precision = {
            name: _precision(c.get(name) for c in self._cells) for name in set().union(*self._cells)
        }
        self.names = {
            log,
            *filter(self._is_this_log, {item.log for item in held} - {"", log} | ledger.plans.keys()),
        }
        self.revised, self._unpaired = list(held), list(range(len(self._rows)))
        self._free = [i for names in (self.names, {""}) for i, item in enumerate(held) if item.log in names]
        for matches in (self._is_unchanged, self._is_same_run, self._has_same_point, self._has_same_results):
            self._pair(matches)
        if table and len(self._unpaired) == len(self._rows) and not self.names & ledger.plans.keys():
            reading.check_columns(problem, table)  # a log that is known may be older than the problem
        rows = [self._rows[k] for k in self._unpaired]
        self.new = [self._derived(row) for row in rows if not row.is_open and row.status != "unused"]
        self.plan = [point for row in rows if row.is_open and (point := self._planned(row))]
        self.changes.added, self.changes.planned = len(self.new), len(self.plan)
        self.changes.gone = [held[i].point for i in self._free if held[i].log and not held[i].unused]

    def _is_this_log(self, name: str) -> bool:
        """Whether most of what the study has from that file is here too, as when it was moved or copied."""
        rows, places = (
            range(len(self._rows)),
            [i for i, item in enumerate(self.ledger.held) if item.log == name],
        )
        plan = [point for point in self.ledger.plans.get(name, []) if not places]
        found = sum(any(self._is_same_run(i, k) for k in rows) for i in places)
        found += sum(any(not self._differing(point, k, point) for k in rows) for point in plan)
        return 2 * found > len(places) + len(plan) or (found >= TELLING and 2 * found > len(rows))

    def _pair(self, matches: Callable[[int, int], bool]) -> None:
        for k in list(self._unpaired):
            if (i := next((i for i in self._free if matches(i, k)), None)) is not None:
                self._free.remove(i)
                self._unpaired.remove(k)
                self.revised[i] = self.revised[i]._replace(log=self.log)
                if not self._is_unchanged(i, k):
                    self._correct(i, k)

    def _is_unchanged(self, i: int, k: int) -> bool:
        item, row = self.ledger.held[i], self._rows[k]
        if row.is_open and not item.told.outputs:  # a planned repeat of a failure
            return False
        if self._differing(self._held[i], k, self._cells[k]):
            return False
        if row.status == "unused":
            return bool(item.unused)
        if row.is_open:
            return any(self._cells[k].get(name) is not None for name in item.told.outputs) and bool(
                item.unused
            )
        has_failed = (
            bool(row.told.failure) == bool(item.told.failure)
            or item.value is None
            and row.status in reading.FAILED
        )
        return has_failed and bool(row.told.withdrawn) == bool(item.told.withdrawn)

    def _is_same_run(self, i: int, k: int) -> bool:
        """A log's own evaluations may have been rounded to any number of digits."""
        names, is_own = (
            [*self.ledger.problem.names, *self.ledger.problem.outputs],
            bool(self.ledger.held[i].log),
        )
        return not self._rows[k].is_open and not self._differing(self._held[i], k, names, rounded=is_own)

    def _has_same_point(self, i: int, k: int) -> bool:
        return self._may_correct(i, k) and not self._differing(
            self._held[i], k, self.ledger.problem.names, rounded=True
        )

    def _has_same_results(self, i: int, k: int) -> bool:
        """And one variable is corrected. Failures have no results to tell them by."""
        problem, differing = self.ledger.problem, partial(self._differing, self._held[i], k, rounded=True)
        has_results = any(self._cells[k].get(name) is not None for name in problem.outputs)
        is_alike = self._may_correct(i, k) and has_results and not differing(problem.outputs)
        return is_alike and sum(differing([name]) for name in problem.names) == 1

    def _may_correct(self, i: int, k: int) -> bool:
        return bool(self.ledger.held[i].log) and not self._rows[k].is_open

    def _differing(self, held: Point, k: int, names: Iterable[str], *, rounded: bool = False) -> bool:
        """Whether a row has another cell under one of these names. A column that it lacks says nothing."""
        cells = self._cells[k]
        return any(
            name in cells and not _same(held.get(name), cells[name], self._precision[name], rounded)
            for name in names
        )

    def _correct(self, i: int, k: int) -> None:
        """A cell that has only lost digits keeps them."""
        item, row, held = self.revised[i], self._rows[k], self._held[i]

        def merged(cells: Any) -> dict[str, Any]:
            return {n: v if self._differing(held, k, [n]) else held.get(n) for n, v in cells.items()}

        point = {name: value for name, value in item.told.point.items() if name not in row.told.outputs}
        variables = {*point, *item.told.filled, *self.ledger.problem.names} - item.told.outputs.keys()
        outputs = {name: cell for name, cell in held.items() if name not in variables}
        told = row.told._replace(
            point=point | merged(row.told.point),
            outputs=outputs | merged(row.told.outputs),
            filled=item.told.filled,
        )
        derive = self.ledger.amendments.carried if item.unused else self.ledger.amendments.derived
        corrected = row._replace(told=told).derived(partial(derive, self.ledger.problem))
        self.revised[i] = corrected._replace(log=self.log, timing=item.timing)
        self.changes.corrected += 1

    def _derived(self, row: Row) -> Evaluation:
        return (
            row._replace(told=self._completed(row.told)).derived(self.ledger.derived)._replace(log=self.log)
        )

    def _planned(self, row: Row) -> Point | None:
        """None, for a row that was planned before an amendment that rules it out."""
        try:
            return as_asked(self.ledger.problem, self.ledger.amendments, self._completed(row.told).cells)
        except ValueError as error:
            earlier = [point for name in self.names for point in self.ledger.plans.get(name, [])]
            if not any(agrees(point, row.told.cells) for point in earlier):
                raise ValueError(f"{row.place}: {error}") from None
            warnings.warn(
                f"{row.place} was planned for an earlier problem, and is left out. {error}", stacklevel=5
            )
            return None

    def _completed(self, told: Told) -> Told:
        """A row that was planned before a variable was added has it from its pending point."""
        lacking = [name for name in self.ledger.problem.asked if name not in told.point]
        added = [
            name
            for name in lacking
            if all(name not in p for n in self.names for p in self.ledger.plans.get(n, []))
        ]
        pending = next((point for point in self.ledger.pending if added and agrees(point, told.point)), {})
        return told._replace(filled={name: pending[name] for name in added if name in pending})

    @property
    def planned_rows(self) -> list[Point]:
        """The plan as the log has it, which may be older than the problem."""
        rows = [self._rows[k].told for k in self._unpaired if self._rows[k].is_open]
        fixed = self.ledger.amendments.fixed
        return [
            told.point | {name: told.outputs[name] for name in fixed if name in told.outputs} for told in rows
        ]


def _precision(cells: Iterable[Any]) -> tuple[int, int]:
    """The most decimals and the most significant digits in a column."""
    numbers = [
        n for cell in cells for n in (cell if isinstance(cell, list) else [cell]) if isinstance(n, float)
    ]
    written = [Decimal(repr(number)).normalize().as_tuple() for number in numbers]
    decimals = max((-int(number.exponent) for number in written), default=0)
    return max(decimals, 0), max((len(number.digits) for number in written), default=1)


def _same(held: Any, cell: Any, precision: Sequence[int], rounded: bool) -> bool:
    """Whether a cell is what the study holds; or, if `rounded`, may be that with any fewer digits."""
    if isinstance(held, list) and isinstance(cell, list):
        return len(held) == len(cell) and all(_same(*pair, precision, rounded) for pair in zip(held, cell))
    if not (isinstance(held, int | float) and isinstance(cell, int | float)):
        return bool(held == cell or (held is not None and cell is not None and spells(cell, held)))
    if isinstance(held, int) and isinstance(cell, int):
        return held == cell
    if math.isclose(held, cell, rel_tol=DIGITS):
        return True
    decimals, digits = precision
    step = max(10.0**-decimals, 10.0 ** (math.floor(math.log10(abs(cell))) + 1 - digits) if cell else 0)
    is_rounding = abs(held - cell) <= step * 0.500001
    return is_rounding and (rounded or (digits >= FEWEST and _precision([float(held)])[1] >= COMPUTED))
