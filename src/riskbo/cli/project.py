"""A study's TOML file, and what is kept beside it."""

import copy
import difflib
import json
import re
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import click

import riskbo as rb
from riskbo.answer.confirmation import Confirmation
from riskbo.answer.statement import in_words
from riskbo.cli.building import problem_of, under
from riskbo.cli.schema import parse
from riskbo.problem.description import differences
from riskbo.support.durable import write_atomically
from riskbo.support.spelling import did_you_mean


class Project:
    def __init__(self, path: Path) -> None:
        self.path, self.study = path, path.with_suffix(".jsonl")
        try:
            self.file = file = parse(path)
            self.problem = problem_of(file, path.parent)
            self.limits = file.model_dump(include={"budget", "hours", "max_cost", "tolerance"})
            self.options = file.model_dump(include={"seed", "method", "initial"})
            self.outputs = {
                n: o.model_dump(by_alias=True, exclude={"unit"}, exclude_none=True)
                for n, o in file.outputs.items()
            }
            known = [*file.outputs, *file.formulas, *self.problem.variables]
            unread = {*self.problem.outputs, *self.problem.names} - {*self.problem.asked, *file.outputs}
            for name in unread if file.simulator else ():
                raise ValueError(f"{name!r} is not under [outputs]. {did_you_mean(name, known)}")
        except (ValueError, TypeError) as error:
            raise click.UsageError(f"{path}: {error}") from None

    def command(self, suffix: str = ".runs", *, runs: bool = True) -> rb.Command:
        """Its folders go beside the file, under this `suffix`."""
        if not (given := self.file.simulator):
            raise click.UsageError(f"{self.path} has no [simulator]. Add one, or use ask, tell and sync.")
        places: dict[str, Any] = {"source": self.path.parent, "folder": self.path.with_suffix(suffix)}
        try:
            with under("simulator"):
                command = rb.Command(
                    outputs=self.outputs,
                    timeout=self.file.timeout,
                    **given.model_dump(by_alias=True),
                    **places,
                )
                command.check_names(self.problem.asked)
                for program, *_ in command.steps if runs and not self.file.scheduler else ():
                    if "/" not in program.text and not program.names and not shutil.which(program.text):
                        raise ValueError(
                            f"the program {program.text!r} is not installed, or not on the PATH."
                        )
        except ValueError as error:
            raise click.UsageError(f"{self.path}: {error}") from None
        read = {*command.names, *self.problem.compiled.needs(self.file.formulas)}
        if command.names and (unused := [name for name in self.problem.asked if name not in read]):
            warnings.warn(f"No template or formula uses {', '.join(unused)}.", stacklevel=2)
        return command

    @contextmanager
    def machines(self) -> Iterator[dict[str, Any]]:
        """The arguments that say where evaluations run."""
        if not self.file.scheduler:
            yield {"workers": self.file.workers}
            return
        from distributed import Client

        with Client(self.file.scheduler, set_as_default=False) as client:
            yield {"executor": client}

    def opened(self, *, yes: bool = False, reread: bool = False) -> rb.Optimizer:
        """The study, once it agrees with the file."""
        study = rb.Optimizer.load(self.study) if self.study.exists() else None
        stamp, outputs = (
            self.path.with_suffix(".runs") / "outputs.json",
            json.dumps(self.outputs, sort_keys=True),
        )
        reread = bool(self.file.simulator) and (reread or stamp.exists() and stamp.read_text() != outputs)
        if study and (reread or differences(study.problem, self.problem)):
            self._show(study, self._updated(copy.deepcopy(study), reread), reread)
            if not yes and sys.stdin.isatty():
                click.confirm("Change the study?", default=True, abort=True, err=True)
            self._updated(study, reread)
        study = rb.Optimizer(self.problem, path=self.study, **self.options)
        if self.file.simulator:
            write_atomically(stamp, outputs)
        return study

    def note_simulator(self, command: rb.Command) -> None:
        """Warn if the earlier evaluations came from another deck or command."""
        texts = [part.text for part in (*command.templates.values(), *chain(*command.steps))]
        stamp, now = command.folder / "simulator.json", json.dumps(texts)
        if stamp.exists() and stamp.read_text() != now and len(self.stored()):
            warnings.warn(
                "A template or the command has changed, but the earlier evaluations still count. If they would now "
                f"give other results, copy {self.path} to another name, which begins a new study.",
                stacklevel=2,
            )
        write_atomically(stamp, now)

    def stored(self) -> rb.Optimizer:
        """The study as it is, while another process may be writing it."""
        study = rb.Optimizer.load(self.study) if self.study.exists() else rb.Optimizer(self.problem)
        if changed := differences(study.problem, self.problem):
            warnings.warn(
                f"{self.path} has changed in {', '.join(changed)}. Apply that with riskbo amend.",
                stacklevel=2,
            )
        return study

    def confirmation(self, result: rb.Result) -> Confirmation | None:
        """The last one, if it is of this recommendation."""
        path = self.path.with_suffix(".confirm") / "confirmation.json"
        return Confirmation.read(path, result) if path.exists() else None

    def _updated(self, study: rb.Optimizer, reread: bool) -> rb.Optimizer:
        if reread:
            study.reread(self.command(runs=False))
        if differences(study.problem, self.problem):
            changed = set(study.problem.names) ^ set(self.problem.names)
            try:
                study.amend(self.problem, {name: v for name, v in self.file.fill.items() if name in changed})
            except ValueError as error:
                raise ValueError(
                    re.sub(r"fill=\{'(.*)': \.\.\.\}", r"\1 = ..., under [fill]", str(error))
                ) from None
        return study

    def _show(self, old: rb.Optimizer, new: rb.Optimizer, reread: bool) -> None:
        lines = [
            f"The study changes in {', '.join(differences(old.problem, new.problem) + ['outputs'] * reread)}."
        ]
        lines += [
            line for line in difflib.ndiff(in_words(old.problem), in_words(new.problem)) if line[0] in "+-"
        ]
        counts = [int(study.history["value"].notna().sum()) for study in (old, new)]
        lines.append(
            f"Of {len(old)} evaluations, {counts[1]} will be usable, where {counts[0]} were. None is deleted."
        )
        click.echo("\n".join(lines), err=True)
