"""A run is one method on one problem with one seed. It gives a row for each recommendation."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import rhokg
from rhokg.numerics.checks import whole
from riskbench import benchmarks
from riskbench.benchmarks.truth import Point, Row
from riskbench.methods.trial import Clock, Method, Trial
from riskbench.running import store

_SPECIFIED = (
    "problem",
    "seed",
    "initial",
    "budget",
    "every",
    "level",
    "noise",
    "checkpoints",
    "audit",
    "target",
)


@dataclass(frozen=True)
class Run:
    """A `method` on a `problem` with a `seed`: `initial` evaluations, then `budget` more, in rounds of `every`.

    Attributes:
        settings: A `rhokg.Settings` for the paper's methods, and an `rb.Settings` for riskbo's.
        level: The level of the risk measure, in place of the problem's own.
        noise: The standard deviation of the noise, in place of the problem's own.
        varied: Whether the run differs from its profile's plan.
        checkpoints: The numbers of evaluations in all after which to recommend, in place of `every`.
        audit: None; or, to store all that riskbo's result says, the evaluations that confirm it.
        until: A normalised regret. The run ends once a recommendation is as good, and keeps the limits.
        target: The true risk that has that regret.
        task: A user's problem, in place of the named one.
        task_code: A hash of that problem.

    Example:
        >>> riskbench.Run("f6", riskbench.Method("mine", print), 3, 80, 20, 1, None).name
        'runs/f6/mine-03'
    """

    problem: str
    method: Method
    seed: int
    initial: int
    budget: int
    every: int
    settings: Any
    level: float | None = None
    noise: float | None = None
    varied: bool = False
    checkpoints: tuple[int, ...] | None = None
    audit: int | None = None
    until: float | None = None
    target: float | None = None
    task: Any = field(default=None, compare=False)
    task_code: str | None = None

    @property
    def name(self) -> str:
        variation = f"{store.VARIATION}{store.digest(self.specification())}" if self.varied else ""
        return f"runs/{file_name(self.problem)}/{file_name(self.method.name)}-{self.seed:02d}{variation}"

    @property
    def benchmark(self) -> Any:
        return self.task or benchmarks.load(self.problem, self.level, self.noise)

    @property
    def totals(self) -> tuple[int, ...]:
        """The numbers of evaluations after which it recommends."""
        last = self.initial + self.budget
        return self.checkpoints or (*range(self.initial, last, self.every), last)

    def aimed(self, ends: Row) -> "Run":
        """With its `target`, from the problem's reference risks."""
        if self.until is None:
            return self
        return replace(self, target=ends["best"] + self.until * (ends["random"] - ends["best"]))

    def specification(self) -> Row:
        method = self.method
        settings = store.as_stored(self.settings)
        fields = {name: getattr(self, name) for name in _SPECIFIED} | {
            "method": method.name,
            "settings": {
                name: value for name, value in settings.items() if name in (method.reads or settings)
            },
            "code": "-".join(filter(None, [self.task_code, method.code])) or None,
            "data": {} if self.task else benchmarks.source(self.problem),
        }
        return {name: value for name, value in fields.items() if value is not None} | store.revised(
            method.revision
        )

    def __call__(self) -> list[Row]:
        """The clock runs for the method alone, not for F or the scoring."""
        warm_up()
        task = self.benchmark
        clock = Clock()

        def arrived(truth: Row) -> bool:
            is_good = self.target is not None and task.sign * (truth["true_risk"] - self.target) <= 0
            return is_good and truth.get("truly_feasible", True)

        trial = Trial(
            task=task,
            simulate=clock.stopped()(task.simulator(self.seed)),
            seed=self.seed,
            initial=self.initial,
            checkpoints=self.totals,
            step=self.every or 1,
            settings=self.settings,
            clock=clock,
            audit=self.audit,
            arrived=lambda decision: arrived(task.judged(decision)),
        )
        rows = []
        with clock.running(), warnings.catch_warnings():
            if not self.method.code:  # a suite has one set of settings for all its methods
                warnings.filterwarnings("ignore", "The method .* ignores these settings")
            for total, decision, said in self.method.run(trial):
                with clock.stopped():
                    row = {"evaluations": total - self.initial, "seconds": round(clock.seconds, 4)}
                    rows.append(row | task.judged(decision) | said | _as_columns(decision))
                if arrived(rows[-1]):
                    break
        return rows


def file_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)


def seed_list(seeds: int | Sequence[int] | None, default: int = 0) -> list[int]:
    """From a count, a list, or None for the `default` count."""
    if isinstance(seeds, Sequence) and not isinstance(seeds, str):
        return [whole("Each of seeds", seed, 0) for seed in seeds]
    return list(range(default if seeds is None else whole("seeds", seeds, 1)))


def _as_columns(decision: Point) -> Row:
    """A decision never takes the place of one of a run's own columns."""
    return {f"{name}_decision" if name in store.COLUMNS else name: value for name, value in decision.items()}


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that no run is charged for that."""
    settings = rhokg.Settings(raw_points=2, restarts=1, steps=1, inner_raw_points=1, inner_restarts=1)
    rhokg.minimize(
        lambda x, w: x - w, [[0], [1]], [[0], [1]], rhokg.CVaR(0.5), 5, initial=4, settings=settings
    )
