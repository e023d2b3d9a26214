"""Ending a process with all that it started. Run as a program, this module does so once its standard input closes.

The process is the *leader*. Another belongs to it if it carries the leader's mark in its environment, is in the session
of one that belongs, or descends from one. No single rule finds them all: a program may clear its environment, or leave
its session or its parent, and macOS may hide an environment.
"""

import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import psutil

MARK = "RISKBO_WORKER"  # the environment variable that holds the mark


class Watchdog:
    """Ends a leader's processes when it is closed, or when this process is killed. Start the leader with `mark`."""

    def __init__(self) -> None:
        # An enclosing watchdog's mark comes first, so that it finds these processes too.
        self.mark = os.getenv(MARK, "") + uuid.uuid4().hex
        self._leaders: list[int] = []
        words = [sys.executable, "-P", __file__, self.mark]  # -P: a user's signal.py must not be imported
        self._process = subprocess.Popen(words, stdin=subprocess.PIPE, bufsize=0, start_new_session=True)

    def watch(self, leader: int) -> None:
        """Say which process id the leader now has."""
        self._leaders = [leader]
        with suppress(OSError):  # the watchdog may have been killed
            self._process.stdin.write(b"%d\n" % leader)  # type: ignore[union-attr]

    def close(self) -> None:
        reap(self.mark, self._leaders)
        self._process.kill()
        self._process.communicate()


def reap(mark: str, leaders: list[int]) -> None:
    """End the leaders and the processes that belong to them, and wait up to ten seconds until they are gone."""
    members = set(leaders)
    deadline = time.monotonic() + 10
    while (found := _find(mark, members)) and time.monotonic() < deadline:
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)


def _find(mark: str, members: set[int]) -> list[psutil.Process]:
    """The living processes that have the mark or are related to `members`, which gains their ids."""
    found = []
    for pid in filter(_living, psutil.pids()):
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            session = os.getsid(pid) if os.name == "posix" else pid
            if members & {pid, session, process.ppid()} or process.environ().get(MARK, "").startswith(mark):
                members.add(pid)
                found.append(process)
    return found


def _living(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, Ctrl-C reaches every process of the console
    reap(sys.argv[1], list(map(int, sys.stdin))[-1:])  # only the latest leader, as ids are reused
