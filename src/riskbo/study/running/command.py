"""A program that reads input files and writes result files, as a simulator."""

import itertools
import json
import os
import re
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskbo.study.running.extraction import STDOUT, Output
from riskbo.study.running.reaper import MARK, Watchdog
from riskbo.study.running.template import Template
from riskbo.utils.files import write_atomically
from riskbo.utils.spelling import did_you_mean

if TYPE_CHECKING:  # every worker imports this module, and need not wait a second for SciPy and pandas
    from riskbo.problem.definition import Problem

RECORD = "riskbo.json"  # written once an evaluation has ended
STDERR = "stderr.txt"
# The words, joined by NUL, that come before one which a shell would run as code.
_SHELL = re.compile(
    r"(?i)([^\0]*[/\\])?((ba|da|z|k|t?c|fi)?sh\0(.*\0)?-\w*c|((cmd|powershell|pwsh)(\.exe)?|.*\.(bat|cmd))(\0.*)?)"
)


class CommandError(RuntimeError):
    """An evaluation has failed. The message names its folder."""


class Command:
    """Runs a program in a new, numbered folder for each evaluation, and returns a dict of the outputs that it wrote.

    Args:
        command: the program and its arguments, as a list; or a list of such lists, which run in turn.
        outputs: by name, a dict with the `file` (by default, what was printed) and how to read it: a `pattern`, a
            `json` key or a table's `column`. A pattern gives its last match, or with `curve=True` all of them.
        templates: files in which {{ name }} is replaced by a variable's value. So it is in the arguments.
        copy: other files and folders that the program needs.
        link: files and folders that the program needs and does not change. They are linked instead of copied.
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
        if isinstance(command, str) or not command or not all(command):
            raise TypeError(f"command must be a list such as ['solver', 'deck.inp'], not {command!r}.")
        if timeout is not None and not timeout > 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout}.")
        self.source = Path(source).resolve()
        self.folder = Path(folder).resolve()
        self.timeout = timeout
        self.steps = list(map(_step, command if isinstance(command[0], list | tuple) else [command]))
        self.outputs = {name: _output(name, how) for name, how in outputs.items()}
        self.copy = list(map(self._found, copy))
        self.link = list(map(self._found, link))
        self.templates = {
            path: Template(path.read_bytes().decode(errors="surrogateescape"), path.name)
            for path in map(self._found, templates)
        }
        parts = list(itertools.chain(self.templates.values(), *self.steps))
        self.texts = [part.text for part in parts]
        self.names = {name: part.origin for part in parts for name in part.names}  # and where each stands

    def __call__(self, /, **point: Any) -> dict[str, Any]:
        return self.read(self.run(point))

    def check_problem(self, problem: "Problem") -> None:
        """Refuse a problem that lacks a variable of the templates, or does not name its objective."""
        for name, origin in self.names.items():
            if name not in problem.asked:
                raise ValueError(f"{name!r} in {origin} is no variable. {did_you_mean(name, problem.asked)}")
        if problem.objective is None:
            raise ValueError(f"A Command returns {list(self.outputs)} by name. Name one with objective=.")

    def run(self, point: Mapping[str, Any]) -> Path:
        """Run the programs at a point. Returns the evaluation's folder, whose record says whether they failed."""
        started = time.time()
        folder = self._new_folder()
        self._prepare(folder, point)
        files = [*folder.rglob("*"), *(folder / output.file for output in self.outputs.values())]
        given = {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in files if path.is_file()}
        for step in self.steps:
            if failure := self._execute(folder, [word.filled(point) for word in step], started):
                break
        record = {"point": point, "started": started, "given": given, "failure": failure}
        write_atomically(folder / RECORD, json.dumps(record, default=str))
        return folder

    def read(self, folder: Path) -> dict[str, Any]:
        """The outputs in an evaluation's folder. Nothing runs."""
        record = json.loads((folder / RECORD).read_bytes())
        if record["failure"]:
            raise CommandError(f"{record['failure']}, in {folder}")
        found = {}
        for name, output in self.outputs.items():
            path = folder / output.file
            try:
                if not path.is_file():
                    raise ValueError(f"there is no file {output.file}")
                if record["given"].get(str(Path(output.file))) == path.stat().st_mtime_ns:
                    raise ValueError(f"{output.file} was there before the program ran")
                found[name] = output.read(folder)
            except Exception as error:
                raise CommandError(f"Reading {name!r}: {error}, in {folder}") from None
        return found

    def kept(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """The folder and the record of each evaluation that ran to its end."""
        for path in sorted(self.folder.glob(f"*/{RECORD}")):
            yield path.parent, json.loads(path.read_bytes())

    def _found(self, name: str) -> Path:
        path = Path(os.path.abspath(self.source / name))
        if not path.exists():
            raise ValueError(f"{path} does not exist.")
        if self.folder.is_relative_to(path):
            raise ValueError(f"{path} holds the evaluations themselves.")
        return path

    def _new_folder(self) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        while True:
            last = max(map(int, filter(str.isdecimal, os.listdir(self.folder))), default=0)
            folder = self.folder / f"{last + 1:04}"
            with suppress(FileExistsError):  # another worker was quicker
                folder.mkdir()
                return folder

    def _prepare(self, folder: Path, point: Mapping[str, Any]) -> None:
        (folder / "point.json").write_text(json.dumps(point, default=str))
        for path in self.copy:
            copy = shutil.copytree if path.is_dir() else shutil.copy2
            copy(path, self._target(folder, path))
        for output in self.outputs.values():  # a program may append to an old result that was copied
            (folder / output.file).unlink(missing_ok=True)
        for path, template in self.templates.items():
            target = self._target(folder, path)
            target.unlink(missing_ok=True)  # its copy may be read-only
            target.write_bytes(template.filled(point).encode(errors="surrogateescape"))
            target.chmod(path.stat().st_mode | 0o200)
        for path in self.link:
            self._target(folder, path).symlink_to(path)

    def _target(self, folder: Path, path: Path) -> Path:
        """Where a file goes. One from outside `source` goes to the top of the evaluation's folder."""
        target = folder / path.relative_to(self.source if self.source in path.parents else path.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def _execute(self, folder: Path, words: list[str], started: float) -> str:
        """Run one program, and end all that it started. Returns why it failed, or an empty text."""
        program = words[0]
        if "/" in program:
            words[0] = str(folder / program if (folder / program).is_file() else self.source / program)
        try:
            with (
                open(folder / STDOUT, "ab") as stdout,
                open(folder / STDERR, "ab") as stderr,
                closing(Watchdog()) as watchdog,
            ):
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    env=os.environ | {MARK: watchdog.mark},
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
                watchdog.watch(process.pid)
                code = process.wait(self.timeout and started + self.timeout - time.time())
        except subprocess.TimeoutExpired:
            process.poll()  # collects the ended process
            return f"{program} ran past the timeout of {self.timeout:g} s"
        except OSError as error:
            return f"{program} could not be started: {error.strerror}"
        if not code:
            return ""
        last = (folder / STDERR).read_text(errors="replace").strip().rpartition("\n")[2][-200:]
        return f"{program} ended with exit code {code} ({last})".removesuffix(" ()")


def _step(words: Sequence[Any]) -> list[Template]:
    step: list[Template] = []
    for word in words:
        template = Template(str(word), "the command")
        if template.names and _SHELL.fullmatch("\0".join(earlier.text for earlier in step)):
            raise ValueError(f"{words[0]} would run a value as code. Call the program itself.")
        step.append(template)
    return step


def _output(name: str, how: Mapping[str, Any]) -> Output:
    try:
        return Output(**how)
    except (TypeError, ValueError, re.error) as error:
        raise ValueError(f"outputs.{name}: {error}") from None
