"""A program that reads input files and writes result files, as a simulator."""

import itertools
import json
import os
import re
import shutil
import subprocess
import time
import uuid
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskbo.study.running import reaper
from riskbo.study.running.extraction import STDOUT, Output
from riskbo.study.running.template import Template
from riskbo.utils.files import write_atomically
from riskbo.utils.spelling import did_you_mean

if TYPE_CHECKING:  # every worker imports this module, and need not wait a second for SciPy and pandas
    from riskbo.problem.definition import Problem

RECORD, STDERR = "riskbo.json", "stderr.txt"
# The words that come before one which a shell would run.
_SCRIPT = re.compile(
    r"(?i)(ba|da|z|k|t?c|fi)?sh\0(.*\0)?-\w*c|(cmd|powershell|pwsh)(\.exe)?(\0.*)?|.*\.(bat|cmd)(\0.*)?"
)


class CommandError(RuntimeError):
    """An evaluation has failed. The message names its folder."""


class Command:
    """Runs a program in a new, numbered folder for each evaluation, and returns a dict of the outputs that it wrote.

    Args:
        command: the program and its arguments, as a list; or a list of such lists, which run in turn.
        outputs: by name, a dict with the `file` (by default, what was printed) and how to read it: a `pattern`, a
            `json` key or a CSV `column`. A pattern gives its last match, or with `curve=True` all of them.
        templates: files in which {{ name }} is replaced by a variable's value. So it is in the arguments.
        copy, link: other files and folders that the program needs. Link only those that it does not change.
        source: the folder that holds these files.
        folder: where the evaluations' folders go. On a cluster, every machine must see it and `source`.
        timeout: the seconds after which an evaluation is ended, with all that it started.

    Example:
        >>> rb.Command(["echo", "loss = {{ 2 * x }}"], {"loss": {"pattern": r"loss = (\\S+)"}})(x=1.5)
        {'loss': 3.0}
    """

    def __init__(
        self,
        command: Sequence[Any],
        outputs: Mapping[str, Mapping[str, Any]],
        *,
        templates: Sequence[str] = (),
        copy: Sequence[str] = (),
        link: Sequence[str] = (),
        source: str | os.PathLike = ".",
        folder: str | os.PathLike = "runs",
        timeout: float | None = None,
    ) -> None:
        self.source, self.folder, self.timeout = Path(source).resolve(), Path(folder).resolve(), timeout
        if isinstance(command, str) or not command or not all(command):
            raise TypeError(f"command must be a list such as ['solver', 'deck.inp'], not {command!r}.")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout}.")
        steps = command if isinstance(command[0], list | tuple) else [command]
        self.steps = [[Template(str(word), "the command") for word in step] for step in steps]
        for program, *words in self.steps:
            before = [Path(program.text).name, *(word.text for word in words)]
            if any(
                word.names and _SCRIPT.fullmatch("\0".join(before[:i])) for i, word in enumerate(words, 1)
            ):
                raise ValueError(f"{program.text} would run a value as code. Call the program itself.")
        self.outputs = {name: _output(name, how) for name, how in outputs.items()}
        self.copy, self.link, texts = (list(map(self._found, files)) for files in (copy, link, templates))
        self.templates = {p: Template(p.read_bytes().decode(errors="surrogateescape"), p.name) for p in texts}
        parts = [*self.templates.values(), *itertools.chain(*self.steps)]
        self.texts = [part.text for part in parts]
        self.names = {name: part.origin for part in parts for name in part.names}  # and where each stands

    def check_problem(self, problem: "Problem") -> None:
        self._check_names(problem.asked)
        if problem.objective is None:
            raise ValueError(f"A Command returns {list(self.outputs)} by name. Name one with objective=.")

    def _check_names(self, known: Collection[str]) -> None:
        for name in sorted(self.names.keys() - set(known)):
            raise ValueError(f"{name!r} in {self.names[name]} is no variable. {did_you_mean(name, known)}")

    def __call__(self, /, **point: Any) -> dict[str, Any]:
        return self.read(self.run(point))

    def run(self, point: Mapping[str, Any]) -> Path:
        """Returns the evaluation's folder, whose record says whether the programs failed."""
        self._check_names(point)
        folder, started = self._new_folder(), time.time()
        self._prepare(folder, point)
        files = {*folder.rglob("*"), *(folder / output.file for output in self.outputs.values())}
        given = {str(p.relative_to(folder)): p.stat().st_mtime_ns for p in files if p.is_file()}
        failure = self._execute(folder, point, started)
        record = {"point": point, "started": started, "given": given, "failure": failure}
        write_atomically(folder / RECORD, json.dumps(record, default=str))
        return folder

    def read(self, folder: Path) -> dict[str, Any]:
        """The outputs in an evaluation's folder. Nothing runs."""
        record, found = json.loads((folder / RECORD).read_bytes()), {}
        if record["failure"]:
            raise CommandError(f"{record['failure']}, in {folder}")
        for name, output in self.outputs.items():
            try:
                found[name] = output.read(folder)
                if record["given"].get(str(Path(output.file))) == (folder / output.file).stat().st_mtime_ns:
                    raise ValueError(f"{output.file} was there before the program ran")
            except (ValueError, OSError) as error:
                raise CommandError(f"Reading {name!r}: {str(error).rstrip('.')}, in {folder}") from None
        return found

    def kept(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """The folder and the record of each evaluation that ran to its end."""
        for path in sorted(self.folder.glob(f"*/{RECORD}")):
            yield path.parent, json.loads(path.read_bytes())

    def _found(self, name: str) -> Path:
        if not (path := Path(os.path.abspath(self.source / name))).exists():
            raise ValueError(f"{path} does not exist.")
        if self.folder.is_relative_to(path):
            raise ValueError(f"{path} holds the evaluations themselves.")
        return path

    def _new_folder(self) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        number = max((int(name) for name in os.listdir(self.folder) if name.isdecimal()), default=0) + 1
        try:
            (folder := self.folder / f"{number:04}").mkdir()
        except FileExistsError:  # another worker was quicker
            return self._new_folder()
        return folder

    def _prepare(self, folder: Path, point: Mapping[str, Any]) -> None:
        (folder / "point.json").write_text(json.dumps(point, default=str))
        for path in (*self.copy, *self.templates, *self.link):
            target = folder / path.relative_to(self.source if self.source in path.parents else path.parent)
            target.parent.mkdir(parents=True, exist_ok=True)
            if path in self.templates:
                target.unlink(missing_ok=True)
                target.write_bytes(self.templates[path].filled(point).encode(errors="surrogateescape"))
                target.chmod(path.stat().st_mode | 0o200)
            elif path in self.link:
                target.symlink_to(path)
            else:
                (shutil.copytree if path.is_dir() else shutil.copy2)(path, target)
        for name in {output.file for output in self.outputs.values()}:  # a program may add to an old result
            is_own = (folder / name).parent.resolve().is_relative_to(folder)
            if is_own and self.source / name not in self.templates:
                (folder / name).unlink(missing_ok=True)

    def _execute(self, folder: Path, point: Mapping[str, Any], started: float) -> str:
        """Why it failed, if it did."""
        for step in self.steps:
            program, *words = (word.filled(point) for word in step)
            beside = filter(Path.is_file, (folder / program, self.source / program) if "/" in program else ())
            seconds = self.timeout and self.timeout - (time.time() - started)
            try:
                code = _run([str(next(beside, program)), *words], folder, seconds)
            except subprocess.TimeoutExpired:
                return f"{program} ran past the timeout of {self.timeout:g} s"
            except OSError as error:
                return f"{program} could not be started: {error.strerror}"
            if code:
                last = (folder / STDERR).read_text(errors="replace").strip().rpartition("\n")[2][-200:]
                return f"{program} ended with exit code {code}" + f" ({last})" * bool(last)
        return ""


def _run(words: list[str], folder: Path, seconds: float | None) -> int:
    """Nothing that the program starts outlives this call."""
    mark = os.environ.get(reaper.MARK, "") + uuid.uuid4().hex
    apart: Any = {
        "env": os.environ | {reaper.MARK: mark},
        "stdin": subprocess.DEVNULL,
        "start_new_session": True,
    }
    with ExitStack() as stack, closing(reaper.Watchdog(mark)) as watchdog:
        out, errors = (stack.enter_context((folder / name).open("ab")) for name in (STDOUT, STDERR))
        program = subprocess.Popen(words, cwd=folder, stdout=out, stderr=errors, **apart)
        stack.callback(program.poll)
        watchdog.announce([program.pid])
        return program.wait(seconds)


def _output(name: str, how: Mapping[str, Any]) -> Output:
    try:
        return Output(**how)
    except (TypeError, ValueError) as error:
        raise ValueError(f"outputs.{name}: {error}") from None
