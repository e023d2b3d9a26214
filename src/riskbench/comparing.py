"""Your own method beside ours, from the same initial evaluations."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import rhokg
import riskbo as rb
from rhokg.numerics.checks import whole
from riskbench import benchmarks
from riskbench.methods import paper
from riskbench.methods.tool import Tool
from riskbench.methods.trial import source_hash
from riskbench.paths import FIELD, PAPER
from riskbench.running.plan import STEPWISE
from riskbench.running.profiles import BUDGETS, KG_FANTASIES
from riskbench.running.runner import run
from riskbench.running.runs import Run, file_name, seed_list
from riskbench.scoring.comparison import Comparison
from riskbench.suite import as_method
from riskbo.problem.description import describe
from riskbo.utils.checks import MAX_INPUTS, listed

NAMES = (*paper.PAPER_METHODS, "ucb-risk", "thompson", "default")
BASELINE_NOTE = (
    "A baseline evaluates each decision {step} times. So its initial evaluations are not those of the other methods, "
    "and all methods are compared after {budget} more."
)
CHECKPOINTS = 10  # recommendations of one of riskbo's methods, after the first


def compare(
    methods: Mapping[str, Any],
    against: Sequence[str] = (),
    problems: Sequence[Any] = ("f6",),
    seeds: int | Sequence[int] = 10,
    budget: int = 50,
    output: str | Path = "runs",
    *,
    settings: rb.Settings | None = None,
    own_rules: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str = "",
) -> Comparison:
    """Run methods from the same initial evaluations for each seed, and score them against the truth.

    The initial design, the GP and the settings are the paper's on its problems, and wherever one of its methods or
    an `Acquisition` takes part. Elsewhere, and for riskbo's default search, the settings are riskbo's.
    A run is made only if neither `output` nor the checkout holds it. A baseline evaluates each decision several
    times, so it starts from as many evaluations as the other methods, but not from the same ones.

    Args:
        methods: Your methods, by name. Each is an `Acquisition`; a function for `method=`; a dict with `method`,
            `model` and `settings` for `rb.Optimizer`; or a `Tool`, which makes its own initial evaluations.
            To change only the model of rhoKG, give `{"method": "rhokg", "model": yours}`.
        against: Names of ours: "rhokg", "rhokg-apx", "rho-random", "ucb-risk", "thompson", "default", or one of
            the baselines "ei", "kg", "ucb", "mes" and "random".
        problems: Names, or your own `Benchmark` objects.
        seeds: A count or a list.
        budget: The number of evaluations after the initial design. With a baseline, it is rounded down to a
            multiple of that baseline's evaluations of one decision.
        output: The folder for the runs, which are stored in its subfolder `runs`.
        settings: With these, every method but a baseline or an `Acquisition` runs in `rb.Optimizer`. Give
            `rb.Settings()` for a problem that the paper's GP does not support.
        own_rules: Whether rhoKG-apx and EI recommend only evaluated decisions, as in Figure 2. By default they
            recommend the best of all decisions, as the others do.
        overwrite: Whether to make the runs of your functions and problems again. That happens by itself if the
            source of such a function has changed, or a constant, a function or a class of the same file or
            notebook that it names. A function whose source Python cannot find is run every time.
        workers: The number of local processes. 0 is one for each core, and None is this process. With
            processes, a script must make this call under `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster, to use in place of local processes.

    Returns:
        A `Comparison`.

    Example:
        >>> def centre(search):
        ...     return {"x": 0.5, "w": search.rng.integers(10) / 9}
        >>> found = riskbench.compare({"centre": centre}, ["rho-random"], ["branin"], 2, 1)  # doctest: +ELLIPSIS
        best decisions, for scoring: ...
        >>> found.table()["seeds"].item()
        2
    """
    against = tuple(listed(against))
    given = _checked(methods, against)
    budget = whole("budget", budget, 1)
    planned = []
    for problem, task in _tasks(problems).items():
        start = _start(problem, task, given, budget, settings)
        planned += [_planned(start, name, method, settings, own_rules) for name, method in given.items()]
    runs = [replace(each, seed=seed) for each in planned for seed in seed_list(seeds)]
    table = run(runs, output, workers, scheduler, overwrite=overwrite, reuse=[output, PAPER, FIELD / "paper"])
    ends = table["problem"].map({each.problem: each.budget for each in planned})
    table = table[table["evaluations"] <= ends].drop(columns="variation", errors="ignore")
    table = table.sort_values("method", key=lambda names: names.map(list(given).index), kind="stable")
    return Comparison(table.dropna(axis=1, how="all").reset_index(drop=True), against)


def _checked(methods: Mapping[str, Any], against: Sequence[str]) -> dict[str, Any]:
    """The user's methods and ours, by name."""
    if not isinstance(methods, Mapping) or not (methods or against):
        raise TypeError(f"methods must be a dict such as {{'mine': function}}, not {methods!r:.80}.")
    if unknown := [name for name in against if name not in NAMES]:
        raise ValueError(f"against must be among {', '.join(NAMES)}, not {unknown[0]!r}.")
    files = [file_name(name).lower() for name in (*methods, *against)]
    own = {}
    for name, method in methods.items():
        if files.count(file_name(name).lower()) > 1:
            raise ValueError(
                f"{name!r} differs from another method in no letter or digit. Give it another name."
            )
        own[name] = {"method": method} if isinstance(method, str) else method
        if isinstance(method, Mapping) and (others := method.keys() - {"method", "model", "settings"}):
            raise ValueError(f"A method's dict may hold method, model and settings, not {others.pop()!r}.")
    return own | {name: name for name in against}


def _tasks(problems: Any) -> dict[str, Any]:
    """By name: a user's benchmark, or None for one of ours."""
    problems = problems if isinstance(problems, Sequence) and not isinstance(problems, str) else [problems]
    tasks: dict[str, Any] = {}
    for problem in problems:
        if isinstance(problem, str):
            tasks[problem] = None
        elif hasattr(problem, "simulator"):
            tasks[problem.title] = problem
        else:
            raise TypeError(f"A problem must be a name or a riskbench.Benchmark, not {problem!r:.80}.")
    if len({file_name(name).lower() for name in tasks}) < len(problems) or not tasks:
        raise ValueError("problems must hold at least one, and each must have its own name or title.")
    return tasks


def _start(problem: str, task: Any, given: dict[str, Any], budget: int, settings: rb.Settings | None) -> Run:
    """What all methods share on one problem: the initial design, and where they are compared.

    Its `every` is the cost of a baseline's observation, and its `settings` are those of `rb.Optimizer`.
    """
    bench = task or benchmarks.load(problem)
    is_papers = not task and problem in BUDGETS
    as_paper = is_papers or any(_in_papers_loop(method, settings) for method in given.values())
    usual = rb.Settings.paper() if as_paper else rb.Settings()
    _check(bench.problem, settings=usual)
    initial = BUDGETS[problem].initial if is_papers else usual.initial_size(bench.problem)
    step = initial // (2 * bench.space.size + 2)
    if any(method in paper.BASELINES for method in given.values()):
        if budget < step:
            raise ValueError(f"A baseline's step costs {step} evaluations, so budget must be at least that.")
        budget -= budget % step
        warnings.warn(BASELINE_NOTE.format(step=step, budget=budget), stacklevel=3)
    parts = [getattr(task, name, None) for name in ("function", "noise", "source")]
    code = task and source_hash(describe(task.problem), *task.problem.formulas.values(), *parts)
    return Run(
        problem, paper.METHODS["rho-random"], 0, initial, budget, step, usual, task=task, task_code=code
    )


def _planned(start: Run, name: str, given: Any, settings: rb.Settings | None, own_rules: bool) -> Run:
    """One method's run. What cannot be run is refused here, before any evaluation."""
    if _in_papers_loop(given, settings):
        return _of_paper(start, name, given, own_rules)
    if isinstance(given, Mapping):
        given = dict(given)
        settings = given.pop("settings", settings)
    arguments = given if isinstance(given, dict) else {"method": given}
    is_default = isinstance(given, Tool) or arguments.get("method", "auto") in ("auto", "default")
    settings = settings or (rb.Settings() if is_default else start.settings)
    settings = replace(settings, even_design=start.settings.even_design)
    _check(
        start.benchmark.problem, settings=settings, **arguments | ({"method": "auto"} if is_default else {})
    )
    every = max(start.budget // CHECKPOINTS, 1)
    return replace(start, method=as_method(name, given), settings=settings, every=every)


def _of_paper(start: Run, name: str, given: Any, own_rules: bool) -> Run:
    method = paper.METHODS[given] if isinstance(given, str) else given.called(name)
    settings = replace(rhokg.Settings.paper(), evaluated_only=own_rules or given not in ("rhokg-apx", "ei"))
    if given == "kg":
        settings = replace(settings, num_fantasies=KG_FANTASIES)
    every = math.gcd(start.every, start.budget) if given in STEPWISE else 1
    return replace(start, method=method, settings=settings, every=every)


def _in_papers_loop(given: Any, settings: rb.Settings | None) -> bool:
    if isinstance(given, paper.Acquisition) or given in paper.BASELINES:
        return True
    return settings is None and given in paper.ALGORITHMS


def _check(problem: rb.Problem, settings: rb.Settings, **arguments: Any) -> None:
    """Refuse what `rb.Optimizer` would not serve, and what the paper's GP would misread."""
    is_unordered = problem.space.nominal.any() or problem.environment.nominal.any()
    if not settings.adaptive_model and (is_unordered or problem.dimension > MAX_INPUTS):
        raise ValueError(
            f"The paper's methods and settings take no labels=, no unordered rb.Choice and at most {MAX_INPUTS} "
            "inputs. Pass settings=rb.Settings(), and leave out any baseline or Acquisition."
        )
    with warnings.catch_warnings(action="ignore"):  # the run itself will warn
        rb.Optimizer(problem, settings=settings, **arguments)
