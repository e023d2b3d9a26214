"""What a study holds. Every change is a record: written first, then applied. Reopening applies them again."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskbo.evaluation.record import Evaluation
from riskbo.options import Options
from riskbo.problem.definition import Point, Problem
from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.space import Choice
from riskbo.study.amending import amended
from riskbo.study.journal import Journal, Record
from riskbo.support.checks import MAX_OBSERVATIONS, finite
from riskbo.support.interrupts import uninterrupted

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point after rounding
ROUNDED = 0.06  # and so is one this near, if its numbers are the pending ones to fewer decimals


class Ledger:
    """The evaluations told and the points pending, in memory and, with a `journal`, on disk."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.cancelled = problem, options, 0
        self.held: list[Evaluation] = []  # all, with those that an amended problem cannot use
        self.evaluations: list[Evaluation] = []
        self.pending: list[Point] = []
        self.journal: Journal | None = None
        self.inputs = np.empty((0, problem.dimension))  # the evaluations on the unit cube

    @classmethod
    def open(cls, journal: Journal, problem: Problem, options: Options) -> "Ledger":
        """Begin a study, or go on with the one that the file holds, as its writer."""
        journal.lock()
        try:
            if journal.is_empty():
                journal.create({"problem": describe(problem), "options": options.stored()})
                ledger = cls(problem, options)
                ledger.journal = journal
                return ledger
            ledger = cls.replay(journal)
            changed = differences(ledger.problem, problem)
            if problem.formulas and not any(item.value is not None for item in ledger.evaluations):
                # No evaluation has worked, so these two may still be corrected.
                changed = [name for name in changed if name not in ("formulas", "objective")]
            if changed:
                raise ValueError(
                    f"The study {journal.path} is for another problem: it differs in {' and '.join(changed)}. "
                    "Use a new path, or change the study with Optimizer.load(path).amend(problem)."
                )
            ledger._take_values(problem)
            if problem.formulas:
                ledger._take_formulas(problem)
            if options != ledger.options:
                ledger.record({"options": options.stored()})
            ledger.options = options  # with its functions
            return ledger
        except BaseException:
            journal.unlock()
            raise

    @classmethod
    def replay(cls, journal: Journal) -> "Ledger":
        header, *records = journal.read()
        try:
            ledger = cls(rebuild(header["problem"]), Options.from_stored(header["options"]))
            for record in records:
                ledger._apply(record)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"The study {journal.path} is damaged ({error!r}). Restore it from a backup."
            ) from None
        ledger.journal = journal
        return ledger

    def record(self, record: Record) -> None:
        with uninterrupted():
            if self.journal:
                self.journal.append(record)
            self._apply(record)

    def tell(self, evaluations: list[Evaluation]) -> None:
        self.check_room(len(evaluations))
        self.problem.to_unit([item.point for item in evaluations])  # refuses what the model cannot take
        self.record({"tell": _stored(evaluations)})

    def replace(self, problem: Problem, held: list[Evaluation], pending: list[Point]) -> None:
        """One record takes the place of all earlier ones, so a kill leaves the old study or the new."""
        content = {"evaluations": _stored(held), "pending": pending}
        with uninterrupted():
            if self.journal:
                self.journal.append({"amend": {"problem": describe(problem)} | content})
            self._restart(problem, **content)

    def check_room(self, more: int) -> None:
        if (total := len(self.held) + more) > MAX_OBSERVATIONS:
            raise ValueError(
                f"That would make {total:,} observations, over the limit of {MAX_OBSERVATIONS:,}. "
                "Start a new study from the most useful ones."
            )

    def find_pending(self, point: Point) -> int | None:
        asked_for = self.problem.asked
        measured = {
            name: value for name, value in self.problem.completed(point).items() if name not in asked_for
        }
        pending = self.problem.to_unit([asked | measured for asked in self.pending])
        distances = np.abs(pending - self.problem.to_unit([point])).max(1)
        if distances.min(initial=np.inf) < SAME:
            return int(distances.argmin())
        rounded = [
            i for i, asked in enumerate(self.pending) if distances[i] < ROUNDED and _rounds_to(asked, point)
        ]
        return rounded[0] if rounded else None

    def not_pending(self, points: list[Point]) -> list[Point]:
        """Those that are left when each pending point is paired with one of them."""
        return self._paired(points)[0]

    def unmatched(self, points: list[Point]) -> list[Point]:
        """The pending points that are left then."""
        return self._paired(points)[1]

    def _paired(self, points: list[Point]) -> tuple[list[Point], list[Point]]:
        scratch, left = Ledger(self.problem, self.options), []
        scratch.pending = list(self.pending)
        for point in points:
            before = len(scratch.pending)
            scratch._settle(point)
            left += [point] * (len(scratch.pending) == before)
        return left, scratch.pending

    def _take_values(self, given: Problem) -> None:
        """Choices and labels are the objects that were given, such as members of an enum, and not the file's copies."""

        def theirs(name: str, values: Sequence[Any]) -> list[Any]:
            return [given.levels[name].values[given.levels[name].find(value)] for value in values]

        for name, levels in self.problem.environment.levels.items():
            levels.values[:] = theirs(name, levels.values)
        self.problem.environment.labels = given.environment.labels
        if self.problem.levels:
            decisions = {
                name: Choice(theirs(name, bounds.values)) if isinstance(bounds, Choice) else bounds
                for name, bounds in self.problem.decisions.items()
            }
            problem = replace(self.problem, decisions=decisions, fidelity=given.fidelity)
            self._restart(problem, _stored(self.held), self.pending)

    def _take_formulas(self, given: Problem) -> None:
        """The file has no functions, so those of `given` go on. If they give other values, those are recorded."""
        problem = replace(self.problem, formulas=given.formulas, objective=given.objective)
        held, pending = amended(self.problem, problem, self.held, self.pending, None, strict=False)
        then, now = (np.array([item.value for item in items], float) for items in (self.held, held))
        if describe(problem) != describe(self.problem) or not np.allclose(then, now, 1e-9, 0, equal_nan=True):
            if np.isfinite(then).any():
                warnings.warn(
                    "A formula has changed, so its values in the history are computed again.", stacklevel=4
                )
            self.replace(problem, held, pending)
        self.problem = problem

    def _apply(self, record: Record) -> None:
        ((kind, content),) = record.items()
        if kind == "ask":
            self.pending += [self.problem.check_point(point, asked=True) for point in content]
        elif kind == "tell":
            self._add([self._evaluation(**item) for item in content])
        elif kind == "cancel":
            self._settle(content)
            self.cancelled += 1
        elif kind == "amend":
            self._restart(rebuild(content["problem"]), content["evaluations"], content["pending"])
        elif kind == "options":
            self.options = Options.from_stored(content)
        else:
            raise KeyError(kind)

    def _restart(self, problem: Problem, evaluations: list[Record], pending: list[Point]) -> None:
        self.problem, self.held, self.evaluations, self.pending = problem, [], [], []
        self.inputs = np.empty((0, problem.dimension))
        self._add([self._evaluation(**item) for item in evaluations])
        self.pending = [problem.check_point(point, asked=True) for point in pending]

    def _evaluation(self, point: Point, value: float | None, **rest: Any) -> Evaluation:
        number = None if value is None else finite("value", value)
        return Evaluation(point if rest.get("unused") else self.problem.check_point(point), number, **rest)

    def _add(self, told: list[Evaluation]) -> None:
        self.held += told
        told = [item for item in told if not item.unused]
        for item in told:
            self._settle(item.point)
        self.evaluations += told
        self.inputs = np.vstack([self.inputs, self.problem.to_unit([item.point for item in told])])

    def _settle(self, point: Point) -> None:
        if self.pending and (place := self.find_pending(point)) is not None:
            del self.pending[place]


def _rounds_to(asked: Point, told: Point) -> bool:
    """Whether each told number is the asked one, cut to a few decimals."""
    return all(
        told.get(name) == value
        or (isinstance(value, float) and any(round(value, digits) == told.get(name) for digits in range(7)))
        for name, value in asked.items()
    )


def _stored(evaluations: list[Evaluation]) -> list[Record]:
    return [
        {
            key: value
            for key, value in item._asdict().items()
            if value != Evaluation._field_defaults.get(key, ...) or key == "reason"
        }
        for item in evaluations
    ]
