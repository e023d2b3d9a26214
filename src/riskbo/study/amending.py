"""A study's evaluations under a changed problem. Each is derived again from what was told, so none is ever lost."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.evaluation.designs import design_of, with_same_curves
from riskbo.problem.evaluation.record import FORMULA_ERROR, SEM, Evaluation, Told, UnknownName
from riskbo.problem.levels import spells


@dataclass(frozen=True)
class Amendments:
    """What a study remembers of its earlier problems.

    Attributes:
        fixed: the value of each variable that was removed. None, if it had several and no fill was given.
        value_name: what the output that had no name is now called.
    """

    fixed: Point = field(default_factory=dict)
    value_name: str = ""

    def derived(self, problem: Problem, told: Told) -> Evaluation:
        """Every entrance of a study leads here. What the problem cannot take is refused."""
        for name, value in self.fixed.items():
            if (
                (was := told.cells.get(name)) is not None
                and not spells(was, value)
                and name not in problem.outputs
            ):
                why = f"the variable {name!r} was {was!r}, and is no longer a variable"
                return self.set_aside(problem, told, why)
        if told.withdrawn:
            return self.set_aside(problem, told, told.withdrawn)
        removed = {name: told.point[name] for name in self.fixed if name in told.point}
        point = {name: value for name, value in told.point.items() if name not in removed}
        outputs = self._renamed(problem, told.outputs) | removed
        item = design_of(problem).derived(told._replace(point=point, outputs=outputs))
        problem.to_unit([item.point])  # refuses what the models cannot take
        return item._replace(
            extra={**item.extra, **removed}, told=told._replace(point=item.told.point | removed)
        )

    def carried(self, problem: Problem, told: Told) -> Evaluation:
        """`derived`, for what the study holds already. What the problem cannot take is set aside."""
        try:
            item = self.derived(problem, told)
        except UnknownName as error:
            return self.set_aside(problem, told, FORMULA_ERROR + str(error))
        except (ValueError, TypeError) as error:
            return self.set_aside(problem, told, str(error))
        return self.set_aside(problem, told, item.reason) if item.reason.startswith(FORMULA_ERROR) else item

    def set_aside(self, problem: Problem, told: Told, why: str) -> Evaluation:
        cells = told.filled | self._renamed(problem, told.outputs) | told.point
        point = {name: cells.pop(name, None) for name in problem.names}
        extra = {design_of(problem).name_of(name): cell for name, cell in cells.items()}
        return Evaluation(point, None, told.failure, extra, why, told=told)

    def cells(self, problem: Problem, told: Told) -> Point:
        """All that is known of a run, under the present names."""
        return told._replace(outputs=self._renamed(problem, told.outputs)).cells

    def _renamed(self, problem: Problem, outputs: Mapping[str, Any]) -> dict[str, Any]:
        old, new = ("value", self.value_name) if problem.objective else (self.value_name, "value")
        if not self.value_name or new in outputs:
            return dict(outputs)
        return {{old: new, old + SEM: new + SEM}.get(name, name): cell for name, cell in outputs.items()}


def amended(
    old: Problem,
    new: Problem,
    earlier: Amendments,
    held: Sequence[Evaluation],
    pending: Sequence[Point],
    fill: Any,
) -> tuple[Amendments, list[Evaluation], list[Point]]:
    """With those pending points that the new problem could have asked for.

    A formula or an output that fits no evaluation at all is taken for a slip, and refused.
    """
    design_of(old).check_amendment(new)
    design_of(new).check_amendment(old)
    fill = _checked_fill(old, new, earlier, held, fill)
    removed = {name: fill.pop(name, _only_value(name, held)) for name in old.names if name not in new.names}
    fixed = {name: value for name, value in earlier.fixed.items() if name not in new.names} | removed
    got_name = old.objective is None and len(new.outputs) == 1 and new.outputs[0] not in HISTORY_COLUMNS
    amendments = Amendments(fixed, new.outputs[0] if got_name else earlier.value_name)
    carried = rederived(new, amendments, [_filled(item, fill, removed) for item in held])
    faults = [item.unused for item in carried if item.unused.startswith(FORMULA_ERROR)]
    if faults and len(faults) >= sum(item.value is not None for item in held) > 0 == sum(
        item.value is not None for item in carried
    ):
        raise ValueError(f"{faults[0].removeprefix(FORMULA_ERROR)} No evaluation has what it needs.")
    points = []
    for point in pending:
        with suppress(ValueError):
            points.append(as_asked(new, amendments, fill | point))
    return amendments, carried, [point for point in points if _can_ask(new, point)]


def rederived(problem: Problem, amendments: Amendments, held: Sequence[Evaluation]) -> list[Evaluation]:
    carried = [
        amendments.carried(problem, item.told)._replace(log=item.log, timing=item.timing) for item in held
    ]
    usable = iter(with_same_curves(problem, [item for item in carried if not item.unused], []))
    return [item if item.unused else next(usable) for item in carried]


def as_asked(problem: Problem, amendments: Amendments, cells: Point) -> Point:
    """The point that these cells plan, if the problem can take it."""
    for name, value in amendments.fixed.items():
        if cells.get(name) is not None and not spells(cells[name], value):
            raise ValueError(f"{name!r} is {cells[name]!r}, but is no longer a variable.")
    point = problem.check_point({name: cells[name] for name in problem.asked if name in cells}, asked=True)
    problem.to_unit([point])
    return point


def _can_ask(problem: Problem, point: Point) -> bool:
    return bool(design_of(problem).can_ask(problem.to_unit([point])[:, : len(problem.decisions)])[0])


def _checked_fill(
    old: Problem, new: Problem, earlier: Amendments, held: Sequence[Evaluation], fill: Any
) -> Point:
    """A variable that comes back had its fixed value in the meantime, unless `fill` says otherwise."""
    if not isinstance(fill, Mapping | None):
        raise TypeError(f"fill must be a dict of variable: value, not {fill!r:.80}.")
    changed = set(old.names) ^ set(new.names)
    if unknown := [name for name in fill or {} if name not in changed]:
        raise ValueError(f"fill names {unknown[0]!r}, but only {sorted(changed)} are added or removed.")
    fill = {name: v for name, v in earlier.fixed.items() if name in new.names and v is not None} | dict(
        fill or {}
    )
    for name in (name for name in new.names if name in changed and name not in fill):
        if any(item.told.cells.get(name) is None for item in held if item.value is not None):
            raise ValueError(
                f"{name!r} is new. Give the value that it had in the evaluations so far, as "
                f"fill={{{name!r}: ...}}; in a TOML file, as {name} = ... under [fill]."
            )
    return {
        name: new.check_value(name, value) if name in new.names else value for name, value in fill.items()
    }


def _only_value(name: str, held: Sequence[Evaluation]) -> Any:
    seen = {item.point[name] for item in held if not item.unused}
    return seen.pop() if len(seen) == 1 else None


def _filled(item: Evaluation, fill: Point, removed: Point) -> Evaluation:
    """A fill that has become a variable's fixed value says nothing any more, so another may take its place later."""
    told = item.told
    kept = {name: v for name, v in told.filled.items() if name not in removed or not spells(v, removed[name])}
    new = {name: v for name, v in fill.items() if name not in told.point and told.outputs.get(name) is None}
    return item._replace(told=told._replace(filled=new | kept))
