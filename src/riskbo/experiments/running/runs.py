"""One optimisation run: what defines it, and how it is carried out and scored."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

from riskbo import benchmarks
from riskbo.experiments.running import store
from riskbo.experiments.running.baselines import BASELINES, KG_FANTASIES, SETTINGS_USED, Baseline
from riskbo.experiments.running.jobs import revised
from riskbo.experiments.running.profiles import BUDGETS, EXTENDED, Profile
from riskbo.problem.definition import Point
from riskbo.settings import Settings
from riskbo.study.optimizer import Optimizer
from riskbo.support.checks import whole

PAPER_METHODS = ("rhokg", "rhokg-apx", "rho-random", *BASELINES)
NEW_METHODS = ("default", "ucb-risk", "thompson")
# With the inner problems solved at every step.
NESTED = {"rhokg-nested": "rhokg", "rhokg-apx-nested": "rhokg-apx"}
NESTED_BUDGET, NESTED_SEEDS = 30, 5
# The first is rhoKG-apx with w drawn at random, and the second our default, four points at a time.
VARIANTS = ("random-w", "batch-of-4", *NESTED)
CHEAP = ("rho-random", "ei", "ucb", "random")
# Raise a method's revision when its behaviour changes, and its stored runs are made again. A test sees to that.
REVISIONS = dict.fromkeys((*PAPER_METHODS, *NEW_METHODS, *VARIANTS), 2) | dict.fromkeys(
    ("rhokg-apx", "rho-random", "random-w", "rhokg-apx-nested"), 1
)
REVISIONS |= dict.fromkeys((*NEW_METHODS, "batch-of-4"), 3)
TIMED_PROBLEMS, TIMED_SEEDS = ("branin-williams-cvar", "f6"), 3  # the paper's supplement times these two
Row = dict[str, Any]


@dataclass(frozen=True)
class Run:
    """`initial` evaluations, then `budget` more, with a recommendation after `every` few.

    `level` and `noise` replace the problem's own. A run is `varied` if it is not as its profile plans it.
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

    @property
    def name(self) -> str:
        variation = f"{store.VARIATION}{store.digest(self.specification())}" if self.varied else ""
        return f"runs/{self.problem}/{self.method}-{self.seed:02d}{variation}"

    def specification(self) -> Row:
        fields = {
            name: value for name, value in asdict(self).items() if value is not None and name != "varied"
        }
        fields |= {
            "settings": self.settings.stored(),
            "data": dict(benchmarks.load(self.problem).source),
        }
        fields |= revised(REVISIONS.get(self.method, 1))
        if self.method in BASELINES:
            fields["settings"] = {name: fields["settings"][name] for name in SETTINGS_USED}
        return fields

    def __call__(self) -> list[Row]:
        """A row for each recommendation. The clock runs for the method alone, not for F or the scoring."""
        warm_up()
        bench, clock = benchmarks.load(self.problem, self.level, self.noise), Clock()
        steps = self._baseline if self.method in BASELINES else self._risk_model
        return [
            {"evaluations": done, "seconds": round(clock.seconds, 4), "true_risk": bench.true_risk(decision)}
            | extra
            | decision
            for done, decision, extra in steps(bench, clock)
        ]

    def _baseline(self, bench: benchmarks.Benchmark, clock: "Clock") -> Iterator[tuple[int, Point, Row]]:
        baseline = Baseline(bench.problem, self.method, self.seed, self.every, self.settings)
        simulate = bench.simulator(self.seed)
        for done in range(self.every - self.initial, self.budget + 1, self.every):
            with clock.running():
                x = baseline.ask()
            baseline.observe(x, simulate)
            if done >= 0:
                with clock.running():
                    decision = baseline.fit_and_recommend()
                yield done, decision, {}

    def _risk_model(self, bench: benchmarks.Benchmark, clock: "Clock") -> Iterator[tuple[int, Point, Row]]:
        method = {"default": "auto", "batch-of-4": "auto", "random-w": "rhokg-apx", **NESTED}.get(
            self.method, self.method
        )
        optimizer = Optimizer(bench.problem, method, self.seed, self.initial, self.settings)
        simulate, width = bench.simulator(self.seed), 4 if self.method == "batch-of-4" else 1
        for done in range(1 - self.initial, self.budget + 1):
            with clock.running():
                point = (optimizer.pending or optimizer.ask(min(width, self.budget + 1 - done)))[0]
            optimizer.tell(point, simulate(**point))
            if done == 0 or (done > 0 and (self.budget - done) % self.every == 0):
                with clock.running():
                    decision = optimizer.best_decision()
                interval = optimizer.recommend().interval if done == self.budget else ()
                yield done, decision, dict(zip(("interval_low", "interval_high"), interval))


class Clock:
    """Adds up this thread's processor time, which other work on the machine hardly changes."""

    seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started = time.thread_time()
        yield
        self.seconds += time.thread_time() - started


@cache
def warm_up() -> None:
    """Compile or load the kernels, so that no run is charged for that."""
    bench = benchmarks.load("branin")
    optimizer, simulate = Optimizer(bench.problem, initial=4), bench.simulator(0)
    for _ in range(5):
        point = optimizer.ask()
        optimizer.tell(point, simulate(**point))


def plan(
    problem: str,
    profile: Profile,
    methods: Sequence[str],
    seeds: int | Sequence[int] | None = None,
    budget: int | None = None,
    *,
    level: float | None = None,
    noise: float | None = None,
    fantasies: int | None = None,
    samples: int | None = None,
) -> list[Run]:
    """The runs of one problem, a seed at a time. None leaves a choice to the profile, or to the problem.

    `seeds` is a count or a list, and `fantasies` and `samples` are the paper's K and M.
    """
    known = (*PAPER_METHODS, *NEW_METHODS, *VARIANTS)
    if problem not in BUDGETS:
        raise ValueError(f"problem must be one of {', '.join(BUDGETS)}, not {problem!r}.")
    runs, budget = [], None if budget is None else whole("budget", budget, 0)
    usual, asked = benchmarks.load(problem), benchmarks.load(problem, level, noise)
    level = None if asked.problem.risk == usual.problem.risk else asked.problem.risk.alpha
    noise = None if asked.noise == usual.noise or noise is None else float(noise)
    sizes: dict[str, Any] = {"num_fantasies": fantasies, "num_samples": samples}
    sizes = {name: size for name, size in sizes.items() if size is not None}
    for method in methods.replace(",", " ").split() if isinstance(methods, str) else methods:
        if method not in known:
            raise ValueError(f"methods must be among {', '.join(known)}, not {method!r}.")
        chosen = seed_list(seeds, usual_seeds(problem, profile, method))
        for seed in chosen:
            run = _run(problem, profile, method, seed, budget)
            settings = run.settings if method in BASELINES else replace(run.settings, **sizes)
            run = replace(run, settings=settings, level=level, noise=noise)
            runs.append(replace(run, varied=run != _run(problem, profile, method, seed, None)))
    return sorted(runs, key=lambda run: run.seed)


def usual_seeds(problem: str, profile: Profile, method: str) -> int:
    if method in NESTED:
        return min(NESTED_SEEDS, profile.extra_seeds)
    if method not in PAPER_METHODS or problem not in benchmarks.PAPER:
        return profile.extra_seeds
    return profile.cheap_seeds if method in CHEAP else profile.seeds


def seed_list(seeds: int | Sequence[int] | None, default: int) -> list[int]:
    if isinstance(seeds, Sequence) and not isinstance(seeds, str):
        return [whole("Each of seeds", seed, 0) for seed in seeds]
    return list(range(default if seeds is None else whole("seeds", seeds, 1)))


def _run(problem: str, profile: Profile, method: str, seed: int, budget: int | None) -> Run:
    if method in NESTED:
        budget = math.ceil(profile.share**2 * NESTED_BUDGET) if budget is None else budget
        run = _run(problem, profile, NESTED[method], seed, budget)
        return replace(run, method=method, settings=replace(run.settings, period=1))
    paper, stepwise = BUDGETS[problem], method in (*BASELINES, "rho-random")
    full = paper.baselines if stepwise else paper.rhokg if method == "rhokg" else paper.rhokg_apx
    if profile.share == 1 and problem in EXTENDED and method in ("rhokg", "rhokg-apx"):
        full = paper.baselines // 2
    every = paper.step if stepwise else 1
    if method in (*PAPER_METHODS, "random-w"):
        budget = every * math.ceil(profile.share * full / every) if budget is None else budget
        settings = replace(profile.settings, choose_w=method != "random-w")
        if method == "kg" and settings == Settings.paper():
            settings = replace(settings, num_fantasies=KG_FANTASIES)
        return Run(problem, method, seed, paper.initial, budget - budget % every, every, settings)
    # These have their own initial design, and at the paper profile as many evaluations in all as rhoKG-apx.
    initial = profile.defaults.initial_size(benchmarks.load(problem).problem)
    total = round(profile.extra_share * (paper.initial + full)) if budget is None else paper.initial + budget
    return Run(problem, method, seed, initial, max(total - initial, 1), 10, profile.defaults)
