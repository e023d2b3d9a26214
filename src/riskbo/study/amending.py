"""A study under a changed problem. Each trial is derived again from what was told, so none is ever lost."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from riskbo.problem.calls import can_ask
from riskbo.problem.definition import HISTORY_COLUMNS, Point, Problem
from riskbo.problem.levels import spells
from riskbo.problem.trial import Status, Trial
from riskbo.problem.whole_table import check_same_table
from riskbo.study.state import Study


def amended(study: Study, problem: Problem, fill: Any) -> Study:
    """A formula or an output that fits no evaluation at all is taken for a slip, and refused."""
    check_same_table(study.problem, problem)
    fill = _checked_fill(study, problem, fill)
    removed = {}
    for name in study.problem.names:
        if name not in problem.names:
            seen = {trial.point[name] for trial in study.used}
            removed[name] = fill.pop(name, seen.pop() if len(seen) == 1 else None)
    fixed = {name: value for name, value in study.fixed.items() if name not in problem.names} | removed

    value_name = study.value_name
    names = problem.outputs
    if study.problem.objective is None and len(names) == 1 and names[0] not in HISTORY_COLUMNS:
        value_name = names[0]
    trials = [_filled(trial, fill, removed) for trial in study.trials.values()]
    new = Study(problem, study.options, fixed, value_name).with_trials(trials)

    successes = [new.trials[trial.number] for trial in study.successes]
    if successes and all(trial.status is Status.MISMATCH for trial in successes) and not new.successes:
        raise ValueError(f"{successes[0].reason} No evaluation fits the new problem, so nothing was changed.")
    for trial in new.pending:
        if not can_ask(problem, problem.to_unit([trial.point])[:, : len(problem.decisions)]).all():
            new = new.cancel(trial)
    return new


def _checked_fill(study: Study, problem: Problem, given: Any) -> Point:
    """A variable that comes back had its fixed value in the meantime, unless the `given` fill says otherwise."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"fill must be a dict of variable: value, not {given!r:.80}.")
    changed = set(study.problem.names) ^ set(problem.names)
    fill = {name: value for name, value in study.fixed.items() if name in changed and value is not None}
    for name, value in (given or {}).items():
        if name not in changed:
            raise ValueError(f"fill names {name!r}, but only {sorted(changed)} are added or removed.")
        fill[name] = value
    for name in problem.names:
        if name in fill:
            fill[name] = problem.check_value(name, fill[name])
        elif name in changed and any(trial.known.get(name) is None for trial in study.successes):
            raise ValueError(
                f"{name!r} is new. Give the value that it had in the evaluations so far, as "
                f"fill={{{name!r}: ...}}; in a TOML file, as {name} = ... under [fill]."
            )
    return fill


def _filled(trial: Trial, fill: Point, removed: Point) -> Trial:
    """A fill that has become a variable's fixed value says nothing any more, so another may take its place later."""
    filled = {
        name: v for name, v in fill.items() if name not in trial.inputs and trial.outputs.get(name) is None
    }
    for name, value in trial.filled.items():
        if name not in removed or not spells(value, removed[name]):
            filled[name] = value
    return replace(trial, filled=filled, point={}, cells={})
