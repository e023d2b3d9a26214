"""The evaluations of a confirmation. Each is kept as it ends, so that the same call goes on after an interruption."""

import json
import os
from typing import Any
from weakref import WeakKeyDictionary

from riskbo.problem.definition import Point
from riskbo.problem.derivation import derive
from riskbo.problem.levels import plain
from riskbo.problem.returned import as_told
from riskbo.problem.trial import Status, Trial
from riskbo.result.result import Result
from riskbo.study.journal import Journal, Record
from riskbo.study.progress import log_trial
from riskbo.study.running.command import Command
from riskbo.study.running.dispatch import Dispatch
from riskbo.study.running.engines import Engine

# For a result whose confirmation was cut short and has no file: the simulator, and the runs that had ended.
_unfinished: WeakKeyDictionary[Result, tuple[Any, dict[str, Record]]] = WeakKeyDictionary()


def evaluate(
    engine: Engine, result: Result, calls: list[tuple[Point, Point]], path: str | os.PathLike | None
) -> list[Trial]:
    """A trial for each call, which is a decision and the point to run for it."""
    simulate = engine.simulate
    journal = None if path is None else Journal(path)
    earlier, runs = _unfinished.get(result, (None, {}))
    if journal:
        runs = _stored(journal)
    elif earlier != simulate:
        runs = {}
    # A run is known by its place among the calls, its point, and the program that made it.
    program = [simulate.fingerprint(), repr(simulate.outputs)] if isinstance(simulate, Command) else []
    points = [point for _, point in calls]
    keys = [json.dumps([place, point, program], default=plain) for place, point in enumerate(points)]
    places = {id(point): place for place, point in enumerate(points)}
    # If every stored run has failed, the simulator was probably down, and all are made again.
    is_outage = not any(runs[key]["outputs"] for key in keys if key in runs)
    waiting = iter([point for key, point in zip(keys, points) if is_outage or key not in runs])

    def trial_of(place: int, run: Record) -> Trial:
        trial = Trial(run["inputs"], run["outputs"], Status(run["reported"]), run["message"])
        return derive(result.problem, trial, {}, {}, calls[place][0])

    def tell(point: Point, value: Any, reason: str, _: Any) -> None:
        place = places[id(point)]
        told = as_told(result.problem, point, value, reason)
        run = {name: getattr(told, name) for name in ("inputs", "outputs", "reported", "message")}
        log_trial(result.problem, place + 1, trial_of(place, run))
        runs[keys[place]] = run
        if journal:
            journal.append({"runs": {keys[place]: run}})

    _unfinished[result] = simulate, runs
    Dispatch(engine, lambda _: next(waiting, None), tell).run()
    _unfinished.pop(result, None)
    return [trial_of(place, runs[key]) for place, key in enumerate(keys)]


def _stored(journal: Journal) -> dict[str, Record]:
    """The runs in the file, which is made ready for more."""
    journal.lock()
    records = [] if journal.is_empty else journal.read()
    if not all("runs" in record for record in records):
        raise ValueError(f"{journal.path} holds a study. Give the confirmation a path of its own.")
    runs = {key: run for record in records for key, run in record["runs"].items()}
    if not journal.can_append:
        journal.begin({"runs": runs})
    return runs
