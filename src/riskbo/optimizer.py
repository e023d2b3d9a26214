"""Ask, tell and recommend."""

import os
import warnings
from dataclasses import asdict
from typing import Any, overload

import numpy as np
import pandas as pd

from riskbo import history
from riskbo.acquisition.methods import next_point, propose
from riskbo.acquisition.situation import Situation
from riskbo.checks import MAX_OBSERVATIONS, whole
from riskbo.description import describe, differences, rebuild
from riskbo.failures import shunned
from riskbo.history import Evaluation
from riskbo.journal import Journal, Record
from riskbo.options import DESIGN, PROPOSAL, Options
from riskbo.problem import Point, Problem
from riskbo.result import Result, best_decision
from riskbo.settings import Settings
from riskbo.surrogate.fit import Fitter, Surrogate
from riskbo.threads import one_thread

SAME = 2e-3  # a told point this near a pending one, on the unit cube, is that point after rounding


class Optimizer:
    """Proposes evaluations, learns from their values, and recommends a decision.

    Args:
        problem: what to solve.
        method: "rhokg-apx", "rhokg", "ucb-risk", "thompson" or "rho-random".
        seed: the same seed and the same answers give the same points.
        initial: the evaluations made before the model is asked. None leaves it to `settings`.
        settings: None is `Settings()`.
        path: a file that records every ask and tell. If it holds a study of this problem, that goes on.
    """

    _evaluations: list[Evaluation]
    _inputs: np.ndarray  # the same evaluations on the unit cube
    _losses: np.ndarray  # NaN for a failure
    _pending: list[Point]
    _journal: Journal | None
    _surrogate: Surrogate | None
    _warned: bool

    def __init__(
        self,
        problem: Problem,
        method: str = "rhokg-apx",
        seed: int = 0,
        initial: int | None = None,
        settings: Settings | None = None,
        path: str | os.PathLike | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"problem must be an rb.Problem, not {problem!r:.80}.")
        settings = Settings() if settings is None else settings
        if not isinstance(settings, Settings):
            raise TypeError(
                f"settings must be rb.Settings(...) or rb.Settings.paper(), not {settings!r:.80}."
            )
        options = Options(
            method, seed, settings.initial_size(problem) if initial is None else initial, settings
        )
        self._begin(problem, options)
        if path is not None:
            self._open(Journal(path), problem, options)

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Optimizer":
        """Reopen a study as it was. It becomes the study's writer at its first ask or tell."""
        optimizer = cls.__new__(cls)
        optimizer._replay(Journal(path))
        return optimizer

    @property
    def history(self) -> pd.DataFrame:
        """Every evaluation told: a column for each variable, then "value" and "status"."""
        return history.to_frame(self.problem, self._evaluations)

    @property
    def pending(self) -> list[Point]:
        """The points asked for and not yet told."""
        return [dict(point) for point in self._pending]

    def __len__(self) -> int:
        return len(self._evaluations)

    def __bool__(self) -> bool:
        return True

    @overload
    def ask(self, count: None = None) -> Point: ...
    @overload
    def ask(self, count: int) -> list[Point]: ...
    def ask(self, count: int | None = None) -> Point | list[Point]:
        """The next point to evaluate, or a list of `count` that suit being evaluated side by side."""
        size = 1 if count is None else whole("count", count, 0)
        self._check_room(len(self._pending) + size)
        points: list[Point] = []
        for _ in range(size):
            points.append(self._propose(self._pending + points))
        self._record({"ask": points})
        return dict(points[0]) if count is None else [dict(point) for point in points]

    def tell(self, point: Any, value: Any, *, reason: str = "") -> None:
        """Record the value at any point. None, NaN, an infinity or an exception records a failure."""
        self._tell([history.evaluation(self.problem, point, value, str(reason))])

    def tell_table(self, table: Any) -> None:
        """Record a DataFrame or a CSV file, with a column for each variable and "value": all of it or none."""
        self._tell(history.read_evaluations(self.problem, table))

    def cancel(self, point: Any) -> None:
        """Give up a pending point without calling it a failure."""
        point = self.problem.check_point(point)
        if self._find_pending(point) is None:
            raise ValueError(f"The point {point} is not pending. Pass one of optimizer.pending.")
        self._record({"cancel": point})

    def recommend(self) -> Result:
        """The best decision so far, with its risk and a credible interval."""
        return Result.of(self.problem, self.options, self._fit(), self.history)

    def best_decision(self) -> Point:
        """`recommend().decision`, without the cost of the interval."""
        return best_decision(self.problem, self.options, self._fit(), self.history)

    def close(self) -> None:
        """Let another process write to the study."""
        if self._journal:
            self._journal.unlock()

    @one_thread()
    def _propose(self, pending: list[Point]) -> Point:
        problem, options, step = self.problem, self.options, len(self) + len(pending) + self._cancelled
        failed = np.isnan(self._losses)
        situation = Situation(
            problem,
            options.settings,
            lambda: self._fit().posterior,
            options.rng(PROPOSAL, step),
            succeeded=self._inputs[~failed],
            failed=self._inputs[failed],
            shunned=shunned(self._inputs, failed),
            pending=problem.to_unit(pending),
        )
        if step < options.initial:
            design = problem.sample(options.initial, options.rng(DESIGN), even=options.settings.even_design)
            candidates = design[step : step + 1]
        else:
            candidates = propose(options.method if (~failed).sum() > 1 else "rho-random", situation)
        return problem.from_unit(next_point(candidates, situation))

    @one_thread()
    def _fit(self) -> Surrogate:
        known = np.isfinite(self._losses)
        if not known.any():
            cause = f" The last one failed: {self._evaluations[-1].reason}" if len(self) else ""
            raise ValueError(f"A recommendation needs a successful evaluation. Call tell first.{cause}")
        if self._surrogate is None or len(self._surrogate.posterior.inputs) != known.sum():
            self._surrogate = self._fitter.fit(self._inputs[known], self._losses[known])
        return self._surrogate

    def _tell(self, evaluations: list[Evaluation]) -> None:
        self._check_room(len(evaluations))
        self.problem.to_unit([item.point for item in evaluations])  # refuses what the model cannot take
        self._record({"tell": [item._asdict() for item in evaluations]})
        reasons = [item.reason for item in evaluations if item.value is None]
        if reasons and not self._warned:
            self._warned = True
            message = (
                f"An evaluation failed ({reasons[0]}). Failures stay in the history; the risk ignores them."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def _check_room(self, more: int) -> None:
        if len(self) + more > MAX_OBSERVATIONS:
            raise ValueError(
                f"That would make {len(self) + more:,} observations, over the limit of {MAX_OBSERVATIONS:,}. "
                "Start a new study from the most useful ones."
            )

    def _find_pending(self, point: Point) -> int | None:
        distances = np.abs(self.problem.to_unit(self._pending) - self.problem.to_unit([point])).max(1)
        return int(distances.argmin()) if distances.min(initial=np.inf) < SAME else None

    # Every change of state is a record: written first, then applied. Reopening applies them again.

    def _record(self, record: Record) -> None:
        if self._journal:
            self._journal.append(record)
        self._apply(record)

    def _apply(self, record: Record) -> None:
        ((kind, content),) = record.items()
        if kind == "ask":
            self._pending += [self.problem.check_point(point) for point in content]
        elif kind == "tell":
            told = [history.evaluation(self.problem, **item) for item in content]
            for item in told:
                self._settle(item.point)
            self._evaluations += told
            self._inputs = np.vstack([self._inputs, self.problem.to_unit([item.point for item in told])])
            self._losses = np.append(
                self._losses, self.problem.sign * np.array([i.value for i in told], float)
            )
        elif kind == "cancel":
            self._settle(content)
            self._cancelled += 1
        elif kind == "options":
            self._configure(_options(content))
        else:
            raise KeyError(kind)

    def _settle(self, point: Point) -> None:
        if self._pending and (place := self._find_pending(point)) is not None:
            del self._pending[place]

    def _begin(self, problem: Problem, options: Options) -> None:
        self.problem, self._cancelled, self._warned = problem, 0, False
        self._evaluations, self._pending, self._journal = [], [], None
        self._inputs, self._losses = np.empty((0, problem.dimension)), np.empty(0)
        self._configure(options)

    def _configure(self, options: Options) -> None:
        self.options = options
        self._fitter = Fitter(adaptive=options.settings.adaptive_model, noise_std=self.problem.noise_std)
        self._surrogate = None

    def _open(self, journal: Journal, problem: Problem, options: Options) -> None:
        journal.lock()
        try:
            if journal.is_empty():
                journal.create({"problem": describe(problem), "options": asdict(options)})
                self._journal = journal
                return
            self._replay(journal)
            if changed := differences(self.problem, problem):
                raise ValueError(
                    f"The study {journal.path} is for another problem: it differs in {' and '.join(changed)}. "
                    "Use a new path, and carry evaluations over with tell_table(Optimizer.load(old).history)."
                )
            if options != self.options:
                self._record({"options": asdict(options)})
        except BaseException:
            journal.unlock()
            raise

    def _replay(self, journal: Journal) -> None:
        header, *records = journal.read()
        try:
            self._begin(rebuild(header["problem"]), _options(header["options"]))
            for record in records:
                self._apply(record)
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise ValueError(
                f"The study {journal.path} is damaged ({error!r}). Restore it from a backup."
            ) from None
        self._journal = journal


def _options(stored: Record) -> Options:
    return Options(stored["method"], stored["seed"], stored["initial"], Settings(**stored["settings"]))
