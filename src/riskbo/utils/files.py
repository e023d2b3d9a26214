"""Writing a file so that a crash leaves either all of it or none."""

import errno
import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_limited_folders: set[Path] = set()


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
            with where_supported(path.parent):
                os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def where_supported(folder: Path) -> Iterator[None]:
    """Go on, with one warning for the folder, if its file system cannot lock files or sync folders."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EINVAL, errno.EOPNOTSUPP):
            raise
        if folder not in _limited_folders:
            _limited_folders.add(folder)
            warnings.warn(
                f"The file system of {folder} cannot lock files or sync folders ({error.strerror}). riskbo goes "
                "on without that: see that only one process writes to a study there.",
                RuntimeWarning,
                stacklevel=3,
            )
