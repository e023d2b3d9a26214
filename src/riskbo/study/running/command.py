"""A program that reads input files and writes result files, as a simulator."""

import hashlib
import itertools
import json
import os
import re
import shutil
import subprocess
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from riskbo.study.running.attempt import IS_ON_DASK, Outcome, stopwatch
from riskbo.study.running.extraction import STDOUT, Output
from riskbo.study.running.reaper import MARK, Watchdog
from riskbo.study.running.template import Template, read_template
from riskbo.utils.files import write_atomically
from riskbo.utils.spelling import did_you_mean

if TYPE_CHECKING:  # every worker imports this module, and need not wait a second for SciPy and pandas
    from riskbo.problem.definition import Problem

RECORD = "riskbo.json"  # written once an evaluation has ended
STDERR = "stderr.txt"
LARGE = 10_000_000  # bytes. A larger file is known by its size and its time of change, and is not read.
_DASK_LIMITS = {("OMP_NUM_THREADS", "1"), ("MKL_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")}
# The words, joined by NUL, that come before one which a shell would run as code.
_SHELL = re.compile(
    r"(?i)([^\0]*[/\\])?((ba|da|z|k|t?c|fi)?sh\0(.*\0)?-\w*c|((cmd|powershell|pwsh)(\.exe)?|.*\.(bat|cmd))(\0.*)?)"
)


class CommandError(RuntimeError):
    """An evaluation has failed. The message names its folder."""


class Command:
    """Runs a program in a new, numbered folder for each evaluation, and returns a dict of the outputs that it wrote.

    Give it to `optimize` or `confirm` as the simulator. A study file never holds the command, so opening one runs
    nothing. The evaluation's folder also has the variables, in `point.json`.

    **Templates.** A template must have a mark, and a mark must have a variable. An expression means what it does in a
    formula, so `-x**2` is negative. `{{-x}}` is refused, since Jinja would drop its sign: write `{{ -x }}`. A value
    that is text is written in the template's encoding, if that is UTF-8, UTF-16 or Windows-1252. In any other code
    page, use only ASCII. A template may lie in a copied folder, but not in a linked one.

    **Safety.** A template cannot read files or run code, and no shell reads the arguments. But a script that is itself
    a template could run a value as code, so pass any text that you do not trust as an argument.

    **Programs.** Whatever a program starts is ended with its evaluation, also if riskbo is killed. The exceptions are
    work that it hands to a service, and a process that both detaches itself and clears its environment. ngspice needs
    `exit_codes=[0, 1]` for a deck with a `.control` block. Dask limits its workers to one thread, by `OMP_NUM_THREADS`
    and the like, and a program does not inherit that. To keep it, begin the command with `"env", "OMP_NUM_THREADS=1"`.

    **Outputs.** A file that the programs did not write is never read. A file may be of any size, but a match may span
    at most four million characters, and JSON is read whole. Fortran's `1.0D+03` and `2.5-120` are numbers.

    **Tables.** Cells are separated by commas, semicolons, tabs or spaces. With semicolons, a comma is a decimal point.
    The header is the line that has the column's name as a cell, and it may begin with `#`. Below it, empty lines, empty
    cells and lines that begin with `#` are skipped. Any other cell of the column that is not a finite number fails the
    evaluation, and so does a row that does not fit the header. For a table amid other text, use a pattern.

    Args:
        command: the program and its arguments, as a list; or a list of such lists, which run in turn.
        outputs: by name, a dict with the `file` (by default, what was printed) and how to read it: a `pattern`, a
            `json` key or a table's `column`. A pattern gives its last match, or with `curve=True` all of them.
            `reduce` makes one number of any number of them: their "max", "min", "mean", "sum" or "last".
        templates: files in which {{ name }} is replaced by a variable's value. So it is in the arguments.
        copy: other files and folders that the program needs.
        link: files and folders that the program needs and does not change. They are linked instead of copied.
        stdin: a file in the evaluation's folder, such as a template, that each program gets as standard input.
        exit_codes: the exit codes that mean success.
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
        stdin: str | None = None,
        exit_codes: Sequence[int] = (0,),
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
        self.stdin = stdin
        self.exit_codes = exit_codes
        self.steps = list(map(_step, command if isinstance(command[0], list | tuple) else [command]))
        self.outputs = {name: _output(name, how) for name, how in outputs.items()}
        self.copy = list(map(self._found, copy))
        self.link = list(map(self._found, link))
        self.templates = {path: read_template(path) for path in map(self._found, templates)}
        for inner, outer in itertools.permutations([*self.copy, *self.templates, *self.link], 2):
            if inner.is_relative_to(outer) and (inner in self.link or outer in self.link):
                raise ValueError(f"{inner} lies in {outer}, so neither can be linked. Name both under copy.")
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
        timing = stopwatch()
        fingerprint = self.fingerprint()
        folder = self._new_folder()
        self._prepare(folder, point)
        files = itertools.chain(
            folder.rglob("*"), *(folder.glob(output.file) for output in self.outputs.values())
        )
        given = {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in files}
        deadline = time.monotonic() + self.timeout if self.timeout else None
        for step in self.steps:
            if failure := self._execute(folder, [word.filled(point) for word in step], deadline):
                break
        record = {"point": point, "fingerprint": fingerprint, "given": given, "failure": failure}
        write_atomically(folder / RECORD, json.dumps(record | timing(), default=str))
        return folder

    def read(self, folder: Path) -> dict[str, Any]:
        """The outputs in an evaluation's folder. Nothing runs."""
        if failure := _record(folder)["failure"]:
            raise CommandError(f"{failure}, in {folder}")
        found = {}
        for name, output in self.outputs.items():
            try:
                found[name] = output.read(result_file(folder, output.file))
            except Exception as error:
                raise CommandError(f"Reading {name!r}: {error}, in {folder}") from None
        return found

    def records(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """The folder and the record of each evaluation that ran to its end."""
        for path in sorted(self.folder.glob(f"*/{RECORD}")):
            yield path.parent, _record(path.parent)

    def recover(self, point: Mapping[str, Any], since: float = 0) -> Outcome | None:
        """The outcome of an evaluation that succeeded in a kept folder, as before a kill, or None. Nothing runs.

        A failure is not recovered, since the kill may have caused it.

        Args:
            point: the pending point.
            since: when the last evaluation of this same point that the study holds ended, in seconds since 1970.
        """
        wanted = (json.loads(json.dumps(point, default=str)), self.fingerprint())
        for folder, record in self.records():
            if (record["point"], record.get("fingerprint")) == wanted and record["started"] > since:
                with suppress(CommandError):
                    return self.read(folder), "", {"started": record["started"], "seconds": record["seconds"]}
        return None

    def fingerprint(self) -> str:
        """A text that changes with the templates, the words, the copied and linked files, and a program in `source`."""
        digest = hashlib.sha256(ascii([self.texts, self.stdin]).encode())
        programs = [self.source / program.text for program, *_ in self.steps]
        for top in (*self.copy, *self.link, *programs):
            for path in (top, *sorted(top.rglob("*"))):
                if path.is_file() and "__pycache__" not in path.parts:
                    state = path.stat()
                    is_small = state.st_size < LARGE
                    digest.update(
                        path.read_bytes() if is_small else b"%d %d" % (state.st_size, state.st_mtime_ns)
                    )
        return digest.hexdigest()

    def _found(self, name: str) -> Path:
        path = Path(os.path.abspath(self.source / name))
        if not path.exists():
            raise ValueError(f"{path} does not exist.")
        if self.folder.is_relative_to(path):
            raise ValueError(f"{path} holds the evaluations' own folders. Name the files in it one by one.")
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
            copy = partial(shutil.copytree, dirs_exist_ok=True) if path.is_dir() else shutil.copy2
            copy(path, self._target(folder, path))
        for output in self.outputs.values():  # a program may append to an old result that was copied
            if (folder / output.file).is_file():
                (folder / output.file).unlink()
        for path, template in self.templates.items():
            target = self._target(folder, path)
            target.unlink(missing_ok=True)  # its copy may be read-only
            target.write_bytes(template.filled(point).encode(template.encoding))
            target.chmod(path.stat().st_mode | 0o200)
        for path in self.link:
            self._target(folder, path).symlink_to(path)

    def _target(self, folder: Path, path: Path) -> Path:
        """Where a file goes. One from outside `source` goes to the top of the evaluation's folder."""
        target = folder / path.relative_to(self.source if self.source in path.parents else path.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        return target

    def _execute(self, folder: Path, words: list[str], deadline: float | None) -> str:
        """Run one program, and end all that it started. Returns why it failed, or an empty text."""
        program = words[0]
        if "/" in program:
            words[0] = str(folder / program if (folder / program).is_file() else self.source / program)
        variables = dict(os.environ.items() - _DASK_LIMITS) if IS_ON_DASK.get() else dict(os.environ)
        try:
            with (
                open(folder / self.stdin if self.stdin else os.devnull, "rb") as stdin,
                open(folder / STDOUT, "ab") as stdout,
                open(folder / STDERR, "ab") as stderr,
                closing(Watchdog()) as watchdog,
            ):
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    env=variables | {MARK: watchdog.mark, "PWD": str(folder)},
                    stdin=stdin,
                    stdout=stdout,
                    stderr=stderr,
                    start_new_session=True,
                )
                watchdog.watch(process.pid)
                code = process.wait(deadline - time.monotonic() if deadline else None)
        except subprocess.TimeoutExpired:
            process.poll()  # collects the ended process
            return f"{program} ran past the timeout of {self.timeout:g} s"
        except OSError as error:
            return f"{program} could not be started: {error}"
        if code in self.exit_codes:
            return ""
        with open(folder / STDERR, errors="replace") as lines:
            last = "".join(deque(filter(str.strip, lines), 1)).strip()[-200:]
        failure = f"{program} ended with exit code {code}"
        return f"{failure} ({last})" if last else failure


def result_file(folder: Path, name: str) -> Path:
    """The one file of this name, which may hold wildcards, that the programs wrote in an evaluation's folder."""
    given = {folder / file: changed for file, changed in _record(folder)["given"].items()}
    path = folder / name
    if path.is_file():
        if given.get(path) == path.stat().st_mtime_ns:
            raise ValueError(f"{name} was there before the program ran, and the program did not write it")
        return path
    found = set(folder.glob(name)).difference(given, map(folder.joinpath, (STDOUT, STDERR, RECORD)))
    if len(found) != 1:
        raise ValueError(f"{len(found)} new files match {name}" if found else f"there is no file {name}")
    return found.pop()


def _record(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECORD).read_bytes())


def _step(words: Sequence[Any]) -> list[Template]:
    step: list[Template] = []
    for word in words:
        template = Template(str(word), "the command")
        if template.names and _SHELL.fullmatch("\0".join(earlier.text for earlier in step)):
            raise ValueError(
                f"{words[0]} would run a variable's value as code. Call your program without a shell, "
                "or pass the value as an argument to a script."
            )
        step.append(template)
    return step


def _output(name: str, how: Mapping[str, Any]) -> Output:
    try:
        return Output(**how)
    except (TypeError, ValueError, re.error) as error:
        raise ValueError(f"outputs.{name}: {error}") from None
