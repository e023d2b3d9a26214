"""Where evaluations run: in this process, on a user's executor, or on a Dask cluster."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import Any

from riskbo.problem.definition import Point
from riskbo.study.running.attempt import WorkerLost, attempt, attempt_once

SILENCE = 20.0  # seconds without any worker, after which the user is told


class Engine:
    """Runs each evaluation at once, in this process. A future's result is an `Outcome`."""

    def __init__(self, simulate: Callable[..., Any]) -> None:
        self.simulate = simulate

    def width(self) -> int:
        """How many evaluations it can run at this moment. It is asked about once a second."""
        return 1

    def submit(self, point: Point) -> Future:
        future: Future = Future()
        future.set_result(attempt(self.simulate, point))
        return future

    def close(self) -> None:
        """End whatever it started."""


class OnExecutor(Engine):
    def __init__(self, simulate: Callable[..., Any], executor: Any) -> None:
        super().__init__(simulate)
        self.executor = executor
        if isinstance(executor, ProcessPoolExecutor):
            try:
                pickle.dumps(simulate)
            except (pickle.PicklingError, AttributeError, TypeError) as error:
                raise TypeError(
                    f"A ProcessPoolExecutor cannot pickle simulate ({error}). Use workers= in place of executor=: "
                    "it takes lambdas, and functions from a notebook."
                ) from None

    def width(self) -> int:
        return getattr(self.executor, "_max_workers", 1)  # no public attribute says so

    def submit(self, point: Point) -> Future:
        return self.executor.submit(attempt, self.simulate, point)


class OnDask(Engine):
    """Lets go of each task as soon as its result is here, so that the cluster never runs it again."""

    def __init__(self, simulate: Callable[..., Any], client: Any, options: dict[str, Any]) -> None:
        super().__init__(simulate)
        self.client, self.options, self.tasks = client, options | {"pure": False}, set[Any]()
        self._staffed = time.monotonic()

    def width(self) -> int:
        threads, now = sum(self.client.nthreads().values()), time.monotonic()
        if threads:
            self._staffed = now
        elif now - self._staffed > SILENCE:
            self._staffed = float("inf")
            warnings.warn(
                "The Dask cluster has no workers. riskbo waits, and goes on when one joins.",
                RuntimeWarning,
                2,
            )
        return max(threads, 1)  # one task in the queue asks an adaptive cluster for a worker

    def submit(self, point: Point) -> Future:
        future: Future = Future()
        future.set_running_or_notify_cancel()
        started = import_module("distributed").Event(f"riskbo-{uuid.uuid4().hex}", self.client)

        def deliver(task: Any) -> None:
            try:
                outcome = task.result()
            except BaseException as error:
                future.set_exception(WorkerLost(error) if type(error).__name__ == "KilledWorker" else error)
            else:
                future.set_result(outcome)
            finally:
                self.tasks.discard(task)
                task.release()
                with suppress(Exception):  # the client may be closed already
                    started.clear()

        self.tasks.add(
            task := self.client.submit(attempt_once, started.name, self.simulate, point, **self.options)
        )
        task.add_done_callback(deliver)
        return future

    def close(self) -> None:
        with suppress(Exception):  # the client may be closed already
            self.client.cancel(list(self.tasks))


def on(simulate: Callable[..., Any], executor: Any) -> Engine:
    if executor is None:
        return Engine(simulate)
    # The executor of a Dask client has no public way back to it.
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return OnDask(simulate, client, getattr(executor, "_kwargs", {}))
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.80}."
        )
    return OnExecutor(simulate, executor)
