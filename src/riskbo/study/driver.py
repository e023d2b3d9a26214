"""`optimize`: feeding an optimizer from a simulator, in this process or through an executor."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from tqdm import tqdm

from riskbo.problem.calls import cost
from riskbo.problem.definition import Point, Problem
from riskbo.result.regret import searched_share
from riskbo.result.result import Result
from riskbo.search.settings import Settings
from riskbo.study.budget import Budget, counted
from riskbo.study.optimizer import Optimizer, check_problem
from riskbo.study.outage import TRIES
from riskbo.study.progress import log_trial
from riskbo.study.running.attempt import Timing
from riskbo.study.running.command import Command
from riskbo.study.running.dispatch import MEND, Dispatch, engine_for
from riskbo.utils.checks import MAX_OBSERVATIONS, finite, whole
from riskbo.utils.wording import in_brief

FIRST_SHOWN = 5.0  # seconds before the bar spends time on a recommendation
STEADY = 3  # evaluations in a row after which the regret must be under the tolerance
WELL_SEARCHED = 0.95  # the share of the decisions from which no further look elsewhere is needed
LOOKS_PER_DECISION = 10
MOST_LOOKS = 30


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
        batch_size: the evaluations under way at once. None is the executor's number of workers.
        progress: show a bar with the current recommendation.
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
        has_workers = workers is not None or timeout is not None
        if optimizer.pending and not limits.is_spent(optimizer.trials) and not has_workers:
            message = f"The study goes on from the pending point {in_brief(optimizer.pending[0])}. {MEND}"
            print(message, file=sys.stderr)
        limits.resume(optimizer.trials)
        loop = _Loop(optimizer, limits, tolerance, optimizer.pending)
        if executor is None and not has_workers:  # this process evaluates a batch one by one
            loop.ahead = width or 1
            width = 1
        steps: Any = iter(Dispatch(engine, loop.supply, loop.tell, width))
        with closing(steps), _Bar(optimizer, limits, progress) as bar:
            for _ in steps:
                if loop.has_succeeded:
                    bar.show()
            loop.check_not_down()
            result = optimizer.recommend()
            bar.show(result.decision)
        return result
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
    tolerance: float | None
    waiting: list[Point]  # asked for, and not yet started
    ahead: int = 1  # points that are asked for before the first of them starts
    is_affordable: bool = True  # whether the last proposal was
    committed: float = 0.0  # the cost of what is under way
    tries: int = 0  # failures since the simulator has seemed down, in this call of `optimize`
    judged: int = 0  # the evaluations that there were when the regret was last compared with the tolerance
    steady: int = 0  # such comparisons in a row that it has passed
    looks: int = 0  # evaluations far from all others, since it first passed

    @property
    def has_succeeded(self) -> bool:
        return bool(self.optimizer._study.successes)

    def supply(self, running: int) -> Point | None:
        optimizer = self.optimizer
        study = optimizer._study
        begun = len(counted(study.finished)) + running
        # A budget that ends in a streak of failures has room for the repeat, or an outage would go unnoticed.
        count = self.budget.count + (study.streaks.is_suspicious and not study.is_down)
        room = min(count - begun, MAX_OBSERVATIONS - len(optimizer) - running)
        if room <= 0 and not running and self.budget.count > MAX_OBSERVATIONS:
            self._warn("that is the limit on observations")
        is_late = begun and not self.budget.has_time
        if room <= 0 or is_late or self.tries >= TRIES or self._is_good_enough():
            return None
        cost_left = self.budget.left(study.finished) - self.committed
        while len(self.waiting) < min(self.ahead, room) and self._may_ask():
            reserved = sum(cost(optimizer.problem, point) for point in self.waiting)
            is_look = self._must_look_elsewhere()
            points = optimizer._ask(1, {}, cost_left - reserved, elsewhere=is_look)
            if is_look:
                self.looks += 1
                self.judged = len(study.used) + len(study.pending)  # so the next comparison waits for it
            self.is_affordable = bool(points)
            self.waiting += points
        if not self.waiting and not running and self.is_affordable:
            self._warn("the space is exhausted")
        if not self.waiting or (price := cost(optimizer.problem, self.waiting[0])) > cost_left:
            return None
        self.committed += price
        return self.waiting.pop(0)

    def tell(self, point: Point, value: Any, reason: str, timing: Timing) -> None:
        timing = timing | {"elapsed": round(self.budget.elapsed, 3)}
        try:
            self.optimizer.tell(point, value, reason=reason, timing=timing)
        except (TypeError, ValueError) as error:
            error.args = (f"simulate returned something that cannot be used, at {in_brief(point)}: {error}",)
            raise
        log_trial(len(self.optimizer), self.optimizer.trials[-1])
        self.committed -= cost(self.optimizer.problem, point)
        if not self.optimizer._study.is_down:
            self.tries = 0
        elif self.optimizer.trials[-1].value is None:  # a success may have begun before the outage
            self.tries += 1

    def check_not_down(self) -> None:
        last = next((trial.reason for trial in reversed(self.optimizer.trials) if trial.reason), "")
        if not self.has_succeeded:
            raise RuntimeError(f"All {len(self.optimizer)} evaluations failed. The last: {last}")
        if self.tries:
            raise RuntimeError(
                "The simulator seems to be down, since it now fails even at points that have worked. Mend it, and go "
                f"on with the same study. The failures since it went down do not count. The last: {last}"
            )

    def _may_ask(self) -> bool:
        """Nothing new starts while a repeat is under way."""
        streaks = self.optimizer._study.streaks
        if streaks.is_suspicious:
            return self.is_affordable and not streaks.is_being_checked
        return self.is_affordable and not self.optimizer.exhausted

    def _warn(self, why: str) -> None:
        warnings.warn(
            f"The run stops after {len(self.optimizer)} evaluations: {why}.", RuntimeWarning, stacklevel=6
        )

    def _is_good_enough(self) -> bool:
        count = len(self.optimizer._study.used)
        is_due = count > max(self.judged, self.optimizer.options.initial) and self.steady < STEADY
        if self.tolerance and is_due and self.has_succeeded and not self._must_look_elsewhere():
            self.judged = count
            self.steady = self.steady + 1 if self.optimizer.is_within(self.tolerance) else 0
        return self.steady >= STEADY

    def _must_look_elsewhere(self) -> bool:
        """The regret speaks only for what was searched. So once it is small, the largest gaps are filled."""
        most = min(LOOKS_PER_DECISION * len(self.optimizer.problem.decisions), MOST_LOOKS)
        if not self.steady or self.looks >= most:
            return False
        return searched_share(self.optimizer._models().data) < WELL_SEARCHED


class _Bar(tqdm):
    """Follows the budget that is nearest its end, and spends up to a tenth of the time on a recommendation."""

    monitor_interval = 0  # no background thread

    def __init__(self, optimizer: Optimizer, budget: Budget, shown: bool) -> None:
        used, total, _ = budget.nearest_its_end(optimizer.trials)
        layout = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}{postfix}]"
        share = min(used / total, 1)
        super().__init__(
            total=1,
            initial=share,
            bar_format=layout,
            mininterval=1,
            miniters=0,
            smoothing=0,
            disable=not shown,
        )
        self.optimizer = optimizer
        self.budget = budget
        self.due = time.monotonic() + FIRST_SHOWN

    def show(self, decision: Point | None = None) -> None:
        if self.disable:
            return
        started = time.monotonic()
        if decision or started > self.due:
            decision = decision or self.optimizer.best_decision()
            self.set_postfix_str(f"best after {len(self.optimizer)}: {in_brief(decision)}", refresh=False)
            self.due = started + 10 * (time.monotonic() - started)
        used, total, unit = self.budget.nearest_its_end(self.optimizer.trials)
        self.desc = f"{min(used, total):.4g}/{total:.4g} {unit}"
        self.update(min(used / total, 1) - self.n)
