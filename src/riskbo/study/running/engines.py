"""Where evaluations run: in this process, on a user's executor, or on a Dask cluster."""

import asyncio
import math
import pickle
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from riskbo.problem.definition import Point
from riskbo.study.running.attempt import attempt, attempt_on_dask

SILENCE = 20.0  # seconds without any worker, after which the user is told


@dataclass
class Engine:
    """Runs each evaluation at once, in this process. Its subclasses run them elsewhere."""

    simulate: Callable[..., Any]

    def width(self) -> int:
        """How many evaluations it can run at this moment. It is asked about once a second."""
        return 1

    def submit(self, point: Point) -> Future:
        """Start an evaluation. The future's result is an `Outcome`."""
        future: Future = Future()
        future.set_result(attempt(self.simulate, point))
        return future

    def close(self) -> None:
        """End the processes that it started."""


@dataclass
class OnExecutor(Engine):
    executor: Any

    def width(self) -> int:
        return getattr(self.executor, "_max_workers", 1)  # no public attribute says so

    def submit(self, point: Point) -> Future:
        return self.executor.submit(attempt, self.simulate, point)


@dataclass
class OnDask(OnExecutor):
    last_had_workers: float = field(default_factory=time.monotonic)

    def width(self) -> int:
        threads = sum(self.executor._client.nthreads().values())  # no public way leads back to the client
        if threads:
            self.last_had_workers = time.monotonic()
        elif time.monotonic() > self.last_had_workers + SILENCE:
            self.last_had_workers = math.inf
            message = "The Dask cluster has no workers. riskbo waits, and goes on when one joins."
            warnings.warn(message, RuntimeWarning, 2)
        return threads or 1  # one task in the queue asks an adaptive cluster for a worker

    def submit(self, point: Point) -> Future:
        """The executor's own future never ends if a worker dies between finishing a task and handing it over."""
        client = self.executor._client
        options = self.executor._kwargs | {"pure": False}
        task = client.submit(attempt_on_dask, uuid.uuid4().hex, self.simulate, point, **options)
        return asyncio.run_coroutine_threadsafe(asyncio.wait_for(task, None), client.loop.asyncio_loop)


def on_executor(simulate: Callable[..., Any], executor: Any) -> Engine:
    """The engine for a `concurrent.futures` executor, a Dask client, or a Dask client's executor."""
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if type(executor).__module__ == "distributed.cfexecutor":
        return OnDask(simulate, executor)
    if not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.80}."
        )
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(simulate)
        except Exception as error:
            raise TypeError(
                f"A ProcessPoolExecutor cannot pickle simulate ({error}). Use workers= in place of executor=: "
                "it takes lambdas, and functions from a notebook."
            ) from None
    return OnExecutor(simulate, executor)
