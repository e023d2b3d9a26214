"""Writing a file so that a crash leaves either all of it or none."""

import errno
import os
import shutil
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

from riskbo.utils.interrupts import uninterrupted

UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EINVAL, errno.EOPNOTSUPP)  # as a network drive may answer


def sync(descriptor: int) -> None:
    """Put a file on the disk itself. On macOS, fsync leaves it in the drive's cache, which a power cut empties."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # a network drive may not offer it
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder if needed. A file that is there keeps its permissions."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with unfinished.open("wb") as file:
            with suppress(OSError):  # there is no file yet, or its file system has no permissions
                shutil.copymode(path, unfinished)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            sync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    if os.name == "posix":  # the new name is durable only once its folder is synced
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        except OSError as error:
            if error.errno not in UNSUPPORTED:
                raise
        finally:
            os.close(folder)


def rewrite(path: Path, content: bytes) -> None:
    """Change a user's file in place, so that its links, owner and permissions stay.

    An addition is only appended. During any other change, the old content lies beside it as a `.backup`.
    """
    backup = path.with_name(f"{path.name}.{os.getpid()}.backup")
    with uninterrupted(), path.open("r+b", buffering=0) as file:
        old = file.read()
        start = len(old) if content.startswith(old) else 0

        def put(whole: bytes) -> None:
            file.seek(start)
            if file.write(whole[start:]) != len(whole) - start:
                raise OSError(f"The disk that holds {path} is full.")
            file.truncate()
            sync(file.fileno())

        if start < len(old):
            with open(backup, "xb", opener=partial(os.open, mode=0o600)) as copy:
                copy.write(old)
                copy.flush()
                sync(copy.fileno())
        try:
            put(content)
        except OSError:
            put(old)
            backup.unlink(missing_ok=True)
            raise
        backup.unlink(missing_ok=True)
