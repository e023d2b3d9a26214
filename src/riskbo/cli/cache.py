"""The last status of a study, which holds until a file changes. Reading it loads no heavy library."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import riskbo as rb

Status = dict[str, Any]


def stamp(file: str | Path) -> str:
    """A text that changes when the file does, or when riskbo does."""
    with suppress(OSError):
        state = os.stat(file)
        return f"{state.st_size} {state.st_mtime_ns} {rb.__version__}"
    return ""


def is_current(status: Status) -> bool:
    return all(stamp(file) == before for file, before in status["stamps"].items())


def kept_status(path: Path) -> Status | None:
    """Of the study whose TOML file this is, if it still holds."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        status = json.loads(path.with_suffix(".status").read_bytes())
        if os.path.abspath(path) in status["stamps"] and is_current(status):
            return status
    return None
