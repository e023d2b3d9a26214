"""Making a study agree with a log of experiments that grows, is corrected, is moved, and is saved again."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path

from riskbo.problem.definition import Point
from riskbo.problem.tables.appending import append_rows, is_blank
from riskbo.problem.tables.table import Table
from riskbo.problem.tables.workbook import is_workbook
from riskbo.problem.trial import Status, Trial
from riskbo.study.identity import changed_cells, is_resaved, is_rounded, is_same_run, is_unchanged
from riskbo.study.rows import RUN, check_columns, derive_row, has_run_column, read_rows, table_of
from riskbo.study.state import Study

EXTRACT = 3  # rows of a known log that show a shorter file to be an extract of it


@dataclass
class Changes:
    """What `sync` did. `gone` are the points of rows that the log once had; their evaluations stay in the study."""

    added: int = 0
    corrected: int = 0
    planned: int = 0
    gone: list[Point] = field(default_factory=list)


def synced(study: Study, table: Table | None, log: str) -> tuple[Study, Changes]:
    """The study with the rows of the `table`, which it will know by the name `log`. A log not yet begun is None."""
    rows = read_rows(study, table, is_log=True) if table else {}
    free = _candidates(study, rows, log)
    unchanged = _take_pairs(rows, free, is_unchanged)
    rest = {place: row for place, row in rows.items() if place not in unchanged}
    edited = _take_pairs(rest, free, partial(is_same_run, study.problem))
    gone = [trial for trial in free if trial.log and trial.is_finished]
    _refuse_ambiguous(study, rest, gone)
    if table and len(edited) < len(rest):  # a log with no new row may be older than the problem
        check_columns(study, table)
        study.check_room(len(rest) - len(edited))

    for trial in free:
        if trial.log and not trial.is_finished:
            study = study.cancel(trial)
    for place, row in rows.items():
        if place in unchanged:
            trial = unchanged[place]
        elif place in edited:
            trial = _edited(study, place, row, edited[place])
        else:
            trial = derive_row(study, place, row)
        if not trial.is_finished and trial.status is Status.UNUSED:
            message = f"{place} was planned for an earlier problem, and is left out: {trial.reason}"
            warnings.warn(message, stacklevel=3)
        study = study.put(replace(trial, log=log, run=row.run))
    corrected = sum(trial.is_finished for trial in edited.values())
    added = sum(row.is_finished for row in rest.values()) - corrected
    planned = sum(trial.log == log for trial in study.pending)
    return study, Changes(added, corrected, planned, [trial.point for trial in gone if trial.is_used])


def write_plan(study: Study, count: int, path: Path, log: str) -> Study:
    """Append `count` pending trials that are in no log to the one at `path`. For a workbook, write a file beside it."""
    headers = list(dict.fromkeys([RUN, *study.problem.names, *study.problem.outputs]))
    if is_workbook(path):
        log = ""  # it will have them once the user has copied them
        path = path.with_suffix(".plan.csv")
        _remove_plan(study, path)
        warnings.warn(
            f"The plan is in {path}. Copy its rows into the workbook as you run them.", stacklevel=3
        )
    last = max((int(trial.run) for trial in study.trials.values() if trial.run.isdecimal()), default=0)
    rows = []
    for trial in [trial for trial in study.pending if not trial.log][:count]:
        if not trial.run and has_run_column(study.problem):
            last += 1
            trial = replace(trial, run=str(last))
        rows.append({RUN: trial.run} | trial.point)
        study = study.put(replace(trial, log=log))
    append_rows(path, rows, headers)
    return study


def _candidates(study: Study, rows: dict[str, Trial], log: str) -> list[Trial]:
    """The trials that the rows may be: those of this log, of a log that it is a copy of, and of no log.

    Where several fit a row equally well, the first is taken. So the finished come first, and then those of a log.
    """
    others = {trial.log for trial in study.trials.values()} - {"", log}
    logs = {"", log, *(name for name in others if _is_copy(study, rows, name))}
    trials = [
        trial
        for trial in study.trials.values()
        if trial.log in logs and trial.reported is not Status.CANCELLED
    ]
    return sorted(trials, key=lambda trial: (not trial.is_finished, not trial.log))


def _take_pairs(rows: dict[str, Trial], free: list[Trial], fits: Callable) -> dict[str, Trial]:
    """The closest trial that fits each row, taken out of `free`. So a row that repeats another is a run of its own."""
    pairs = {}
    for place, row in rows.items():
        distances = {}
        for index, trial in enumerate(free):
            if fits(row, trial):
                distances[index] = len(list(changed_cells(row, trial, is_rounded)))
                if distances[index] == 0:
                    break
        if distances:
            pairs[place] = free.pop(min(distances, key=distances.__getitem__))
    return pairs


def _is_copy(study: Study, rows: dict[str, Trial], log: str) -> bool:
    """Whether these rows are those of a known log, which was moved or copied: most of its rows, or an extract."""
    finished = [trial for trial in study.finished if trial.log == log]
    trials = finished or [trial for trial in study.pending if trial.log == log]
    names = {*study.problem.names, *(study.problem.outputs if finished else ())}

    def is_alike(held: float, cell: float) -> bool:
        """A copy may be older than the rounding of its original."""
        return is_rounded(held, cell) or is_resaved(cell, held)

    def fits(row: Trial, trial: Trial) -> bool:
        return names.isdisjoint(changed_cells(row, trial, is_alike))

    found = len(_take_pairs(rows, list(trials), fits))
    is_extract = found >= EXTRACT and found > len(rows) / 2
    return found > len(trials) / 2 or is_extract


def _refuse_ambiguous(study: Study, rows: dict[str, Trial], gone: list[Trial]) -> None:
    """A row may have been taken for one run, or for a new one, although it fits another that has no row."""
    for (place, row), trial in product(rows.items(), gone):
        if is_same_run(study.problem, row, trial) or is_unchanged(replace(row, run=""), trial):
            raise ValueError(
                f"{place} could be either of two runs, so nothing was changed. If you have renumbered the column "
                "'run', undo that. If you have deleted a row, put it back, with the status 'excluded'."
            )


def _edited(study: Study, place: str, row: Trial, trial: Trial) -> Trial:
    """A planned trial becomes its row. A finished one takes the changed cells, and keeps the digits of the others."""
    if trial.is_finished:
        changed = set(changed_cells(row, trial)) | (row.known.keys() - trial.known.keys())
        inputs = trial.inputs | {name: row.inputs[name] for name in row.inputs if name in changed}
        outputs = {name: row.outputs[name] for name in row.outputs if name in changed}
        row = replace(row, inputs=inputs, outputs=study.renamed(trial.outputs) | outputs)
    row = replace(row, number=trial.number, filled=trial.filled, timing=trial.timing)
    if trial.status.shown is Status.UNUSED:  # an amendment may have ruled it out
        return study.derive(row, keep=True)
    return derive_row(study, place, row)


def _remove_plan(study: Study, plan: Path) -> None:
    """Remove a workbook's last plan, unless the user has written results into it."""
    rows = {} if is_blank(plan) else read_rows(study, table_of(study.problem, plan), is_log=True)
    for place, row in rows.items():
        if row.is_finished:
            raise ValueError(f"{place} has a result. Copy it into the workbook, and delete that file.")
    plan.unlink(missing_ok=True)
