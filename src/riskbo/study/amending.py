"""A study's evaluations under a changed problem. None is dropped: one that the problem cannot use is marked."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from riskbo.evaluation.designs import design_of, outputs_as_told, recomputed, with_same_curves
from riskbo.evaluation.record import FORMULA_ERROR, Evaluation, UnknownName
from riskbo.problem.definition import Point, Problem

FIXED = "the variable "  # begins the reason of an evaluation at another value than a variable is now fixed at


def amended(
    old: Problem,
    new: Problem,
    evaluations: Sequence[Evaluation],
    pending: Sequence[Point],
    fill: Any,
    *,
    strict: bool = True,
) -> tuple[list[Evaluation], list[Point]]:
    """The evaluations, and those pending points that the new problem could have asked for.

    If `strict`, a formula or an output that fits no evaluation at all is taken for a slip, and refused.
    """
    fill = _checked_fill(old, new, evaluations, fill)
    fixed = {name: _fixed_value(name, evaluations, fill) for name in old.names if name not in new.names}
    carried = [_carried(old, new, item, fill, fixed) for item in evaluations]
    faults = [item.unused for item in carried if item.unused.startswith(FORMULA_ERROR)]
    if strict and faults and len(faults) >= sum(item.value is not None for item in evaluations) > 0:
        raise ValueError(f"{faults[0].removeprefix(FORMULA_ERROR)} No evaluation has what it needs.")
    usable = iter(with_same_curves(new, [item for item in carried if not item.unused], []))
    points = []
    for point in pending:
        with suppress(ValueError):
            point = {name: (fill | point)[name] for name in new.asked} if _agrees(point, fixed) else {}
            unit = new.to_unit([new.check_point(point, asked=True)])
            if design_of(new).can_ask(unit[:, : len(new.decisions)])[0]:
                points.append(point)
    return [item if item.unused else next(usable) for item in carried], points


def _checked_fill(old: Problem, new: Problem, evaluations: Sequence[Evaluation], fill: Any) -> Point:
    if not isinstance(fill, Mapping | None):
        raise TypeError(f"fill must be a dict of variable: value, not {fill!r:.80}.")
    fill, changed = dict(fill or {}), set(old.names) ^ set(new.names)
    design_of(old).check_amendment(new)
    design_of(new).check_amendment(old)
    if unknown := [name for name in fill if name not in changed]:
        raise ValueError(f"fill names {unknown[0]!r}, but only {sorted(changed)} are added or removed.")
    for name in new.names:
        if name not in fill and any(
            name not in item.point and name not in item.extra for item in evaluations if not item.unused
        ):
            raise ValueError(
                f"{name!r} is new. Give the value that it had in the evaluations so far: fill={{{name!r}: ...}}."
            )
    return {
        name: new.check_value(name, value) if name in new.names else value for name, value in fill.items()
    }


def _fixed_value(name: str, evaluations: Sequence[Evaluation], fill: Point) -> Any:
    """What a removed variable is from now on: as `fill` says, or else what it always was. None if that is not known."""
    seen = {item.point[name] for item in evaluations if not item.unused}
    return fill.get(name, seen.pop() if len(seen) == 1 else None)


def _agrees(point: Point, fixed: Point) -> bool:
    return all(point.get(name) == value for name, value in fixed.items())


def _carried(old: Problem, new: Problem, item: Evaluation, fill: Point, fixed: Point) -> Evaluation:
    """A removed variable's value moves among the outputs, from where a later amendment can take it back."""
    cells = dict(item.extra)
    point = fill | {name: cells.pop(name) for name in new.names if name in cells} | item.point
    cells |= {name: value for name, value in item.point.items() if name not in new.names}
    item = item._replace(point={name: point.get(name) for name in new.names}, extra=cells)
    if item.unused.startswith(FIXED) and not _is_back(item.unused, new):
        return item
    try:
        if not _agrees(point, fixed):
            name = next(name for name in fixed if point.get(name) != fixed[name])
            return _set_aside(
                old, item, f"{FIXED}{name!r} was {point.get(name)!r}, and is no longer a variable"
            )
        new.to_unit([checked := new.check_point(item.point)])
        redone = recomputed(new, item._replace(point=checked, unused=""), old)
    except UnknownName as error:
        return _set_aside(old, item, FORMULA_ERROR + str(error))
    except (ValueError, TypeError) as error:
        return _set_aside(old, item, str(error))
    return _set_aside(old, item, redone.reason) if redone.reason.startswith(FORMULA_ERROR) else redone


def _is_back(reason: str, new: Problem) -> bool:
    return any(reason.startswith(f"{FIXED}{name!r} ") for name in new.names)


def _set_aside(old: Problem, item: Evaluation, why: str) -> Evaluation:
    """Its old objective goes under its own name, since `value` is the new one's."""
    return item._replace(value=None, extra=outputs_as_told(old, item), unused=why)
