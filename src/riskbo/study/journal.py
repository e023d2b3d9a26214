"""An append-only file of JSON lines that survives a kill at any moment, with one writer at a time."""

import json
import os
import sys
import warnings
import weakref
import zlib
from pathlib import Path
from typing import Any

from riskbo.problem.levels import plain
from riskbo.utils.checks import MAX_FILE_BYTES
from riskbo.utils.files import UNSUPPORTED, sync, write_atomically

FORMAT, VERSION = "riskbo-study", 4
Record = dict[str, Any]


class _Lock:
    """Keeps other processes out until it is collected or this process ends. Children do not keep it.

    A record lock would be dropped as soon as anything in this process closed the file, as a copy of the folder does.
    """

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = os.open(path.with_name(f"{path.name}.lock"), os.O_RDWR | os.O_CREAT, 0o666)
        self.release = weakref.finalize(self, os.close, file)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(
                f"Another process is writing to the study {path}. Stop it first, or use another path. "
                "Optimizer.load(path) can read the study meanwhile."
            ) from None
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            message = f"The file system of {path} cannot lock files. See that only one process writes to it."
            warnings.warn(message, RuntimeWarning, stacklevel=2)


_locks: weakref.WeakValueDictionary[tuple[int, Path], _Lock] = weakref.WeakValueDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: [lock.release() for lock in _locks.values()])


class Journal:
    """Each line carries a checksum of all the records so far, which shows a changed or missing line."""

    def __init__(self, path: str | os.PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file name, not {path!r}.")
        self.path = Path(path).expanduser().resolve()
        if self.path.is_dir():
            raise ValueError(f"path must name a file, but {self.path} is a folder. Add a name: study.jsonl.")
        self._lock: _Lock | None = None
        self._checksum = self._end = 0
        self._rest = b""  # what follows the last whole record: its line end, and any half-written line

    def __deepcopy__(self, _: dict) -> None:
        """A copy of an optimizer is for trying things out, and must not write to the study."""

    def __reduce__(self) -> tuple:
        """Nor must one that has been pickled."""
        return type(None), ()

    def is_empty(self) -> bool:
        return not self.path.exists() or not self.path.stat().st_size

    def lock(self) -> None:
        key = (os.getpid(), self.path)
        self._lock = _locks[key] = _locks.get(key) or _Lock(self.path)

    def unlock(self) -> None:
        self._lock = None

    def create(self, header: Record) -> None:
        line, self._checksum = self._encode({"format": FORMAT, "version": VERSION} | header)
        write_atomically(self.path, line + b"\n")
        self._end, self._rest = len(line), b"\n"

    def read(self) -> list[Record]:
        """The header and every record. A last line that a crash cut short was never acknowledged."""
        if self.path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{self.path} is over the limit of {MAX_FILE_BYTES // 10**6} MB for a study.")
        content, records, start = self.path.read_bytes(), [], 0
        lines = content.split(b"\n")
        for number, line in enumerate(lines, 1):
            record = _parse(line)
            if number == 1:
                self._check_format(record)
            if record is not None or (line.strip() and number < len(lines)):
                claimed = record.pop("check", None) if record else None
                if record is None or claimed != self._encode(record)[1]:
                    raise ValueError(
                        f"The study {self.path} is damaged at line {number}. Restore it from a backup, or "
                        f"open a copy of its first {number - 1} lines."
                    )
                records.append(record)
                self._checksum, self._end = claimed, start + len(line)
            start += len(line) + 1
        self._rest = content[self._end :]
        return records

    def append(self, record: Record) -> None:
        """Returns once the record is on disk."""
        self.lock()
        line, checksum = self._encode(record)
        with self.path.open("r+b", buffering=0) as file:
            file.seek(self._end)
            if file.read() != self._rest or file.seek(0, os.SEEK_END) < self._end:
                raise ValueError(
                    f"Another writer has changed the study {self.path} since this optimizer opened it. "
                    "Open it again with Optimizer.load(path), and use one optimizer at a time."
                )
            try:
                file.seek(self._end)
                file.truncate()
                if file.write(b"\n" + line + b"\n") != len(line) + 2:
                    raise OSError(f"The disk that holds {self.path} is full.")
                sync(file.fileno())
            except BaseException:
                file.truncate(self._end)
                self._rest = b""
                raise
        self._checksum, self._end, self._rest = checksum, self._end + 1 + len(line), b"\n"

    def _encode(self, record: Record) -> tuple[bytes, int]:
        checksum = zlib.crc32(json.dumps(record, default=plain).encode(), self._checksum)
        line = json.dumps(record | {"check": checksum}, default=plain).encode()
        if self._end + len(line) > MAX_FILE_BYTES:
            raise ValueError(f"The study would pass {MAX_FILE_BYTES // 10**6} MB. Keep fewer scenarios.")
        return line, checksum

    def _check_format(self, header: Record | None) -> None:
        if header is None or header.get("format") != FORMAT or not isinstance(header.get("version"), int):
            raise ValueError(f"{self.path} is not a riskbo study, or is damaged at line 1. Check the path.")
        if header["version"] > VERSION:
            raise ValueError(
                f"The study {self.path} has format version {header['version']}, newer than this riskbo's "
                f"{VERSION}. Upgrade riskbo."
            )


def _parse(line: bytes) -> Record | None:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) else None
