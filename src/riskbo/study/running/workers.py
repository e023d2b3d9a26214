"""Local worker processes, for `workers=` and `timeout=`.

Each worker is a loky pool of one, since a pool is given up whole when any of its processes dies.
"""

import queue
import re
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any

import cloudpickle
import loky

from riskbo.problem.definition import Point
from riskbo.study.running import reaper
from riskbo.study.running.attempt import Outcome, attempt_held, hold, keep, stopwatch
from riskbo.study.running.engines import Engine


class Workers(Engine):
    def __init__(self, simulate: Callable[..., Any], count: int, timeout: float | None) -> None:
        try:
            self.pickled = cloudpickle.dumps(simulate)
        except Exception as error:
            raise TypeError(
                f"simulate cannot be sent to a worker ({error}). Open files, locks and connections inside it."
            ) from None
        self.count, self.timeout, self.mark = count, timeout, uuid.uuid4().hex
        self.starting, self.closed = threading.Lock(), False
        self.workers = [_Worker(self, f"{self.mark}-{i}-") for i in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self.workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count)
        self._watchdog: reaper.Watchdog | None = None

    def width(self) -> int:
        return self.count

    def submit(self, point: Point) -> Future:
        self._watchdog = self._watchdog or reaper.Watchdog(self.mark)
        return self._threads.submit(self._evaluate, point)

    def close(self) -> None:
        with self.starting:
            self.closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        reaper.reap(self.mark, [worker.pid for worker in self.workers])
        self._threads.shutdown()
        for worker in self.workers:
            worker.stop()
        if self._watchdog:
            self._watchdog.close()

    def announce(self) -> None:
        """Tell the watchdog which processes the workers are."""
        with self.starting:
            if self._watchdog:
                self._watchdog.announce(worker.pid for worker in self.workers)

    def _evaluate(self, point: Point) -> Outcome:
        worker = self._idle.get()
        try:
            return worker.evaluate(point)
        finally:
            self._idle.put(worker)


class _Worker:
    def __init__(self, team: Workers, mark: str) -> None:
        self.team, self.mark = team, mark
        self.pool: Any = None
        self.pid: int | None = None

    def evaluate(self, point: Point) -> Outcome:
        """The clock starts once the process is ready."""
        try:
            task = (self.pool or self._start()).submit(attempt_held, point)
        except BrokenExecutor:  # it was killed while it had nothing to do, which is no evaluation's fault
            self.stop()
            task = self._start().submit(attempt_held, point)
        timing = stopwatch()
        try:
            return task.result(self.team.timeout)
        except TimeoutError:
            reason = f"TimeoutError: it ran for over the timeout of {self.team.timeout:g} s, and was ended"
        except BrokenExecutor as error:
            codes = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
            reason = f"the worker process died, with exit code {codes[1] if codes else 'unknown'}"
        self.stop()
        return None, reason, timing()

    def stop(self) -> None:
        if self.pool:
            reaper.reap(self.mark, [self.pid])
            self.pool.shutdown()
        self.pool = self.pid = None
        self.team.announce()

    def _start(self) -> Any:
        with self.team.starting:
            if self.team.closed:
                raise RuntimeError("The workers have been closed.")
            self.pool = loky.ProcessPoolExecutor(
                1, initializer=keep, initargs=(self.team.pickled,), env={reaper.MARK: self.mark}
            )
            ready = self.pool.submit(hold)
        try:
            self.pid = ready.result()
        except Exception as error:
            raise RuntimeError(f"A worker could not load simulate: {error!r}") from error
        self.team.announce()
        return self.pool
