"""What a study holds. Every change is a record: written first, then applied. Reopening applies them again."""

import json
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from riskbo.problem.decisions import Choice
from riskbo.problem.definition import Point, Problem
from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.evaluation.designs import as_told
from riskbo.problem.evaluation.record import Evaluation, Told
from riskbo.problem.levels import agrees, plain
from riskbo.search.options import Options
from riskbo.study.amending import Amendments, rederived
from riskbo.study.journal import Journal, Record
from riskbo.utils.checks import MAX_OBSERVATIONS, finite
from riskbo.utils.interrupts import uninterrupted

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point after rounding
ROUNDED = 0.06  # and so is one this near, if its numbers are the pending ones to fewer decimals


class Ledger:
    """The evaluations told and the points pending, in memory and, with a `journal`, on disk."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options, self.cancelled = problem, options, 0
        self.held: list[Evaluation] = []  # all, with those that an amended problem cannot use
        self.evaluations: list[Evaluation] = []
        self.pending: list[Point] = []
        self.plans: dict[str, list[Point]] = {}  # each log's planned rows, as it last had them
        self.amendments = Amendments()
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

    @property
    def names(self) -> set[str]:
        """Of every variable and output that was ever told."""
        return {name for item in self.held for name in item.told.cells} | self.amendments.fixed.keys()

    def derived(self, told: Told) -> Evaluation:
        return self.amendments.derived(self.problem, told)

    def tell(self, evaluations: list[Evaluation]) -> None:
        self.check_room(len(evaluations))
        self.record({"tell": _stored(self.problem, evaluations)})

    def replace(
        self, problem: Problem, amendments: Amendments, held: list[Evaluation], pending: list[Point]
    ) -> None:
        """One record takes the place of all earlier ones, so a kill leaves the old study or the new."""
        content = {"evaluations": _stored(problem, held), "pending": pending}
        with uninterrupted():
            if self.journal:
                self.journal.append({"amend": {"problem": describe(problem)} | content | asdict(amendments)})
            self._restart(problem, **content)
            self.amendments = amendments

    def planned_in(self, logs: Iterable[str]) -> list[int]:
        """The places of the pending points that came from these logs."""
        places = list[int]()
        for row in (row for log in logs for row in self.plans.get(log, [])):
            agreeing = [
                place
                for place, point in enumerate(self.pending)
                if place not in places and agrees(point, row)
            ]
            places += agreeing[:1]
        return places

    def plan(self, log: str, earlier: set[str], rows: list[Point], points: list[Point]) -> None:
        """A log's planned `rows` are these `points`. They take the place of all that it had under any of its names."""
        own, others = self.planned_in(earlier), self.planned_in(self.plans.keys() - earlier)
        scratch = Ledger(self.problem, self.options)
        scratch.pending = [point for place, point in enumerate(self.pending) if place not in (*own, *others)]
        for point in points:  # it may have been asked for, and pasted into the log
            scratch._settle(point)
        pending = [*(self.pending[place] for place in others), *scratch.pending, *points]
        pending.sort(
            key=lambda point: self.pending.index(point) if point in self.pending else len(self.pending)
        )
        plans = {name: plan for name, plan in self.plans.items() if name not in earlier} | (
            {log: rows} if rows else {}
        )
        if json.dumps([pending, plans], default=plain) != json.dumps(
            [self.pending, self.plans], default=plain
        ):
            self.record({"plan": {"pending": pending, "logs": plans}})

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
            self._restart(problem, _stored(problem, self.held), self.pending)

    def _take_formulas(self, given: Problem) -> None:
        """The file has no functions, so those of `given` go on. If they give other values, those are recorded."""
        problem = replace(self.problem, formulas=given.formulas, objective=given.objective)
        held = rederived(problem, self.amendments, self.held)
        then, now = (np.array([item.value for item in items], float) for items in (self.held, held))
        if describe(problem) != describe(self.problem) or not np.allclose(then, now, 1e-9, 0, equal_nan=True):
            if np.isfinite(then).any():
                warnings.warn(
                    "A formula has changed, so its values in the history are computed again.", stacklevel=4
                )
            self.replace(problem, self.amendments, held, self.pending)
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
        elif kind == "plan":
            self.cancelled += max(len(self.pending) - len(content["pending"]), 0)
            self.pending = [self.problem.check_point(point, asked=True) for point in content["pending"]]
            self.plans = content["logs"]
        elif kind == "amend":
            before = self.problem.names
            self._restart(rebuild(content["problem"]), content["evaluations"], content["pending"])
            self.amendments = Amendments(
                content.get("fixed", self._fixed(before)), content.get("value_name", "")
            )
        elif kind == "options":
            self.options = Options.from_stored(content)
        else:
            raise KeyError(kind)

    def _fixed(self, before: list[str]) -> Point:
        """Version 3 kept the value of a removed variable only among the outputs of the evaluations in use."""
        cells = self.evaluations[0].extra if self.evaluations else {}
        fixed = self.amendments.fixed | {name: cells.get(name) for name in before}
        return {name: value for name, value in fixed.items() if name not in self.problem.names}

    def _restart(self, problem: Problem, evaluations: list[Record], pending: list[Point]) -> None:
        self.problem, self.held, self.evaluations, self.pending = problem, [], [], []
        self.inputs = np.empty((0, problem.dimension))
        self._add([self._evaluation(**item) for item in evaluations])
        self.pending = [problem.check_point(point, asked=True) for point in pending]

    def _evaluation(self, point: Point, value: float | None, told: Any = None, **rest: Any) -> Evaluation:
        number = None if value is None else finite("value", value)
        item = Evaluation(point if rest.get("unused") else self.problem.check_point(point), number, **rest)
        return item._replace(told=Told(**told) if told else as_told(self.problem, item))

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


def _stored(problem: Problem, evaluations: list[Evaluation]) -> list[Record]:
    """Without what goes without saying."""

    def short(record: Any) -> Record:
        defaults = record._field_defaults | {"reason": ...}
        return {key: value for key, value in record._asdict().items() if value != defaults.get(key, ...)}

    return [
        short(item._replace(told=Told({})))
        | ({} if item.told == as_told(problem, item) else {"told": short(item.told)})
        for item in evaluations
    ]
