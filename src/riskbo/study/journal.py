"""An append-only file of JSON lines that survives a kill at any moment, with one writer at a time."""

import json
import os
import shutil
import zlib
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from riskbo.problem.levels import plain
from riskbo.utils.checks import MAX_FILE_BYTES
from riskbo.utils.files import sync, where_supported, write_atomically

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
        self._lock: BaseFileLock | None = None
        self._checksum = 0
        self._end = 0  # of the last whole record
        self._tail = b""  # the file from the last byte of that record on, with any half-written line

    def __reduce__(self) -> tuple:
        """A copy of an optimizer, or a pickled one, has None for its journal, and so cannot write to the study."""
        return type(None), ()

    def lock(self) -> None:
        """Keep other processes out. The journals of one process share a lock, which lasts while any refers to it."""
        # A soft lock would outlive a killed process on another machine, and the study could not go on.
        lock = FileLock(f"{self.path}.lock", thread_local=False, is_singleton=True, fallback_to_soft=False)
        try:
            with where_supported(self.path.parent):
                if not lock.is_locked:
                    lock.acquire(blocking=False)
        except Timeout:
            raise ValueError(
                f"Another process is writing to the study {self.path}. Stop it first, or use another path. "
                "Optimizer.load(path) can read the study meanwhile."
            ) from None
        self._lock = lock

    def unlock(self) -> None:
        self._lock = None

    def read(self) -> list[Record]:
        """The header and every record. A last line that a crash cut short was never acknowledged, and is dropped."""
        if self.path.stat().st_size > MAX_FILE_BYTES:
            raise ValueError(f"{self.path} is over the limit of {MAX_FILE_BYTES // 10**6} MB for a study.")
        content = self.path.read_bytes()
        lines = content.split(b"\n")
        self.version = self._version_of(_parsed(lines[0]))
        records = []
        start = 0
        for number, line in enumerate(lines, 1):
            record = _parsed(line)
            is_whole = line.strip() and number < len(lines)
            if record or is_whole:
                if record.pop("check", None) != (checksum := _checksum(record, self._checksum)):
                    raise ValueError(
                        f"The study {self.path} is damaged at line {number}. Restore it from a backup, or "
                        f"open a copy of its first {number - 1} lines."
                    )
                records.append(record)
                self._checksum = checksum
                self._end = start + len(line)
            start += len(line) + 1
        self._tail = content[self._end - 1 :]
        return records

    def begin(self, header: Record) -> None:
        """Start the file anew, in one step. A file of an earlier format is first copied, for older releases."""
        if self.version:
            self._claim()
            shutil.copy(self.path, f"{self.path}.v{self.version}")
        line, checksum = _encoded({"format": FORMAT, "version": VERSION} | header, 0, 0)
        write_atomically(self.path, line + b"\n")
        self.version = VERSION
        self._advance(len(line), checksum)

    def append(self, record: Record) -> None:
        """Returns once the record is on disk."""
        self._claim()
        line, checksum = _encoded(record, self._checksum, self._end)
        with self.path.open("r+b", buffering=0) as file:
            try:
                file.seek(self._end)
                file.truncate()
                if file.write(b"\n" + line + b"\n") != len(line) + 2:
                    raise OSError(f"The disk that holds {self.path} is full.")
                sync(file.fileno())
            except BaseException:
                file.truncate(self._end)
                self._tail = self._tail[:1]
                raise
        self._advance(self._end + 1 + len(line), checksum)

    def _claim(self) -> None:
        self.lock()
        with self.path.open("rb") as file:
            file.seek(self._end - 1)
            if file.read() != self._tail:
                raise ValueError(
                    f"Another writer has changed the study {self.path} since this optimizer opened it. "
                    "Open it again with Optimizer.load(path), and use one optimizer at a time."
                )

    def _advance(self, end: int, checksum: int) -> None:
        self._end = end
        self._checksum = checksum
        self._tail = b"}\n"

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
    line = json.dumps(record | {"check": checksum}, default=plain).encode()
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
