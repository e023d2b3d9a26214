"""A study's outputs, read again from the folders that a `Command` has kept."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

from riskbo.problem.definition import Problem
from riskbo.problem.trial import Status, Trial
from riskbo.study.running.command import Command, CommandError
from riskbo.study.state import Study


def reread(study: Study, command: Command) -> Study:
    """A trial's folder is the one with its point that began nearest to it in time."""
    kept = dict(command.records())
    read = {}
    for trial in study.finished:
        point = json.loads(json.dumps(trial.inputs, default=str))
        folders = [folder for folder, record in kept.items() if record["point"].items() <= point.items()]
        started = trial.timing.get("started")
        if folders and started and trial.reported is not Status.UNUSED:
            folder = min(folders, key=lambda folder: abs(kept[folder]["started"] - started))
            del kept[folder]
            read[trial.number] = _read(study.problem, trial, command, folder)
    failures = [trial.message for trial in read.values() if trial.reported is Status.FAILED]
    if failures and len(failures) == len(read) and study.successes:
        raise ValueError(
            f"The outputs cannot be read from any folder, so nothing was changed. {failures[-1]}"
        )
    if lost := sum(trial.number not in read for trial in study.successes):
        message = f"{lost} evaluations have no folder in {command.folder}, and stay as they were."
        warnings.warn(message, stacklevel=3)
    return study.with_trials((study.trials | read).values())


def _read(problem: Problem, trial: Trial, command: Command, folder: Path) -> Trial:
    try:
        outputs = command.read(folder)
    except CommandError as error:
        return replace(trial, reported=Status.FAILED, message=f"CommandError: {error}")
    inputs = trial.inputs | {name: outputs[name] for name in problem.observed if name in outputs}
    outputs = trial.outputs | {name: cell for name, cell in outputs.items() if name not in problem.names}
    return replace(trial, inputs=inputs, outputs=outputs, reported=Status.OK, message="")
