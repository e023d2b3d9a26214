"""riskbo as it was released, taken from git and driven in a process of its own. This file runs on both sides."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Any

RELEASE = "73be9ae"
SECOND_RELEASE = "4bb1341"


@cache
def _server(checkout: Path, release: str) -> subprocess.Popen:
    folder = checkout / "results" / f"release-{release}"
    if not folder.exists():
        archive = subprocess.run(["git", "-C", checkout, "archive", release, "src"], capture_output=True)
        if archive.returncode:
            raise RuntimeError(f"The peer needs commit {release}. Use a clone with its whole history.")
        with tempfile.TemporaryDirectory(dir=folder.parent, ignore_cleanup_errors=True) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
                tar.extractall(scratch, filter="data")
            if not folder.exists():  # another worker may have been quicker
                Path(scratch, "src").rename(folder)
    environment = os.environ | {"PYTHONPATH": str(folder)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes)


def call(checkout: Path, name: str, *arguments: Any, release: str = RELEASE) -> Any:
    """`begin(description, method, seed, initial)`, then any method of the optimizer, such as `ask()`.

    `verdict()` gives all that a result says of itself.
    """
    server: Any = _server(checkout, release)
    pickle.dump((name, arguments), server.stdin)
    server.stdin.flush()
    return pickle.load(server.stdout)


def _serve() -> None:
    import importlib

    import riskbo as rb

    warnings.simplefilter("ignore")
    rebuild = importlib.import_module("riskbo.description").rebuild
    optimizer: Any = None
    answer: Any
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        name, arguments = pickle.load(sys.stdin.buffer)
        if name == "begin":
            optimizer, answer = rb.Optimizer(rebuild(arguments[0]), *arguments[1:]), None
        elif name == "verdict":
            result = optimizer.recommend()
            fields = ("decision", "risk", "interval", "regret", "feasible", "cautions")
            answer = {field: getattr(result, field) for field in fields}
        else:
            answer = getattr(optimizer, name)(*arguments)
        pickle.dump((answer.decision, answer.interval) if name == "recommend" else answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
