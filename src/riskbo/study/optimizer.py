"""Ask, tell and recommend."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from riskbo.models.outputs import OutputModels
from riskbo.problem.definition import Point, Problem
from riskbo.problem.evaluation import history, reading
from riskbo.problem.evaluation.designs import design_of, with_same_curves
from riskbo.problem.evaluation.record import FORMULA_ERROR, Evaluation
from riskbo.problem.formulas import FormulaError
from riskbo.problem.tables.appending import append_rows, is_blank
from riskbo.problem.tables.table import Table
from riskbo.result.cautions import lacking_model
from riskbo.result.recommendation import best_decision
from riskbo.result.result import Result, is_within
from riskbo.search.options import Options
from riskbo.search.proposal import check_ready, check_served, fitter_for, models_of, propose
from riskbo.search.settings import Settings
from riskbo.study.amending import amended
from riskbo.study.journal import Journal
from riskbo.study.ledger import SAME, Ledger
from riskbo.study.rereading import reread
from riskbo.study.running.command import Command
from riskbo.study.syncing import Changes, Reconciliation
from riskbo.utils.checks import finite, whole
from riskbo.utils.wording import in_brief

__all__ = ["SAME", "Optimizer"]


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an rb.Problem, not {problem!r:.80}.")
    return problem


def _raise_formula_error(told: list[Evaluation], outcome: str) -> None:
    for item in told:
        if item.reason.startswith(FORMULA_ERROR):
            raise FormulaError(f"{item.reason.removeprefix(FORMULA_ERROR)} {outcome}")


class Optimizer:
    """Proposes evaluations, learns from their values, and recommends a decision.

    Args:
        problem: what to solve.
        method: "auto", "rhokg-apx", "rhokg", "ucb-risk", "thompson" or "rho-random"; or a function of a `Search`.
        seed: the same seed and the same answers give the same points.
        initial: the evaluations made before the model is asked. None leaves it to `settings`.
        settings: None is `Settings()`.
        path: a file that records every ask and tell. If it holds a study of this problem, that goes on.
        model: a function from inputs on the unit cube (n x d, decisions first) and losses (n x 1) to a fitted
            BoTorch model, which then stands in for ours in the search and in the answer.

    Example:
        >>> study = rb.Optimizer(problem)
        >>> for point in study.ask(10):
        ...     study.tell(point, simulate(**point))
        >>> len(study.recommend().history)
        10
    """

    problem: Problem
    _known: OutputModels
    _warned: bool
    _best: tuple[Any, Point] | None = None  # the last model to recommend from, and its decision

    def __init__(
        self,
        problem: Problem,
        method: str | Callable[..., Any] = "auto",
        seed: int = 0,
        initial: int | None = None,
        settings: Settings | None = None,
        path: str | os.PathLike | None = None,
        *,
        model: Callable[..., Any] | None = None,
    ) -> None:
        check_problem(problem)
        settings = Settings() if settings is None else settings
        if not isinstance(settings, Settings):
            raise TypeError(
                f"settings must be rb.Settings(...) or rb.Settings.paper(), not {settings!r:.80}."
            )
        options = Options(
            method, seed, settings.initial_size(problem) if initial is None else initial, settings, model
        )
        check_served(problem, options)
        self._adopt(
            Ledger(problem, options) if path is None else Ledger.open(Journal(path), problem, options)
        )

    @classmethod
    def load(
        cls,
        path: str | os.PathLike,
        *,
        method: Callable[..., Any] | None = None,
        model: Callable[..., Any] | None = None,
    ) -> "Optimizer":
        """Reopen the study at `path` as it was. It becomes the study's writer at its first ask or tell.

        `method` and `model` give back the functions that it was made with. Only `ask` needs them.

        >>> rb.Optimizer(problem, path="study.jsonl").tell({"x": 0.2, "w": 1.0}, 0.64)
        >>> len(rb.Optimizer.load("study.jsonl"))
        1
        """
        optimizer, ledger = cls.__new__(cls), Ledger.replay(Journal(path))
        ledger.options = ledger.options.with_functions(method=method, model=model)
        optimizer._adopt(ledger)
        return optimizer

    @property
    def history(self) -> pd.DataFrame:
        """Every evaluation told: a column for each variable, then "value" and "status"."""
        return history.to_frame(self.problem, self._ledger.held)

    @property
    def runs(self) -> pd.DataFrame:
        """For each row of `history`, from 1: its `cost`; and where they are known, its `start` and `duration`."""
        return history.runs_frame(self.problem, self._ledger.held)

    @property
    def pending(self) -> list[Point]:
        """The points asked for and not yet told."""
        return [dict(point) for point in self._ledger.pending]

    @property
    def exhausted(self) -> bool:
        """Whether every point that there is has failed or, if the simulator is exact, is known or pending."""
        points, ledger = self._every_point, self._ledger
        if not len(points):
            return False
        spent = ledger.inputs[[item.value is None for item in ledger.evaluations]]
        if self.problem.noise_std == 0:
            spent = np.vstack([ledger.inputs, self.problem.to_unit(ledger.pending)])
        return bool((cdist(points, spent).min(1, initial=1) < 1e-9).all())

    def __len__(self) -> int:
        return len(self._ledger.held)

    def __bool__(self) -> bool:
        return True

    @overload
    def ask(self, count: None = None, *, given: Any = None) -> Point: ...
    @overload
    def ask(self, count: int, *, given: Any = None) -> list[Point]: ...
    def ask(self, count: int | None = None, *, given: Any = None) -> Point | list[Point]:
        """The next point to evaluate, or a list of `count` that suit being evaluated side by side.

        Observed variables are left out, except those whose values are known beforehand and `given`.

        >>> list(rb.Optimizer(problem).ask())
        ['x', 'w']
        """
        given = design_of(self.problem).check_given(given)
        check_ready(self.options)
        size = 1 if count is None else whole("count", count, 0)
        self._ledger.check_room(len(self._ledger.pending) + size)
        if size and self.exhausted:
            warnings.warn(
                "Every point has been evaluated, so this one repeats.", RuntimeWarning, stacklevel=2
            )
        points: list[Point] = []
        for _ in range(size):
            points.append(self._propose(self._ledger.pending + points, given))
        self._ledger.record({"ask": points})
        return dict(points[0]) if count is None else [dict(point) for point in points]

    def tell(
        self, point: Any, value: Any, *, reason: str = "", timing: Mapping[str, float] | None = None
    ) -> None:
        """Record the `value` at any `point`: a number or `Measured`, or a dict of them if the objective has a name.

        None, NaN, an infinity or an exception records a failure, for which a `reason` may be given. `timing` is
        for `runs`: when the run `started`, as `time.time()` gives it, and how many `seconds` it took.

        >>> rb.Optimizer(problem).tell({"x": 0.2, "w": 1.0}, 0.64)
        """
        self.problem.compiled.check_callable()
        timing = {key: finite(f"timing[{key!r}]", number) for key, number in dict(timing or {}).items()}
        if unknown := timing.keys() - {"started", "seconds", "elapsed"}:
            raise ValueError(f"timing takes 'started' and 'seconds', not {unknown.pop()!r}.")
        item = self._ledger.derived(design_of(self.problem).told(point, value, str(reason)))
        told = with_same_curves(self.problem, [item._replace(timing=timing)], self._ledger.evaluations)
        self._tell(told)
        _raise_formula_error(told, "The evaluation is kept, with its outputs.")

    def tell_table(self, table: Any) -> None:
        """Record a `table`, a DataFrame or a CSV file with a column for each variable and "value": all of it or none.

        >>> rb.Optimizer(problem).tell_table(result.history)
        """
        self.problem.compiled.check_callable()
        ledger = self._ledger
        rows = reading.finished_rows(self.problem, table, ledger.names)
        told = with_same_curves(
            self.problem, [row.derived(ledger.derived) for row in rows], ledger.evaluations
        )
        _raise_formula_error(told, "Nothing of the table is kept.")
        self._tell(told)

    def sync(self, path: str | os.PathLike, *, plan: int = 0) -> Changes:
        """Make the study agree with the CSV or xlsx log at `path`, however often, and return what has changed.

        The rows with no result are the log's plan, and are pending. A row that has gone is reported, and its
        evaluation stays. With `plan`, rows are added to the log until that many are planned.

        >>> rb.Optimizer(problem).sync("log.csv", plan=3)
        Changes(added=0, corrected=0, planned=3, gone=[])
        """
        ledger, path, plan = self._ledger, Path(path).expanduser(), whole("plan", plan, 0)
        self.problem.compiled.check_callable()
        table = None if plan and is_blank(path) else Table.of(path, reading.expected_headers(self.problem))
        found = Reconciliation(ledger, table, self._name_of(path))
        changed = [item for item, old in zip(found.revised, ledger.held) if item.told != old.told]
        kept = [item for item, old in zip(found.revised, ledger.held) if item.told == old.told]
        _raise_formula_error(
            with_same_curves(self.problem, changed + found.new, kept), "Nothing of the log is kept."
        )
        ledger.check_room(len(found.new) + len(found.plan))
        if found.revised != ledger.held:
            ledger.replace(self.problem, ledger.amendments, found.revised, ledger.pending)
            self._adopt(ledger)
        if found.new:
            self._tell(found.new)
        ledger.plan(found.log, found.names, found.planned_rows, found.plan)
        if gone := found.changes.gone:
            message = f"{len(gone)} rows have gone from {path}, such as {in_brief(gone[0])}."
            warnings.warn(f"{message} Their evaluations stay in the study.", stacklevel=2)
        if plan > len(found.plan):
            self._extend_plan(path, found, plan - len(found.plan))
        return replace(found.changes, planned=max(plan, len(found.plan)))

    def amend(self, problem: Problem, fill: Any = None) -> None:
        """Go on with a changed problem. An evaluation that it cannot use stays in the history, as "unused".

        `fill` gives the value that a new variable had in the evaluations so far, or that a removed one has from now on.

        >>> rb.Optimizer(problem).amend(rb.Problem({"x": (0, 2)}, problem.environment, problem.risk))
        """
        check_served(check_problem(problem), self.options)
        problem.compiled.check_callable()
        ledger = self._ledger
        ledger.replace(
            problem, *amended(self.problem, problem, ledger.amendments, ledger.held, ledger.pending, fill)
        )
        self._adopt(ledger)

    def reread(self, command: Command) -> None:
        """Read every evaluation's outputs again from the folders that a `command` has kept. Nothing runs.

        >>> rb.Optimizer(problem).reread(rb.Command(["solver"], {"loss": {"pattern": "loss = (.*)"}}))
        """
        self.problem.compiled.check_callable()
        ledger = self._ledger
        ledger.replace(self.problem, ledger.amendments, reread(ledger, command), ledger.pending)
        self._adopt(ledger)

    def cancel(self, point: Any) -> None:
        """Give up a pending point without calling it a failure.

        >>> (study := rb.Optimizer(problem)).cancel(study.ask())
        """
        point = self.problem.check_point(point, asked=True)
        if self._ledger.find_pending(point) is None:
            raise ValueError(f"The point {point} is not pending. Pass one of optimizer.pending.")
        self._ledger.record({"cancel": point})

    def recommend(self) -> Result:
        """The best decision so far, with its risk and a credible interval."""
        surrogate = self._surrogate()
        return Result(
            self._decision(surrogate), surrogate, self.options, list(self._ledger.evaluations), self.runs
        )

    def best_decision(self) -> Point:
        """`recommend().decision`, without the cost of the interval."""
        return self._decision(self._surrogate())

    def is_within(self, tolerance: float) -> bool:
        """Whether the recommendation has been tried and is feasible, with a regret under `tolerance`."""
        return is_within(self.recommend(), tolerance)

    def close(self) -> None:
        """Let another process write to the study."""
        if self._ledger.journal:
            self._ledger.journal.unlock()

    def _name_of(self, log: Path) -> str:
        """Its path from the study's folder, so that the two can be moved together."""
        with suppress(ValueError):  # they may be on two drives
            if self._ledger.journal:
                return Path(os.path.relpath(log.resolve(), self._ledger.journal.path.parent)).as_posix()
        return log.resolve().as_posix()

    def _extend_plan(self, path: Path, found: Reconciliation, more: int) -> None:
        """Points may be pending and in no log, as when the last attempt could not write."""
        ledger, planned = self._ledger, self._ledger.planned_in(self._ledger.plans)
        points = [point for place, point in enumerate(ledger.pending) if place not in planned][:more]
        points += self.ask(more - len(points))
        append_rows(path, points, [*self.problem.names, *reading.result_columns(self.problem).values()])
        ledger.plan(found.log, {found.log}, found.planned_rows + points, found.plan + points)

    def _ask_within(self, cost: float) -> Point | None:
        """The next point, unless it costs more. Then nothing is recorded, and a resumed study asks for it again."""
        design = design_of(self.problem)
        if cost >= design.greatest_cost:
            return self.ask()
        if design.cost(point := self._propose(self.pending, {})) > cost:
            return None
        self._ledger.record({"ask": [point]})
        return dict(point)

    def _propose(self, pending: list[Point], given: Point) -> Point:
        told = self._ledger.evaluations
        step = len(told) + len(pending) + self._ledger.cancelled
        return propose(self._models(), self.options, told, pending, step, given)

    def _models(self) -> OutputModels:
        self.problem.compiled.check_callable()
        if len(self._known.data.inputs) != len(self._ledger.inputs):
            self._known = models_of(self.problem, self._ledger.evaluations, self._known.fitter)
        return self._known

    def _surrogate(self) -> Any:
        """The model that the settings ask for."""
        models = self._models()
        if not models.data.succeeded.any():
            cause = (
                f" The last one failed: {self._ledger.evaluations[-1].reason}"
                if self._ledger.evaluations
                else ""
            )
            raise ValueError(f"A recommendation needs a successful evaluation. Call tell first.{cause}")
        for message in lacking_model(self.options):
            warnings.warn(message, stacklevel=3)
        return models

    def _decision(self, surrogate: Any) -> Point:
        if self._best is None or self._best[0] is not surrogate:
            self._best = surrogate, best_decision(surrogate, self.options)
        return dict(self._best[1])

    def _tell(self, evaluations: list[Evaluation]) -> None:
        unasked = [
            item.point
            for item in evaluations
            if not item.unused and (not self.pending or self._ledger.find_pending(item.point) is None)
        ]
        self._ledger.tell(evaluations)
        for message in history.implausible(self.problem, unasked):
            warnings.warn(message, stacklevel=3)
        reasons = [item.reason for item in evaluations if item.value is None and not item.unused]
        reasons = [reason for reason in reasons if not reason.startswith(FORMULA_ERROR)]
        if reasons and not self._warned:
            self._warned = True
            message = (
                f"An evaluation failed ({reasons[0]}). Failures stay in the history; the risk ignores them."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def _adopt(self, ledger: Ledger) -> None:
        self._ledger, self._warned = ledger, False
        self.problem, self.options = ledger.problem, ledger.options
        self._every_point = self.problem.every_point()
        self._known = models_of(self.problem, [], fitter_for(self.problem, self.options))
