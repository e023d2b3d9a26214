"""Keeping a study in memory and in its file. A record of the file holds the parts of the study that have changed."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from riskbo.problem.definition import Problem
from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.trial import Status, Trial
from riskbo.search.options import Options
from riskbo.study.journal import VERSION, Journal, Record
from riskbo.study.migration import migrated
from riskbo.study.state import Study
from riskbo.utils.interrupts import uninterrupted

STORED = ("number", "reported", "inputs", "outputs", "message", "filled", "timing", "log", "run")


@dataclass
class Storage:
    study: Study
    journal: Journal | None = None

    def commit(self, study: Study) -> None:
        """Make this the study. One record is written first, so a kill leaves either the old study or the new one."""
        with uninterrupted():
            if self.journal and (record := _record(study, self.study)):
                if self.journal.can_append:
                    self.journal.append(record)
                else:
                    self.journal.begin(_record(study, None))
            self.study = study


def load(journal: Journal) -> Study:
    records = journal.read()
    try:
        return _replayed(records) if journal.version == VERSION else migrated(records)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(
            f"The study {journal.path} is damaged ({error!r}). Restore it from a backup."
        ) from None


def begin_or_resume(journal: Journal, problem: Problem, options: Options) -> Storage:
    """Begin a study, or go on with the one that the file holds, as its writer."""
    journal.lock()
    try:
        if not journal.is_empty:
            return _resumed(journal, problem, options)
        study = Study(problem, options)
        journal.begin(_record(study, None))
        return Storage(study, journal)
    except BaseException:
        journal.unlock()
        raise


def _resumed(journal: Journal, problem: Problem, options: Options) -> Storage:
    """It goes on with the `problem` that was given, since the file's copy lacks its functions and its own objects."""
    stored = load(journal)
    changed = differences(stored.problem, problem)
    # Until something has worked, a formula may be corrected without an amendment.
    correctable = ("formulas", "objective") if problem.formulas and not stored.successes else ()
    if refused := [name for name in changed if name not in correctable]:
        raise ValueError(
            f"The study {journal.path} is for another problem: it differs in {' and '.join(refused)}. "
            "Use a new path, or change the study with Optimizer.load(path).amend(problem)."
        )
    study = replace(stored, problem=problem, options=options).with_trials(stored.trials.values())
    before = np.array([trial.value for trial in stored.finished], float)
    after = np.array([trial.value for trial in study.finished], float)
    if problem.formulas and stored.successes and not np.allclose(before, after, 1e-9, 0, equal_nan=True):
        warnings.warn("A formula has changed, so its values in the history are computed again.", stacklevel=4)
    # A problem that is the same is not written again.
    storage = Storage(stored if changed else replace(stored, problem=problem), journal)
    storage.commit(study)
    return storage


def _record(study: Study, before: Study | None) -> Record:
    record: Record = {}
    if before is None or study.problem is not before.problem:
        record = {"problem": describe(study.problem), "fixed": study.fixed, "value_name": study.value_name}
    if before is None or study.options != before.options:
        record["options"] = study.options.stored()
    earlier = before.trials if before else {}
    if trials := [trial for trial in study.trials.values() if trial != earlier.get(trial.number)]:
        record["trials"] = [_stored(study.problem, trial) for trial in trials]
    return record


def _stored(problem: Problem, trial: Trial) -> Record:
    """What was told; and what the formulas made of it, for a reader who lacks their functions."""
    stored = {name: getattr(trial, name) for name in STORED}
    stored["cells"] = {name: cell for name, cell in trial.cells.items() if name in problem.formulas}
    if trial.status is Status.MISMATCH:
        stored["reason"] = trial.reason
    return {name: value for name, value in stored.items() if value}


def _replayed(records: list[Record]) -> Study:
    latest = {key: value for record in records for key, value in record.items()}
    options = Options.from_stored(latest["options"])
    study = Study(rebuild(latest["problem"]), options, latest["fixed"], latest["value_name"])
    for record in records:
        for stored in record.get("trials", ()):
            study = study.put(Trial(**stored | {"reported": Status(stored["reported"])}))
    return study.with_trials(study.trials.values())
