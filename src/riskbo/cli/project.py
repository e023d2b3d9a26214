"""A study's TOML file, and what is kept beside it."""

import copy
import difflib
import json
import os
import shutil
import sys
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import riskbo as rb
from riskbo.cli.building import problem_of, scenario_tables
from riskbo.cli.cache import stamp
from riskbo.cli.keys import StudyFile, Table, call_with, under
from riskbo.problem.description import differences
from riskbo.result.statement import in_words
from riskbo.utils.files import write_atomically
from riskbo.utils.spelling import did_you_mean


class Project:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.study = path.with_suffix(".jsonl")
        self.stamps = {os.path.abspath(path): stamp(path)}  # of the files that state the problem
        with self._as_usage():
            file = call_with(StudyFile, tomllib.loads(path.read_text("utf-8-sig")))
            for table in scenario_tables(file):
                source = path.parent / str(table.get("file"))
                self.stamps[os.path.abspath(source)] = stamp(source)
            self.problem = problem_of(file, path.parent)
            if file.simulator:
                _check_all_are_read(self.problem, file)
        self.file = file
        self.options = file.pick("seed", "method", "initial")
        self.budgets = file.pick("budget", "max_cost", "hours")
        self.outputs = {name: {k: how[k] for k in how if k != "unit"} for name, how in file.outputs.items()}

    @contextmanager
    def _as_usage(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            raise click.UsageError(f"{self.path}: {error}") from None

    def command(self, suffix: str = ".runs", *, runs: bool = True) -> rb.Command:
        """Its folders go beside the file, under this `suffix`."""
        file = self.file
        places = {"source": self.path.parent, "folder": self.path.with_suffix(suffix)}
        with self._as_usage(), under("simulator"):
            if not file.simulator:
                raise ValueError("there is no such table. Add one, or use ask, tell and sync.")
            command = call_with(
                rb.Command, file.simulator, outputs=self.outputs, timeout=file.timeout, **places
            )
            command.check_problem(self.problem)
            if runs and not file.scheduler:
                _check_installed(command)
        read = {*command.names, *self.problem.compiled.needs(file.formulas)}
        if command.names and (unused := [name for name in self.problem.asked if name not in read]):
            warnings.warn(
                f"No template or formula uses {', '.join(unused)}. Check the marks in the deck.", stacklevel=2
            )
        return command

    @contextmanager
    def machines(self) -> Iterator[Table]:
        """The arguments that say where evaluations run."""
        if not self.file.scheduler:
            yield {"workers": self.file.workers}
            return
        from distributed import Client

        with Client(self.file.scheduler, set_as_default=False) as client:
            yield {"executor": client}

    def stored(self) -> rb.Optimizer:
        """The study as it is, while another process may be writing it."""
        study = rb.Optimizer.load(self.study) if self.study.exists() else rb.Optimizer(self.problem)
        if changed := ", ".join(differences(study.problem, self.problem)):
            warnings.warn(
                f"{self.path} has changed in {changed}, but this answer is for the problem as it was. "
                "Apply the change with riskbo amend.",
                stacklevel=2,
            )
        return study

    def opened(self, *, yes: bool = False, reread: bool = False) -> rb.Optimizer:
        """The study, once it agrees with the file."""
        if self.study.exists():
            study = rb.Optimizer.load(self.study)
            reread = bool(self.file.simulator) and (reread or self.differs("outputs", self.outputs))
            changed = differences(study.problem, self.problem)
            if reread:
                changed.append("outputs")
            if changed:
                click.echo(_preview(changed, study, self._amended(copy.deepcopy(study), reread)), err=True)
                if not yes and sys.stdin.isatty():
                    click.confirm("Change the study?", default=True, abort=True, err=True)
                self._amended(study, reread)
        study = rb.Optimizer(self.problem, path=self.study, **self.options)
        if self.file.simulator:
            self.remember("outputs", self.outputs)
        return study

    def design(self, words: tuple[str, ...], result: rb.Result) -> Table:
        """The recommendation, or after the word "baseline" that, with the values that the other words give."""
        start: Any = result.decision
        if words[0] == "baseline":
            if not self.problem.baseline:
                raise click.UsageError(f"{self.path} has no baseline. Give one for each of the [decisions].")
            start = self.problem.baseline
            words = words[1:]
        given = cells_of(words)
        for name in given.keys() & self.problem.decisions.keys() - self.problem.levels.keys():
            given[name] = click.FLOAT(given[name])
        return result.problem.check_point(start | given, decision_only=True)

    def remember(self, name: str, data: Any) -> None:
        write_atomically(self.path.with_suffix(".runs") / f"{name}.json", json.dumps(data))

    def differs(self, name: str, data: Any) -> bool:
        """From what was last remembered under that name."""
        path = self.path.with_suffix(".runs") / f"{name}.json"
        return path.exists() and json.loads(path.read_bytes()) != data

    def _amended(self, study: rb.Optimizer, reread: bool) -> rb.Optimizer:
        if reread:
            study.reread(self.command(runs=False))
        if differences(study.problem, self.problem):
            changed = set(study.problem.names) ^ set(self.problem.names)
            study.amend(self.problem, {name: v for name, v in self.file.fill.items() if name in changed})
        return study


def cells_of(words: tuple[str, ...]) -> Table:
    """The values that words of the command line give, by name."""
    cells: Table = {}
    for word in words:
        if not word.startswith("{") and "=" not in word:
            raise click.UsageError(f"{word!r} is neither NAME=NUMBER nor a JSON object.")
        cells |= json.loads(word) if word.startswith("{") else dict([word.split("=", 1)])
    return cells


def _check_all_are_read(problem: rb.Problem, file: StudyFile) -> None:
    for name in problem.outputs + problem.names:
        if name not in problem.asked and name not in file.outputs:
            known = [*file.outputs, *file.formulas, *problem.variables]
            raise ValueError(f"{name!r} is not under [outputs]. {did_you_mean(name, known)}")


def _check_installed(command: rb.Command) -> None:
    for program, *_ in command.steps:
        if "/" not in program.text and not program.names and not shutil.which(program.text):
            raise ValueError(f"the program {program.text!r} is not installed, or not on the PATH.")


def _preview(changed: list[str], old: rb.Optimizer, new: rb.Optimizer) -> str:
    lines = [
        line for line in difflib.ndiff([*in_words(old.problem)], [*in_words(new.problem)]) if line[0] in "+-"
    ]
    before, after = ((study.history["status"] == "ok").sum() for study in (old, new))
    usable = f"Of the {len(old)} evaluations, {before} are usable now, and {after} will be usable. None is deleted."
    return "\n".join([f"This will change the study's {', '.join(changed)}:", *lines, usable])
