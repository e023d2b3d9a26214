"""An append-only file of JSON lines that survives a kill at any moment, with one writer at a time."""

import io
import json
import os
import shutil
import warnings
import zlib
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from riskbo.problem.levels import plain
from riskbo.utils.checks import MAX_FILE_BYTES
from riskbo.utils.files import UNSUPPORTED, sync, write_atomically

FORMAT = "riskbo-study"
VERSION = 5
Record = dict[str, Any]


class Journal:
    """Each line carries a checksum of all the records so far, which shows a changed or missing line."""

    def __init__(self, path: str | os.PathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be a file name, not {path!r}.")
        self.path = Path(path).expanduser().resolve()
        if self.path.is_dir():
            raise ValueError(f"path must name a file, but {self.path} is a folder. Add a name: study.jsonl.")
        self.version = 0  # of the file, once it has been read or written
        # A file of an earlier format, or with a half-written line, must be begun anew.
        self.can_append = False
        self._lock: BaseFileLock | None = None
        self._checksum = 0
        self._size = 0

    def __reduce__(self) -> tuple:
        """A copy of an optimizer, or a pickled one, has None for its journal, and so cannot write to the study."""
        return type(None), ()

    @property
    def is_empty(self) -> bool:
        return not self.path.exists() or self.path.stat().st_size == 0

    def lock(self) -> None:
        """Keep other processes out. The journals of one process share a lock, which lasts while any refers to it."""
        # A soft lock would outlive a killed process on another machine, and the study could not go on.
        lock = FileLock(f"{self.path}.lock", thread_local=False, is_singleton=True, fallback_to_soft=False)
        try:
            if self._lock is not lock and not lock.is_locked:
                lock.acquire(blocking=False)
        except Timeout:
            raise ValueError(
                f"Another process is writing to the study {self.path}. Stop it first, or use another path. "
                "Meanwhile, riskbo status or Optimizer.load(path) can read the study."
            ) from None
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
            message = (
                f"The file system of {self.path} cannot lock files. See that only one process writes to it."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self._lock = lock

    def unlock(self) -> None:
        self._lock = None

    def read(self) -> list[Record]:
        """The header and every record. A last line that a crash cut short was never acknowledged, and is dropped."""
        if self.path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{self.path} is over the limit of {MAX_FILE_BYTES // 10**6} MB for a study.")
        content = self.path.read_bytes()
        self.version = self._version_of(_parsed(content.partition(b"\n")[0]))
        self.can_append = self.version == VERSION and content.endswith(b"\n")
        self._size = len(content)
        records = []
        for number, line in enumerate(io.BytesIO(content), 1):
            record = _parsed(line)
            if record or (line.strip() and line.endswith(b"\n")):
                claimed = record.pop("check", None)
                self._checksum = _checksum(record, self._checksum)
                if claimed != self._checksum:
                    raise ValueError(
                        f"The study {self.path} is damaged at line {number}. Restore it from a backup, or "
                        f"open a copy of its first {number - 1} lines."
                    )
                records.append(record)
        return records

    def begin(self, header: Record) -> None:
        """Start the file anew, in one step. A file of an earlier format is first copied, for older releases."""
        self._claim()
        if 0 < self.version < VERSION:
            shutil.copy(self.path, f"{self.path}.v{self.version}")
        line, checksum = _encoded({"format": FORMAT, "version": VERSION} | header, 0, 0)
        write_atomically(self.path, line)
        self.version = VERSION
        self.can_append = True
        self._size = len(line)
        self._checksum = checksum

    def append(self, record: Record) -> None:
        """Returns once the record is on disk. If that fails, as on a full disk, the file is left as it was."""
        self._claim()
        line, checksum = _encoded(record, self._checksum, self._size)
        try:
            with self.path.open("ab") as file:
                file.write(line)
                file.flush()
                sync(file.fileno())
        except OSError:
            os.truncate(self.path, self._size)
            raise
        self._size += len(line)
        self._checksum = checksum

    def _claim(self) -> None:
        self.lock()
        if self.version and self.path.stat().st_size != self._size:
            raise ValueError(
                f"Another writer has changed the study {self.path} since this optimizer opened it. "
                "Open it again with Optimizer.load(path), and use one optimizer at a time."
            )

    def _version_of(self, header: Record) -> int:
        version = header.get("version")
        if header.get("format") != FORMAT or not isinstance(version, int):
            raise ValueError(f"{self.path} is not a riskbo study, or is damaged at line 1. Check the path.")
        if version > VERSION:
            raise ValueError(
                f"The study {self.path} has format version {version}, newer than this riskbo's {VERSION}. "
                "Upgrade riskbo."
            )
        return version


def _checksum(record: Record, earlier: int) -> int:
    """Stored studies have it over the text that the standard library's encoder writes, so no other will do."""
    return zlib.crc32(json.dumps(record, default=plain).encode(), earlier)


def _encoded(record: Record, earlier: int, offset: int) -> tuple[bytes, int]:
    checksum = _checksum(record, earlier)
    line = json.dumps(record | {"check": checksum}, default=plain).encode() + b"\n"
    if offset + len(line) > MAX_FILE_BYTES:
        raise ValueError(f"The study would pass {MAX_FILE_BYTES // 10**6} MB. Keep fewer scenarios.")
    return line, checksum


def _parsed(line: bytes) -> Record:
    """Empty, if the line is no JSON object."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}
