"""The runs of the paper's experiments: which methods, and with what budgets, settings and seeds."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from riskbench import benchmarks
from riskbench.running.profiles import BASELINES, BUDGETS, EXTENDED, KG_FANTASIES, Profile
from riskbench.running.runs import Run
from riskbo import Settings
from riskbo.support.checks import whole

PAPER_METHODS = ("rhokg", "rhokg-apx", "rho-random", *BASELINES)
NEW_METHODS = ("default", "ucb-risk", "thompson")
# With the inner problems solved at every step.
NESTED = {"rhokg-nested": "rhokg", "rhokg-apx-nested": "rhokg-apx"}
NESTED_BUDGET, NESTED_SEEDS = 30, 5
# The first is rhoKG-apx with w drawn at random, and the second our default, four points at a time.
VARIANTS = ("random-w", "batch-of-4", *NESTED)
CHEAP = ("rho-random", "ei", "ucb", "random")
TIMED_PROBLEMS, TIMED_SEEDS = ("branin-williams-cvar", "f6"), 3  # the paper's supplement times these two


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
    subset: int | None = None,
) -> list[Run]:
    """The runs of one problem, a seed at a time. None leaves a choice to the profile, or to the problem.

    `seeds` is a count or a list, and `fantasies` and `samples` are the paper's K and M. `subset` is the
    number of environments in which a baseline evaluates each decision.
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
            run = _with_subset(run, whole("subset", subset, 2)) if subset and method in BASELINES else run
            runs.append(replace(run, varied=run != _run(problem, profile, method, seed, None)))
    return sorted(runs, key=lambda run: run.seed)


def _with_subset(run: Run, subset: int) -> Run:
    """With as many decisions in its initial design, and as many whole steps as the same total allows."""
    initial, total = run.initial // run.every * subset, run.initial + run.budget
    return replace(run, initial=initial, budget=max(total - initial, 0) // subset * subset, every=subset)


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
