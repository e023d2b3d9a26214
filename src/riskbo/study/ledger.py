"""What a study holds. Every change is a record: written first, then applied. Reopening applies them again."""

import warnings
from dataclasses import asdict, replace

import numpy as np

from riskbo.problem.definition import Point, Problem
from riskbo.problem.description import describe, differences, rebuild
from riskbo.settings import Settings
from riskbo.study.evaluation import Evaluation, recomputed, with_same_curves
from riskbo.study.journal import Journal, Record
from riskbo.study.plan import Options
from riskbo.support.checks import MAX_OBSERVATIONS, finite
from riskbo.support.interrupts import uninterrupted

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point after rounding


class Ledger:
    """The evaluations told and the points pending, in memory and, with a `journal`, on disk."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.cancelled = problem, options, 0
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
                journal.create({"problem": describe(problem), "options": asdict(options)})
                ledger = cls(problem, options)
                ledger.journal = journal
                return ledger
            ledger = cls.replay(journal)
            changed = differences(ledger.problem, problem)
            if problem.formulas and not any(item.value is not None for item in ledger.evaluations):
                changed = [
                    name for name in changed if name not in ("formulas", "objective")
                ]  # they never worked
            if changed:
                raise ValueError(
                    f"The study {journal.path} is for another problem: it differs in {' and '.join(changed)}. "
                    "Use a new path, and carry evaluations over with tell_table(Optimizer.load(old).history)."
                )
            if problem.formulas:
                ledger._take_formulas(problem)
            if options != ledger.options:
                ledger.record({"options": asdict(options)})
            return ledger
        except BaseException:
            journal.unlock()
            raise

    @classmethod
    def replay(cls, journal: Journal) -> "Ledger":
        header, *records = journal.read()
        try:
            ledger = cls(rebuild(header["problem"]), _options(header["options"]))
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

    def check_room(self, more: int) -> None:
        if (total := len(self.evaluations) + more) > MAX_OBSERVATIONS:
            raise ValueError(
                f"That would make {total:,} observations, over the limit of {MAX_OBSERVATIONS:,}. "
                "Start a new study from the most useful ones."
            )

    def find_pending(self, point: Point) -> int | None:
        distances = np.abs(self.problem.to_unit(self.pending) - self.problem.to_unit([point])).max(1)
        return int(distances.argmin()) if distances.min(initial=np.inf) < SAME else None

    def _take_formulas(self, given: Problem) -> None:
        """The file has no functions, so those of `given` go on. If they give other values, those are recorded."""
        problem = replace(self.problem, formulas=given.formulas, objective=given.objective)
        evaluations = [recomputed(problem, item, self.problem) for item in self.evaluations]
        evaluations = with_same_curves(problem, evaluations, [])
        then, now = (
            np.array([item.value for item in items], float) for items in (self.evaluations, evaluations)
        )
        if describe(problem) != describe(self.problem) or not np.allclose(then, now, 1e-9, 0, equal_nan=True):
            if np.isfinite(then).any():
                warnings.warn(
                    "A formula has changed, so its values in the history are computed again.", stacklevel=4
                )
            self.record({"amend": {"problem": describe(problem), "evaluations": _stored(evaluations)}})
        self.problem, self.evaluations = problem, evaluations

    def _apply(self, record: Record) -> None:
        ((kind, content),) = record.items()
        if kind == "ask":
            self.pending += [self.problem.check_point(point) for point in content]
        elif kind == "tell":
            self._add([self._evaluation(**item) for item in content])
        elif kind == "cancel":
            self._settle(content)
            self.cancelled += 1
        elif kind == "amend":
            self.problem = rebuild(content["problem"])
            self.evaluations = [self._evaluation(**item) for item in content["evaluations"]]
            self.inputs = self.problem.to_unit([item.point for item in self.evaluations])
        elif kind == "options":
            self.options = _options(content)
        else:
            raise KeyError(kind)

    def _evaluation(
        self, point: Point, value: float | None, reason: str, extra: Record | None = None
    ) -> Evaluation:
        number = None if value is None else finite("value", value)
        return Evaluation(self.problem.check_point(point), number, reason, extra or {})

    def _add(self, told: list[Evaluation]) -> None:
        for item in told:
            self._settle(item.point)
        self.evaluations += told
        self.inputs = np.vstack([self.inputs, self.problem.to_unit([item.point for item in told])])

    def _settle(self, point: Point) -> None:
        if self.pending and (place := self.find_pending(point)) is not None:
            del self.pending[place]


def _stored(evaluations: list[Evaluation]) -> list[Record]:
    return [{key: value for key, value in item._asdict().items() if value != {}} for item in evaluations]


def _options(stored: Record) -> Options:
    return Options(stored["method"], stored["seed"], stored["initial"], Settings(**stored["settings"]))
