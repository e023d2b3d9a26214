"""The last status of a study, which holds until a file changes. Reading it loads no heavy library."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import riskbo as rb
from riskbo.utils.files import write_atomically

Status = dict[str, Any]


def stamp(file: str | Path) -> str:
    """A text that changes when the file does, or when riskbo does."""
    with suppress(OSError):
        state = os.stat(file)
        return f"{state.st_size} {state.st_mtime_ns} {rb.__version__}"
    return ""


def is_current(status: Status) -> bool:
    return all(stamp(file) == before for file, before in status["stamps"].items())


def keep(path: Path, status: Status) -> None:
    with suppress(OSError):  # whoever may only read the folder still gets an answer
        write_atomically(path.with_suffix(".status"), json.dumps(status))


def current_status(path: Path) -> Status:
    """Of the study whose TOML file this is."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        status = json.loads(path.with_suffix(".status").read_bytes())
        if os.path.abspath(path) in status["stamps"] and is_current(status):
            return status
    from riskbo.cli.project import Project
    from riskbo.cli.status import status_of

    with warnings.catch_warnings(record=True) as caught:
        status = status_of(Project(path))
    status["warnings"] = [str(warning.message) for warning in caught]
    keep(path, status)
    return status
