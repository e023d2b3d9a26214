"""Ask, tell and recommend."""

import os
import warnings
from typing import Any, overload

import numpy as np
import pandas as pd

from riskbo.acquisition.failures import shunned
from riskbo.acquisition.methods import next_point, propose
from riskbo.acquisition.situation import Situation
from riskbo.problem.definition import Point, Problem
from riskbo.settings import Settings
from riskbo.study import history
from riskbo.study.history import Evaluation
from riskbo.study.journal import Journal
from riskbo.study.ledger import SAME, Ledger
from riskbo.study.plan import DESIGN, PROPOSAL, Options
from riskbo.study.result import Result, best_decision
from riskbo.support.checks import whole
from riskbo.support.threads import one_thread
from riskbo.surrogate.fit import Fitter, Surrogate

__all__ = ["SAME", "Optimizer"]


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
        self._adopt(
            Ledger(problem, options) if path is None else Ledger.open(Journal(path), problem, options)
        )

    @classmethod
    def load(cls, path: str | os.PathLike) -> "Optimizer":
        """Reopen a study as it was. It becomes the study's writer at its first ask or tell."""
        optimizer = cls.__new__(cls)
        optimizer._adopt(Ledger.replay(Journal(path)))
        return optimizer

    @property
    def history(self) -> pd.DataFrame:
        """Every evaluation told: a column for each variable, then "value" and "status"."""
        return history.to_frame(self.problem, self._ledger.evaluations)

    @property
    def pending(self) -> list[Point]:
        """The points asked for and not yet told."""
        return [dict(point) for point in self._ledger.pending]

    def __len__(self) -> int:
        return len(self._ledger.evaluations)

    def __bool__(self) -> bool:
        return True

    @overload
    def ask(self, count: None = None) -> Point: ...
    @overload
    def ask(self, count: int) -> list[Point]: ...
    def ask(self, count: int | None = None) -> Point | list[Point]:
        """The next point to evaluate, or a list of `count` that suit being evaluated side by side."""
        size = 1 if count is None else whole("count", count, 0)
        self._ledger.check_room(len(self._ledger.pending) + size)
        points: list[Point] = []
        for _ in range(size):
            points.append(self._propose(self._ledger.pending + points))
        self._ledger.record({"ask": points})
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
        if self._ledger.find_pending(point) is None:
            raise ValueError(f"The point {point} is not pending. Pass one of optimizer.pending.")
        self._ledger.record({"cancel": point})

    def recommend(self) -> Result:
        """The best decision so far, with its risk and a credible interval."""
        return Result.of(self.problem, self.options, self._fit(), self.history)

    def best_decision(self) -> Point:
        """`recommend().decision`, without the cost of the interval."""
        return best_decision(self.problem, self.options, self._fit(), self.history)

    def close(self) -> None:
        """Let another process write to the study."""
        if self._ledger.journal:
            self._ledger.journal.unlock()

    @one_thread()
    def _propose(self, pending: list[Point]) -> Point:
        problem, options, step = self.problem, self.options, len(self) + len(pending) + self._ledger.cancelled
        failed = np.isnan(self._ledger.losses)
        situation = Situation(
            problem,
            options.settings,
            lambda: self._fit().posterior,
            options.rng(PROPOSAL, step),
            succeeded=self._ledger.inputs[~failed],
            failed=self._ledger.inputs[failed],
            shunned=shunned(self._ledger.inputs, failed),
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
        known = np.isfinite(self._ledger.losses)
        if not known.any():
            cause = f" The last one failed: {self._ledger.evaluations[-1].reason}" if len(self) else ""
            raise ValueError(f"A recommendation needs a successful evaluation. Call tell first.{cause}")
        if self._surrogate is None or len(self._surrogate.posterior.inputs) != known.sum():
            self._surrogate = self._fitter.fit(self._ledger.inputs[known], self._ledger.losses[known])
        return self._surrogate

    def _tell(self, evaluations: list[Evaluation]) -> None:
        self._ledger.check_room(len(evaluations))
        self.problem.to_unit([item.point for item in evaluations])  # refuses what the model cannot take
        self._ledger.record({"tell": [item._asdict() for item in evaluations]})
        reasons = [item.reason for item in evaluations if item.value is None]
        if reasons and not self._warned:
            self._warned = True
            message = (
                f"An evaluation failed ({reasons[0]}). Failures stay in the history; the risk ignores them."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def _adopt(self, ledger: Ledger) -> None:
        self._ledger, self._warned = ledger, False
        self.problem, self.options = ledger.problem, ledger.options
        self._fitter = Fitter(adaptive=self.options.settings.adaptive_model, noise_std=self.problem.noise_std)
        self._surrogate: Surrogate | None = None
