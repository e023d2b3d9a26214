"""Ending a worker with all that it started. As a program, it does so once its standard input closes.

Each line of that input lists the workers' process ids as they are now.

A process is a worker's if it carries the worker's mark in its environment, is the worker or in its session, or
descends from one that is. No one of these finds them all: a program may clear its environment, or leave its session or
parent, and macOS may hide an environment.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

MARK = "RISKBO_WORKER"


class Watchdog:
    """Ends the marked processes when it is closed, or when this process is killed."""

    def __init__(self, mark: str) -> None:
        self.mark, self.workers = mark, list[int]()
        words = [sys.executable, "-m", __name__, mark]
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def announce(self, workers: Iterable[int | None]) -> None:
        """Say which processes the workers now are."""
        self.workers = list(filter(None, workers))
        with suppress(OSError, ValueError):  # it may have ended
            self._process.stdin.write(f"{' '.join(map(str, self.workers))}\n".encode())  # type: ignore[union-attr]

    def close(self) -> None:
        reap(self.mark, self.workers)
        self._process.kill()
        self._process.communicate()


def reap(mark: str, workers: Iterable[int | None] = ()) -> None:
    """End the processes whose mark begins with `mark`, and wait until they are gone."""
    sessions, deadline = set(workers) - {None}, time.monotonic() + 10
    while (found := _family(mark, sessions)) and time.monotonic() < deadline:
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def _family(mark: str, sessions: set) -> set[psutil.Process]:
    found = set()
    for process in map(_living, psutil.pids()):
        with suppress(psutil.Error, OSError):
            session = os.getsid(process.pid) if process and os.name == "posix" else None
            if process and (
                sessions & {session, process.pid} or process.environ().get(MARK, "").startswith(mark)
            ):
                sessions |= {session} & {process.pid}
                found |= {
                    process,
                    *filter(None, (_living(child.pid) for child in process.children(recursive=True))),
                }
    return found


def _living(pid: int) -> psutil.Process | None:
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else process
    return None


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, Ctrl-C reaches every process of the console
    lines = sys.stdin.readlines() or [""]
    reap(sys.argv[1], map(int, lines[-1].split()))
