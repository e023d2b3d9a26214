"""Ask, tell and recommend."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, overload

import pandas as pd
from scipy.spatial.distance import cdist

from riskbo.models.outputs import OutputModels
from riskbo.problem.calls import cost
from riskbo.problem.definition import Point, Problem
from riskbo.problem.formulas import FormulaError
from riskbo.problem.history import runs_frame, to_frame
from riskbo.problem.returned import as_told
from riskbo.problem.tables.appending import is_blank
from riskbo.problem.trial import Status, Trial
from riskbo.result.cautions import lacking_model
from riskbo.result.recommendation import best_decision
from riskbo.result.result import Result, is_within
from riskbo.search.options import Options
from riskbo.search.proposal import check_ready, check_served, fitter_for, models_of, propose
from riskbo.search.settings import Settings
from riskbo.study import storage
from riskbo.study.amending import amended
from riskbo.study.identity import find_pending
from riskbo.study.journal import Journal
from riskbo.study.plausibility import implausible
from riskbo.study.rereading import reread
from riskbo.study.rows import check_columns, derive_row, read_rows, table_of
from riskbo.study.running.command import Command
from riskbo.study.state import Study
from riskbo.study.syncing import Changes, synced, write_plan
from riskbo.utils.checks import finite, whole
from riskbo.utils.wording import in_brief

OUTAGE = (
    "Several evaluations failed in a row, and none showed that the simulator works. So it is taken to have been down. "
    "Those failures stay in the history, but they do not use up the budget, and their points may be tried again."
)
_every_point = lru_cache(1)(Problem.every_point)


def check_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an rb.Problem, not {problem!r:.80}.")
    return problem


class Optimizer:
    """Proposes evaluations, learns from their values, and recommends a decision.

    With a `path`, every ask and tell is on disk before it returns. The writer holds a lock on `<path>.lock`, an empty
    file that is safe to leave. A copy of an optimizer, or a pickled one, is detached from the file. A file that holds
    another problem is refused, so use `load` and `amend` to change the problem. To remove an evaluation, start a new
    study and give `tell_table` the rest of the old `history`.

    Args:
        problem: what to solve.
        method: "auto", "rhokg-apx", "rhokg", "ucb-risk", "thompson" or "rho-random"; or a function of a `Search`.
        seed: the same seed and the same answers give the same points.
        initial: the evaluations made before the model is asked. None leaves it to `settings`, whose default is half
            the number of decisions plus 4, and at least 8.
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

    _has_warned = False  # of a failed evaluation
    _fitted: tuple[list[Trial], OutputModels] | None = None  # the last models, and the trials behind them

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
        initial = settings.initial_size(problem) if initial is None else initial
        options = Options(method, seed, initial, settings, model)
        check_served(problem, options)
        if path is None:
            self._storage = storage.Storage(Study(problem, options))
        else:
            self._storage = storage.begin_or_resume(Journal(path), problem, options)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike,
        *,
        method: Callable[..., Any] | None = None,
        model: Callable[..., Any] | None = None,
    ) -> "Optimizer":
        """Reopen a study as it was. The optimizer becomes the study's writer at its first ask or tell.

        Args:
            path: the study's file.
            method: the function that the study was made with as its method, if any. Only `ask` needs it.
            model: the function that the study was made with as its model, if any. Only `ask` needs it.

        >>> rb.Optimizer(problem, path="study.jsonl").tell({"x": 0.2, "w": 1.0}, 0.64)
        >>> len(rb.Optimizer.load("study.jsonl"))
        1
        """
        journal = Journal(path)
        study = storage.load(journal)
        options = study.options.with_functions(method=method, model=model)
        optimizer = cls.__new__(cls)
        optimizer._storage = storage.Storage(replace(study, options=options), journal)
        return optimizer

    @property
    def problem(self) -> Problem:
        """What is being solved, after any amendments."""
        return self._study.problem

    @property
    def options(self) -> Options:
        """The study's `method`, `seed`, `initial`, `settings` and `model`."""
        return self._study.options

    @property
    def trials(self) -> list[Trial]:
        """The record behind each row of `history`."""
        return list(self._study.finished)

    @property
    def history(self) -> pd.DataFrame:
        """Every evaluation told: a column for each variable, the objective as "value", other outputs, and "status".

        Standard errors are in columns such as "value_sem", and "reason" appears once an evaluation has failed.
        """
        return to_frame(self.problem, self.trials)

    @property
    def runs(self) -> pd.DataFrame:
        """For each row of `history`, from 1: its `cost`; and where they are known, its `start` and `duration`."""
        return runs_frame(self.problem, self.trials)

    @property
    def pending(self) -> list[Point]:
        """The points asked for and not yet told."""
        return [dict(trial.point) for trial in self._study.pending]

    @property
    def exhausted(self) -> bool:
        """Whether every point that there is has failed or, if the simulator is exact, is known or pending."""
        study = self._study
        points = _every_point(study.problem)
        if not len(points):
            return False
        if study.problem.noise_std == 0:
            spent = study.used + study.pending
        else:
            spent = [trial for trial in study.used if trial.value is None]
        distances = cdist(points, study.problem.to_unit([trial.point for trial in spent]))
        return bool(distances.min(1, initial=1).max() < 1e-9)

    def __len__(self) -> int:
        return len(self._study.finished)

    def __bool__(self) -> bool:
        return True

    @overload
    def ask(self, count: None = None, *, given: Any = None) -> Point: ...
    @overload
    def ask(self, count: int, *, given: Any = None) -> list[Point]: ...
    def ask(self, count: int | None = None, *, given: Any = None) -> Point | list[Point]:
        """The next point to evaluate, or a list of points that suit being evaluated side by side.

        After four failures in a row, it is a point that has worked, which shows whether the simulator is down.
        Tell that point with exactly the numbers that it was given.

        Args:
            count: the length of that list. None gives one point, and no list.
            given: the values of observed variables that are known beforehand. The point leaves out the others.

        >>> list(rb.Optimizer(problem).ask())
        ['x', 'w']
        """
        known = {}
        for name, value in dict(given or {}).items():
            if name not in self.problem.observed:
                raise ValueError(
                    f"given names {name!r}, but the observed variables are {[*self.problem.observed]}."
                )
            known[name] = self.problem.check_value(name, value)
        size = 1 if count is None else whole("count", count, 0)
        self._study.check_room(len(self.pending) + size)
        if size and self.exhausted:
            warnings.warn(
                "Every point has been evaluated, so this one repeats.", RuntimeWarning, stacklevel=2
            )
        points = self._ask(size, known)
        return points[0] if count is None else points

    def tell(
        self, point: Any, value: Any, *, reason: str = "", timing: Mapping[str, float] | None = None
    ) -> None:
        """Record an evaluation.

        Args:
            point: a value for each variable. It need not have been asked for, nor lie inside the bounds.
            value: a number or `Measured`, or a dict of them if the objective has a name. None, NaN, an infinity or
                an exception records a failure.
            reason: why the evaluation failed, if it did.
            timing: for `runs`, when the run `started`, as `time.time()` gives it, and how many `seconds` it took.

        >>> rb.Optimizer(problem).tell({"x": 0.2, "w": 1.0}, 0.64)
        """
        study = self._runnable()
        study.check_room(1)
        timing = {key: finite(f"timing[{key!r}]", number) for key, number in dict(timing or {}).items()}
        if unknown := timing.keys() - {"started", "seconds", "elapsed"}:
            raise ValueError(f"timing takes 'started' and 'seconds', not {unknown.pop()!r}.")
        trial = study.derive(replace(as_told(study.problem, point, value, str(reason)), timing=timing))
        self._record(study.tell(trial))
        if trial.status is Status.MISMATCH:
            raise FormulaError(f"{trial.reason} The evaluation is kept, with its outputs.")

    def tell_table(self, table: Any) -> None:
        """Record a `table`, a DataFrame or a CSV file with a column for each variable and "value": all of it or none.

        If the problem names its objective, the table needs a column for each output that the problem uses. Further
        columns are kept as outputs. A row with no result is a failure.

        >>> rb.Optimizer(problem).tell_table(result.history)
        """
        study = self._runnable()
        table = table_of(study.problem, table)
        check_columns(study, table)
        rows = {place: row for place, row in read_rows(study, table, is_log=False).items() if row.is_finished}
        study.check_room(len(rows))
        for place, row in rows.items():
            study = study.tell(derive_row(study, place, row))
        self._record(study)

    def sync(self, path: str | os.PathLike, *, plan: int = 0) -> Changes:
        """Make the study agree with a log of experiments, however often, and return what has changed.

        The rows with no result are the log's plan, and are pending. A row that has gone is reported, and its
        evaluation stays. A row that lacks one needed output is a failure, whose other outputs are still used. The
        column "status" takes words such as "failed", "crashed", "excluded" and "skipped", and an unknown word raises
        an error that lists them all. Saving computed numbers with fewer digits is no correction, as long as three
        digits or three decimals remain.

        **Which row is which evaluation.** The order of the rows does not matter. A row that equals an evaluation is
        that evaluation. Any other row corrects the evaluation of this log that has the same cell in the column "run".
        Without that column, it corrects the one that has the same variables, or the same results and all variables but
        one. If there is none, the row is new. A row that could be either of two evaluations is refused, and nothing
        changes. To get run numbers in a log of your own, add an empty column "run".

        **Which file is which log.** A log is known by its path from the study's folder. A file at another path is the
        same log if it has most of that log's rows, or if most of its own rows, and at least three, are that log's. So
        a log may be moved or copied.

        **Writing.** Planned rows are appended in the file's own columns, encoding, separator and decimal mark, and
        nothing else in it changes. Text that a spreadsheet would run as a formula gets a leading apostrophe. A
        workbook's plan file is replaced by the next plan, unless you have written results into it.

        Args:
            path: the log, a CSV or xlsx file.
            plan: rows are added to the log until this many are planned. A workbook is never written to: the rows
                for `log.xlsx` go to `log.plan.csv`.

        >>> rb.Optimizer(problem).sync("log.csv", plan=3)
        Changes(added=0, corrected=0, planned=3, gone=[])
        """
        path = Path(path).expanduser()
        plan = whole("plan", plan, 0)
        log = path.resolve()
        if journal := self._storage.journal:  # so that the study and its log can be moved together
            with suppress(ValueError):  # they may be on two drives
                log = Path(os.path.relpath(log, journal.path.parent))
        table = None if plan and is_blank(path) else table_of(self.problem, path)
        study, changes = synced(self._runnable(), table, log.as_posix())
        self._record(study)
        if changes.gone:
            message = f"{len(changes.gone)} rows have gone from {path}, such as {in_brief(changes.gone[0])}."
            warnings.warn(f"{message} Their evaluations stay in the study.", stacklevel=2)
        if (more := plan - changes.planned) > 0:
            if table:
                check_columns(study, table)
            unwritten = sum(not trial.log for trial in study.pending)
            self.ask(max(more - unwritten, 0))
            self._record(write_plan(self._study, more, path, log.as_posix()))
            changes.planned = plan
        return changes

    def amend(self, problem: Problem, fill: Any = None) -> None:
        """Go on with a changed problem. An evaluation that it cannot use stays in the history, as "unused".

        Formulas are computed again from the stored outputs. If a new formula has the name of an output, the history
        shows that output as `<name>_output`. A crash leaves either the old study or the new one.

        Args:
            problem: the new problem.
            fill: by name, the value that a new variable had in the evaluations so far, or that a removed one has
                from now on.

        >>> rb.Optimizer(problem).amend(rb.Problem({"x": (0, 2)}, problem.environment, problem.risk))
        """
        check_served(check_problem(problem), self.options)
        problem.compiled.check_callable()
        self._record(amended(self._study, problem, fill))

    def reread(self, command: Command) -> None:
        """Read every evaluation's outputs again from the folders that a `command` has kept. Nothing runs.

        >>> rb.Optimizer(problem).reread(rb.Command(["solver"], {"loss": {"pattern": "loss = (.*)"}}))
        """
        self._record(reread(self._runnable(), command))

    def cancel(self, point: Any) -> None:
        """Give up a pending point without calling it a failure.

        >>> (study := rb.Optimizer(problem)).cancel(study.ask())
        """
        point = self.problem.check_point(point, asked=True)
        trial = find_pending(self.problem, self._study.pending, point)
        if trial is None:
            raise ValueError(f"The point {point} is not pending. Pass one of optimizer.pending.")
        self._record(self._study.cancel(trial))

    def recommend(self) -> Result:
        """The best decision so far, with its risk and a credible interval."""
        trials = [trial for trial in self.trials if trial.status.shown is not Status.UNUSED]
        return Result(self.best_decision(), self._models(), self.options, trials, self.runs)

    def best_decision(self) -> Point:
        """`recommend().decision`, without the cost of the interval."""
        models = self._models()
        if not self._study.successes:
            cause = f" The last one failed: {self.trials[-1].reason}" if self.trials else ""
            raise ValueError(f"A recommendation needs a successful evaluation. Call tell first.{cause}")
        for message in lacking_model(self.options):
            warnings.warn(message, stacklevel=2)
        return best_decision(models, self.options)

    def is_within(self, tolerance: float) -> bool:
        """Whether the recommendation has been tried and is feasible, with a regret under `tolerance`."""
        return is_within(self.recommend(), tolerance)

    def close(self) -> None:
        """Let another process write to the study."""
        if self._storage.journal:
            self._storage.journal.unlock()

    @property
    def _study(self) -> Study:
        return self._storage.study

    def _runnable(self) -> Study:
        """The study, unless it was opened without the functions that are its formulas."""
        self.problem.compiled.check_callable()
        return self._study

    def _record(self, study: Study) -> None:
        """Commit a change, and warn of what looks wrong in the evaluations that it adds."""
        before = self._study
        self._storage.commit(study)
        added = [trial for trial in study.finished[len(before.finished) :] if trial.is_used]
        # Points that were asked for are known to be plausible, unless a log has changed them.
        if typed := [trial.point for trial in added if trial.log or trial.number not in before.trials]:
            for message in implausible(study.problem, typed):
                warnings.warn(message, stacklevel=3)
        reasons = [trial.reason for trial in added if trial.value is None]
        if reasons and not self._has_warned:
            self._has_warned = True
            message = (
                f"An evaluation failed ({reasons[0]}). It stays in the history, and the risk ignores it."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        was_in_outage = before.outages and before.is_down
        if study.outages - before.outages and not was_in_outage:
            warnings.warn(OUTAGE, RuntimeWarning, stacklevel=3)

    def _ask(
        self, count: int, given: Point, max_cost: float = math.inf, *, elsewhere: bool = False
    ) -> list[Point]:
        """A point that costs over `max_cost` is not recorded, so a resumed study asks for it again."""
        check_ready(self.options)
        study = self._study
        points = []
        for _ in range(count):
            pending = [trial.point for trial in study.pending]
            point = study.streaks.to_repeat() or propose(
                self._models(), self.options, study.used, pending, study.step, given, elsewhere=elsewhere
            )
            trial = study.derive(Trial(point | given, reported=Status.PENDING))
            if cost(study.problem, trial.point) <= max_cost:
                study = study.put(trial)
                points.append(dict(trial.point))
        self._record(study)
        return points

    def _models(self) -> OutputModels:
        """Their fitter is kept for as long as the problem is, since it remembers which structure fits."""
        study = self._runnable()
        known, models = self._fitted or ([], None)
        if models is None or models.data.problem is not study.problem:
            models = models_of(study.problem, study.used, fitter_for(study.problem, self.options))
        elif known != study.used:
            models = models_of(study.problem, study.used, models.fitter)
        self._fitted = study.used, models
        return models
