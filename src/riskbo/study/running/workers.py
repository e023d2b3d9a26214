"""Local worker processes, for `workers=` and `timeout=`."""

import multiprocessing.resource_tracker
import os
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import cloudpickle
import loky.backend.resource_tracker

from riskbo.problem.definition import Point
from riskbo.study.running.attempt import Outcome, attempt_in_worker, start_worker, stopwatch
from riskbo.study.running.engines import Engine
from riskbo.study.running.reaper import MARK, Watchdog

# How a worker's Python starts. It buffers no output, also of compiled code, since it is ended without warning.
# And it does not look in the current folder, where a user's signal.py would stand in for the standard library's.
_FLAGS = {"PYTHONUNBUFFERED": "1", "PYTHONSAFEPATH": "1"}


class _Worker:
    """A loky pool of one process, since a pool is given up whole when any of its processes dies."""

    def __init__(self, pickled_simulator: bytes) -> None:
        self.watchdog = Watchdog()
        variables = os.environ | {MARK: self.watchdog.mark}
        self.pool = loky.ProcessPoolExecutor(
            1, initializer=start_worker, initargs=[pickled_simulator, variables], env=variables | _FLAGS
        )

    def close(self) -> None:
        self.watchdog.close()
        self.pool.shutdown()


class Workers(Engine):
    """Each evaluation has a thread here, which takes an idle worker or starts one, and waits for it."""

    def __init__(self, simulate: Callable[..., Any], count: int, timeout: float | None) -> None:
        try:
            self._pickled = cloudpickle.dumps(simulate)
        except Exception as error:
            raise TypeError(
                f"simulate cannot be sent to a worker ({error}). Open files, locks and connections inside it."
            ) from None
        _start_resource_trackers()
        self.simulate = simulate
        self.count = count
        self.timeout = timeout
        self._threads = ThreadPoolExecutor(count)
        self._idle: list[_Worker] = []
        self._closed: Future = Future()  # a future, so that a thread can wait for it and a task at once

    def width(self) -> int:
        return self.count

    def submit(self, point: Point) -> Future:
        return self._threads.submit(self._evaluate, point)

    def close(self) -> None:
        self._closed.set_result(None)
        self._threads.shutdown(cancel_futures=True)
        for worker in self._idle:
            worker.close()

    def _evaluate(self, point: Point) -> Outcome:
        worker = self._ready_worker()
        timing = stopwatch()
        try:
            outcome = self._result(worker.pool.submit(attempt_in_worker, point), self.timeout)
        except TimeoutError:
            reason = f"TimeoutError: it ran for over the timeout of {self.timeout} s, and was ended"
        except BrokenExecutor as error:
            code = str(error).partition("{")[2].partition("}")[0]  # loky has it only in its message
            reason = f"the worker process died, with exit code {code or 'unknown'}"
        except BaseException:
            worker.close()
            raise
        else:
            self._idle.append(worker)
            return outcome
        worker.close()
        return None, reason, timing()

    def _ready_worker(self) -> _Worker:
        # None may be idle, or the idle one may have been killed, which is no evaluation's fault.
        with suppress(IndexError, RuntimeError):
            return self._loaded(self._idle.pop())
        return self._loaded(_Worker(self._pickled))

    def _loaded(self, worker: _Worker) -> _Worker:
        """This comes before every evaluation, since loky replaces a process whose memory has grown."""
        try:
            worker.watchdog.watch(self._result(worker.pool.submit(os.getpid)))
        except Exception as error:
            worker.close()
            raise RuntimeError(
                "A worker could not load simulate. It has printed why, to standard error."
            ) from error
        return worker

    def _result(self, task: Future, timeout: float | None = None) -> Any:
        """Raises TimeoutError after the timeout, and as soon as the engine is closed."""
        wait([task, self._closed], timeout, FIRST_COMPLETED)
        return task.result(0)


def _start_resource_trackers() -> None:
    """A pool would start these two processes itself, but without the flags, which they can only inherit."""
    added = _FLAGS.keys() - os.environ.keys()
    os.environ.update(dict.fromkeys(added, "1"))
    try:
        loky.backend.resource_tracker.ensure_running()
        if os.name == "posix":
            multiprocessing.resource_tracker.ensure_running()
    finally:
        for name in added:
            del os.environ[name]
