"""`optimize`: feeding an optimizer from a simulator, in this process or through an executor."""

import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from riskbo.problem.calls import cost
from riskbo.problem.definition import Point, Problem
from riskbo.result.result import Result
from riskbo.search.settings import Settings
from riskbo.study.budget import Budget, counted
from riskbo.study.optimizer import Optimizer, check_problem
from riskbo.study.outage import TRIES
from riskbo.study.progress import Bar, log_trial
from riskbo.study.running.attempt import Timing
from riskbo.study.running.command import Command
from riskbo.study.running.dispatch import CRASH_ADVICE, Dispatch, engine_for
from riskbo.study.tolerance import ToleranceRule
from riskbo.utils.checks import MAX_OBSERVATIONS, finite, whole
from riskbo.utils.wording import in_brief


def optimize(
    simulate: Callable[..., Any],
    problem: Problem,
    budget: int | None = None,
    method: str | Callable[..., Any] = "auto",
    seed: int = 0,
    *,
    initial: int | None = None,
    settings: Settings | None = None,
    path: str | os.PathLike | None = None,
    executor: Executor | None = None,
    batch_size: int | None = None,
    progress: bool = True,
    workers: int | None = None,
    timeout: float | None = None,
    tolerance: float | None = None,
    model: Callable[..., Any] | None = None,
    max_cost: float | None = None,
    hours: float | None = None,
) -> Result:
    """Evaluate `simulate(**point)` until a budget runs out, and recommend a decision.

    Give at least one of `budget`, `max_cost` and `hours`. Each counts whatever the study at `path` already holds.

    **Workers.** They accept lambdas and a notebook's functions, but a process pool inside `simulate` needs its
    function in a module that can be imported. A worker whose memory keeps growing is replaced, so the simulator must
    not rely on its own state. Every process that an evaluation started is ended with it, also after a Ctrl-C or the
    death of this process. Without workers, a simulator that hangs is waited for, and a segfault ends the study.

    **Clusters.** With a Dask client, as many evaluations are under way as the cluster has threads. With
    `cluster.adapt`, give `batch_size`, since it is the queue that asks for workers. If a worker dies, each of its
    points is run again alone, so that only the one that crashes fails. With dask-jobqueue, for example::

        with SLURMCluster(cores=1, memory="4GB", walltime="08:00:00") as cluster, Client(cluster) as client:
            cluster.scale(jobs=20)
            result = rb.optimize(simulate, problem, budget=300, path="study.jsonl", executor=client)

    **Failures.** A point that has failed is not tried again, unless it failed in an outage. An outage is five or more
    failures in a row that begin the study, or that include a point which has worked at another time. So if you know
    that such a series was an outage, run one of its points again and tell the value. The repeat that tests for an
    outage may pass `budget` by one. A failure at one level of a fidelity counts only against that level. A returned
    value of the wrong type stops the study at once, and its point stays pending.

    **Exact simulators.** With `noise_std=0`, no point is run twice except to test for an outage. A study that has
    evaluated every possible point stops with a warning.

    Args:
        simulate: takes the variables by name, and returns a number; or a dict, if the problem names its objective.
        problem, method, seed, initial, settings, path, model: as for `Optimizer`.
        budget: the number of evaluations, with the initial design and failures, but without those of an outage.
        max_cost: their total cost. A run costs 1, or what a `Fidelity` says. None starts that would pass it.
        hours: the time spent in `optimize`. No run starts after it, and those under way are waited for.
        executor: any `concurrent.futures` executor, or a Dask client. None evaluates in this process.
        batch_size: the evaluations under way at once. None is the executor's number of workers. In this process,
            only one runs at a time.
        progress: show a bar that follows the budget which is nearest its end.
        workers: local processes, started and ended here. A crash of one is a failed evaluation.
        timeout: the seconds after which an evaluation is ended and kept as failed. Alone, it means one worker.
        tolerance: stop before the budget once `result.regret` has stayed under this, in the objective's units,
            through a look elsewhere: up to 30 evaluations far from all others.

    Returns:
        A `Result`. Whatever interrupts the run carries the optimizer, with all that was told, as its `optimizer`.

    Example:
        >>> round(rb.optimize(simulate, problem, budget=14, progress=False).decision["x"], 1)
        0.5
    """
    engine = engine_for(simulate, check_problem(problem), executor, workers, timeout)
    limits = Budget(problem, budget, max_cost, hours)
    if tolerance is not None and finite("tolerance", tolerance) <= 0:
        raise ValueError(f"tolerance must be positive, in the objective's units, not {tolerance}.")
    width = None if batch_size is None else whole("batch_size", batch_size, 1)
    optimizer = Optimizer(problem, method, seed, initial, settings, path, model=model)
    try:
        if isinstance(simulate, Command):
            _recover(optimizer, simulate)
        limits.resume(optimizer.trials)
        is_in_process = executor is None and workers is None and timeout is None
        if is_in_process and optimizer.pending and not limits.is_spent(optimizer.trials):
            point = in_brief(optimizer.pending[0])
            print(f"The study resumes at the pending point {point}. {CRASH_ADVICE}", file=sys.stderr)
        with Bar(limits.usage(optimizer.trials), disable=not progress) as bar:
            loop = _Loop(optimizer, limits, ToleranceRule(optimizer, tolerance), bar, optimizer.pending)
            Dispatch(engine, loop.supply, loop.tell, width).run()
        loop.check_not_down()
        return optimizer.recommend()
    except BaseException as error:
        error.optimizer = optimizer  # type: ignore[attr-defined]
        error.add_note(
            f"The {len(optimizer)} evaluations so far are in {path or 'sys.last_value.optimizer'}."
        )
        raise
    finally:
        optimizer.close()


def _recover(optimizer: Optimizer, command: Command) -> None:
    """Tell each pending point whose program had ended well when the study was killed."""
    for point in optimizer.pending:
        earlier = [trial.timing for trial in optimizer.trials if point.items() <= trial.point.items()]
        since = max((timing.get("started", 0) + timing.get("seconds", 0) for timing in earlier), default=0)
        if outcome := command.recover(point, since):
            optimizer.tell(point, outcome[0], timing=outcome[2])


@dataclass
class _Loop:
    """Which point starts next, and when none should."""

    optimizer: Optimizer
    budget: Budget
    rule: ToleranceRule
    bar: Bar
    resumed: list[Point]  # pending from an earlier call, and not yet started
    is_affordable: bool = True  # whether the last proposal was
    tries: int = 0  # failures since the simulator has seemed down, in this call of `optimize`

    def supply(self, running: list[Point]) -> Point | None:
        if not self._has_room(len(running)) or self.tries >= TRIES or self.rule.is_met():
            return None
        study = self.optimizer._study
        cost_left = self.budget.left(study.finished) - sum(cost(study.problem, point) for point in running)
        if self.resumed:
            return None if cost(study.problem, self.resumed[0]) > cost_left else self.resumed.pop(0)
        if not self.is_affordable or study.streaks.is_being_checked:
            return None
        if not study.streaks.is_suspicious and self.optimizer.exhausted:
            if not running:
                self._warn("the space is exhausted, as every possible point has been evaluated")
            return None
        is_exploring = self.rule.must_explore()
        if is_exploring:
            self.rule.note_exploration()
        points = self.optimizer._ask(1, {}, cost_left, elsewhere=is_exploring)
        self.is_affordable = bool(points)
        return points[0] if points else None

    def tell(self, point: Point, value: Any, reason: str, timing: Timing) -> None:
        timing = timing | {"elapsed": round(self.budget.elapsed, 3)}
        try:
            self.optimizer.tell(point, value, reason=reason, timing=timing)
        except (TypeError, ValueError) as error:
            error.args = (f"simulate returned something that cannot be used, at {in_brief(point)}: {error}",)
            raise
        study = self.optimizer._study
        log_trial(study.problem, len(study.finished), study.finished[-1])
        self.bar.show(self.budget.usage(study.finished))
        if not study.is_down:
            self.tries = 0
        elif study.finished[-1].value is None:  # a success may have begun before the outage
            self.tries += 1

    def check_not_down(self) -> None:
        last = next((trial.reason for trial in reversed(self.optimizer.trials) if trial.reason), "")
        if not self.optimizer._study.successes:
            raise RuntimeError(f"All {len(self.optimizer)} evaluations failed. The last failure: {last}")
        if self.tries:
            raise RuntimeError(
                "The simulator seems to be down, since it now fails even at points that have worked. Fix the cause, "
                f"and run the same study again. These failures do not use up the budget. The last failure: {last}"
            )

    def _has_room(self, running: int) -> bool:
        """Whether the number of evaluations and the time allow another. The first needs no time to be left."""
        study = self.optimizer._study
        begun = len(counted(study.finished)) + running
        most = self.budget.count
        if study.streaks.is_suspicious and not study.is_down:
            most += 1  # for the repeat, or an outage at the end of the budget would go unnoticed
        if len(study.finished) + running >= MAX_OBSERVATIONS:
            if not running and self.budget.count > MAX_OBSERVATIONS:
                self._warn("a study cannot hold more")
            return False
        return begun < most and (self.budget.has_time or not begun)

    def _warn(self, why: str) -> None:
        warnings.warn(
            f"The run stops after {len(self.optimizer)} evaluations: {why}.", RuntimeWarning, stacklevel=6
        )
