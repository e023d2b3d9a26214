"""The one runner. A run is a method on a problem with a seed, and gives a row for each recommendation."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

from riskbench import benchmarks
from riskbench.benchmarks.task import Row, Task
from riskbench.running import store
from riskbench.running.jobs import revised
from riskbench.running.methods import METHODS, revision_of
from riskbench.running.profiles import BASELINES, SETTINGS_USED
from riskbench.running.trial import Advice, Clock, Trial
from riskbo import Optimizer, Settings
from riskbo.problem.definition import Point
from riskbo.problem.levels import plain

_SPECIFIED = ("problem", "method", "seed", "initial", "budget", "every", "settings", "level", "noise")
_SPECIFIED_IF_GIVEN = ("checkpoints", "audit", "target", "code")


@dataclass(frozen=True)
class Run:
    """`initial` evaluations, then `budget` more, with a recommendation after `every` few.

    Attributes:
        level, noise: replace the problem's own.
        varied: whether it is not as its profile plans it.
        checkpoints: the evaluations in all after which to recommend, in place of `every`.
        audit: as in a `Trial`.
        target: a true risk. The run ends once a recommendation is as good, and keeps the limits.
        task, own: a user's problem and a user's method, in place of those that are named.
        code: a digest of those two.
    """

    problem: str
    method: str
    seed: int
    initial: int
    budget: int
    every: int
    settings: Settings
    level: float | None = None
    noise: float | None = None
    varied: bool = False
    checkpoints: tuple[int, ...] | None = None
    audit: int | None = None
    target: float | None = None
    task: Task | None = field(default=None, compare=False)
    own: Callable[[Trial], Advice] | None = field(default=None, compare=False)
    code: str | None = None

    @property
    def name(self) -> str:
        variation = f"{store.VARIATION}{store.digest(self.specification())}" if self.varied else ""
        return f"runs/{file_name(self.problem)}/{file_name(self.method)}-{self.seed:02d}{variation}"

    def specification(self) -> Row:
        fields = {name: getattr(self, name) for name in (*_SPECIFIED, *_SPECIFIED_IF_GIVEN)}
        settings = self.settings.stored()
        if self.own is None and self.method in BASELINES:
            settings = {name: settings[name] for name in SETTINGS_USED}
        data = {} if self.task else benchmarks.source(self.problem)
        revision = revision_of(self.method if self.own is None else "default")
        given = {name: value for name, value in fields.items() if value is not None}
        return given | {"settings": settings, "data": data} | revised(revision)

    def __call__(self) -> list[Row]:
        """The clock runs for the method alone, not for F or the scoring."""
        warm_up()
        task, clock, rows = self.task or benchmarks.load(self.problem, self.level, self.noise), Clock(), []

        def arrived(truth: Row) -> bool:
            is_good = self.target is not None and task.problem.sign * (truth["true_risk"] - self.target) <= 0
            return is_good and truth.get("truly_feasible", True)

        simulate = clock.excluding(task.simulator(self.seed))
        trial = Trial(
            task, simulate, self.seed, self.initial, self._totals(), self.settings, clock, self.audit,
            lambda decision: arrived(task.judged(decision)),
        )  # fmt: skip
        with clock.running(), warnings.catch_warnings():
            if self.own is None:  # a profile has one set of settings for all its methods
                warnings.filterwarnings("ignore", "The method .* ignores these settings")
            for total, decision, said in (self.own or METHODS[self.method])(trial):
                with clock.stopped():
                    row = {"evaluations": total - self.initial, "seconds": round(clock.seconds, 4)}
                    rows.append(row | task.judged(decision) | said | _as_columns(decision))
                if arrived(rows[-1]):
                    break
        return rows

    def _totals(self) -> tuple[int, ...]:
        last = self.initial + self.budget
        return self.checkpoints or (self.initial, *range(last, self.initial, -self.every)[::-1])


def file_name(name: str) -> str:
    return re.sub(r"[^\w-]", "_", name)


def _as_columns(decision: Point) -> Row:
    """A decision never takes the place of one of a run's own columns."""
    return {
        f"{name}_decision" if name in store.COLUMNS else name: plain(value)
        for name, value in decision.items()
    }


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that no run is charged for that."""
    bench = benchmarks.load("branin")
    optimizer, simulate = Optimizer(bench.problem, initial=4), bench.simulator(0)
    for _ in range(5):
        point = optimizer.ask()
        optimizer.tell(point, simulate(**point))
