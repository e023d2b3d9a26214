"""A study's outputs, read again from the folders that a `Command` has kept."""

import json
import warnings

from riskbo.problem.evaluation.record import Evaluation
from riskbo.study.amending import rederived
from riskbo.study.ledger import Ledger
from riskbo.study.running.command import Command, CommandError


def reread(ledger: Ledger, command: Command) -> list[Evaluation]:
    """An evaluation's folder is the one with its point that began nearest to it in time."""
    kept, held, lost = list(command.kept()), list(ledger.held), 0
    for place, item in enumerate(held):
        told, point = item.told, json.loads(json.dumps(item.told.point, default=str))
        own = [run for run in kept if run[1]["point"].items() <= point.items() and "started" in item.timing]
        if not own:
            lost += item.value is not None
            continue
        kept.remove(run := min(own, key=lambda run: abs(run[1]["started"] - item.timing["started"])))
        try:
            outputs = command.read(run[0])
            inputs = {name: outputs.pop(name) for name in ledger.problem.names if name in outputs}
            measured = {name: cell for name, cell in inputs.items() if name not in ledger.problem.asked}
            told = told._replace(point=told.point | measured, outputs={**told.outputs, **outputs}, failure="")
        except CommandError as error:
            told = told._replace(failure=f"CommandError: {error}")
        held[place] = item._replace(told=told)
    changed = [new.told.failure for new, old in zip(held, ledger.held) if new is not old]
    if changed and all(changed) and any(item.value is not None for item in ledger.held):
        raise ValueError(f"No folder has the outputs, so nothing was changed. {changed[-1]}")
    if lost:
        warnings.warn(
            f"{lost} evaluations have no folder in {command.folder}, and stay as they were.", stacklevel=3
        )
    return rederived(ledger.problem, ledger.amendments, held)
