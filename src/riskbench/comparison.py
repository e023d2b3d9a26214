"""Your own method beside ours, from the same initial evaluations."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import riskbo as rb
from riskbench import benchmarks, style
from riskbench.benchmarks.task import Task
from riskbench.paths import CHECKOUT
from riskbench.running import store
from riskbench.running.fingerprint import fingerprint
from riskbench.running.jobs import complete, path_of
from riskbench.running.methods import study
from riskbench.running.paper import NEW_METHODS, PAPER_METHODS, plan, seed_list
from riskbench.running.profiles import BASELINES, BUDGETS, PROFILES
from riskbench.running.runs import Run, file_name
from riskbench.running.tool import Tool
from riskbench.scoring.score import last_rows, score, stored_yardsticks
from riskbo.problem.description import describe
from riskbo.support.checks import listed, whole

LEAST_REGRET = 1e-6  # in a logarithm. A regret of 0 only says that a run found the best known decision.
CHECKPOINTS = 10  # recommendations in a new run, after the first
# A function may change what it reads as it runs, such as a list of its calls. It is still the same function.
_FIRST_DIGESTS: dict[str, str] = {}


@dataclass(frozen=True, eq=False)
class Comparison:
    """What `compare` returns.

    Attributes:
        runs: a row for each recommendation: `problem`, `method`, `seed`, `evaluations` after the initial design,
            the normalised `regret`, the `true_risk`, the method's `seconds`, and the decision.
        against: the methods that the others are set against.

    Example:
        >>> comparison.runs.groupby("method")["evaluations"].max().to_dict()
        {'mine': 2, 'rhokg': 2}
    """

    runs: pd.DataFrame
    against: tuple[str, ...]

    def table(self, floor: float = LEAST_REGRET) -> pd.DataFrame:
        """Each method's last regret over that of each one it is set against, paired by seed. Under 1 is better.

        `ratio` is the geometric mean over seeds, and `low` and `high` its 95% interval, by Student's t. The
        problem "all" has the mean over problems for each seed. A regret under `floor` counts as that; the league
        takes 0.01.

        >>> comparison.table().columns.tolist()
        ['regret', 'their regret', 'ratio', 'low', 'high', 'wins', 'seeds']
        """
        logs = np.log(
            last_rows(self.runs)
            .pivot(index=["problem", "seed"], columns="method", values="regret")
            .clip(floor)
        )
        groups = {problem: logs.loc[problem] for problem in self.runs["problem"].unique()}
        groups |= {"all": logs.groupby("seed").mean()} if len(groups) > 1 else {}
        methods = list(self.runs["method"].unique())
        against = self.against or methods[-1:]
        pairs = list(product([m for m in methods if m not in against] or methods, against))
        rows = {(name, a, b): _paired(group[a], group[b]) for name, group in groups.items() for a, b in pairs}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["problem", "method", "against"])

    def plot(self) -> Figure:
        """A panel for each problem: each method's geometric mean regret, in a band of one standard error.

        >>> comparison.plot().axes[0].get_ylabel()
        'normalised regret (%)'
        """
        problems, methods = self.runs["problem"].unique(), list(self.runs["method"].unique())
        columns = min(len(problems), 3)
        rows = -(-len(problems) // columns)
        figure, grid = plt.subplots(
            rows, columns, figsize=(1.8 + 4 * columns, 3.2 * rows), squeeze=False, layout="constrained"
        )
        for ax, problem in zip(grid.flat, problems):
            for method, look in style.lines(methods).items():
                own = self.runs[(self.runs["problem"] == problem) & (self.runs["method"] == method)]
                logs = np.log(100 * own["regret"].clip(LEAST_REGRET)).groupby(own["evaluations"])
                mean, error = logs.mean(), logs.sem().fillna(0)
                ax.plot(np.exp(mean), **look)
                ax.fill_between(
                    mean.index,
                    np.exp(mean - error),
                    np.exp(mean + error),
                    color=look["color"],
                    alpha=0.15,
                    lw=0,
                )
            ax.set(
                title=problem,
                xlabel="evaluations after the initial design",
                ylabel="normalised regret (%)",
                yscale="log",
            )
        for ax in grid.flat[len(problems) :]:
            ax.remove()
        figure.legend(handles=figure.axes[0].lines, loc="outside right center", frameon=False)
        plt.close(figure)  # a notebook shows what is returned, and would otherwise show it twice
        return figure


def compare(
    methods: Mapping[str, Any],
    against: Sequence[str] = (),
    problems: Sequence[str | Task] = ("f6",),
    seeds: int | Sequence[int] = 10,
    budget: int = 50,
    output: str | Path = "runs",
    *,
    settings: rb.Settings | None = None,
    workers: int | None = None,
    scheduler: str = "",
) -> Comparison:
    """Run methods from the same initial evaluations for each seed, and score them against the truth.

    On the paper's problems and our five synthetic ones, the initial design and the settings are the paper's, so that
    only the acquisitions differ. Elsewhere, and for the method "auto", the settings are riskbo's defaults.
    A run is made only if neither `output` nor the checkout's `results/paper` holds it. Your functions count as
    changed if their code has, or a value that they read.

    Args:
        methods: by name, a function for `method=`; a dict with `method`, `model` and `settings` for `rb.Optimizer`; or
            a `Tool`, which makes its own initial evaluations.
        against: names of ours: "rhokg", "rhokg-apx", "rho-random", "ucb-risk", "thompson", "default" or a baseline.
        problems: names, or your own `Benchmark` objects.
        seeds: a count or a list.
        budget: the evaluations after the initial design.
        output: the folder in which runs are stored.
        settings: for every method, in place of those above.
        workers, scheduler: local processes (0 is one a core), or the address of a Dask cluster. Neither: this process.

    Returns:
        A `Comparison`.

    Example:
        >>> def centre(search):
        ...     return {"x": 0.5, "w": search.rng.integers(10) / 9}
        >>> found = riskbench.compare({"centre": centre}, ["rho-random"], ["branin"], 2, 3)  # doctest: +ELLIPSIS
        runs: 4 to do...
        >>> found.table()["seeds"].item()
        2
    """
    own, against = _checked(methods, listed(against)), tuple(listed(against))
    tasks = _tasks([problems] if isinstance(problems, str | Task) else problems)
    digests = {name: fingerprint(arguments) for name, arguments in own.items()}
    runs = []
    for (problem, task), method in product(tasks.items(), [*own, *against]):
        run = _planned(problem, task, method, own.get(method), whole("budget", budget, 1), settings)
        codes = [run.code, _FIRST_DIGESTS.get(digests.get(method, ""), digests.get(method))]
        runs += [
            replace(run, seed=seed, code="-".join(filter(None, codes)) or None)
            for seed in seed_list(seeds, 0)
        ]
    known = stored_yardsticks()  # one that rests on data may be out of date
    yardsticks = {
        name: known[name] if name in known and _is_ours(name, task) and not task.source else task.yardstick()
        for name, task in tasks.items()
    }
    if unknown := [
        name for name, ends in yardsticks.items() if not np.isfinite(ends["best"] + ends["random"])
    ]:
        raise ValueError(
            f"The true risk of {unknown[0]!r} is not finite at some decisions, so it cannot be scored."
        )
    held = [_stored(run, [output, CHECKOUT / "results" / "paper"]) for run in runs]
    missing = sorted((run for run, path in zip(runs, held) if path is None), key=lambda run: run.seed)
    complete("runs", missing, output, workers=workers, scheduler=scheduler)
    _FIRST_DIGESTS.update(
        {fingerprint(own[name]): _FIRST_DIGESTS.get(code, code) for name, code in digests.items()}
    )
    table = store.runs_in([path or path_of(run, output) for run, path in zip(runs, held)], Path(output))
    table = table[table["evaluations"] <= budget].drop(columns="variation", errors="ignore")
    table = score(table, yardsticks)
    return Comparison(table.dropna(axis=1, how="all").reset_index(drop=True), against)


def _checked(methods: Mapping[str, Any], against: list[str]) -> dict[str, dict[str, Any]]:
    """Each of the user's methods, as arguments of `rb.Optimizer`."""
    if not isinstance(methods, Mapping) or not (methods or against):
        raise TypeError(f"methods must be a dict such as {{'mine': function}}, not {methods!r:.80}.")
    if unknown := [name for name in against if name not in (*PAPER_METHODS, *NEW_METHODS)]:
        raise ValueError(
            f"against must be among {', '.join((*PAPER_METHODS, *NEW_METHODS))}, not {unknown[0]!r}."
        )
    files = [file_name(name).lower() for name in (*methods, *against)]
    if twice := [name for name in methods if files.count(file_name(name).lower()) > 1]:
        raise ValueError(
            f"{twice[0]!r} differs from another method in no letter or digit. Give it another name."
        )
    own = {
        name: dict(given) if isinstance(given, Mapping) else {"method": given}
        for name, given in methods.items()
    }
    if others := [
        key for given in own.values() for key in given if key not in ("method", "model", "settings")
    ]:
        raise ValueError(f"A method's dict may hold method, model and settings, not {others[0]!r}.")
    return own


def _tasks(problems: Sequence[str | Task]) -> dict[str, Task]:
    if others := [problem for problem in problems if not isinstance(problem, str | Task)]:
        raise TypeError(
            f"A problem must be a name or a riskbench.Benchmark(title, problem, function), not {others[0]!r:.80}."
        )
    tasks = {
        p if isinstance(p, str) else p.title: benchmarks.load(p) if isinstance(p, str) else p
        for p in problems
    }
    if len({file_name(name).lower() for name in tasks}) < len(problems) or not tasks:
        raise ValueError("problems must hold at least one, and each must have its own name or title.")
    return tasks


def _is_ours(name: str, task: Task) -> bool:
    return benchmarks.is_known(name) and benchmarks.load(name) is task


def _planned(
    problem: str,
    task: Task,
    method: str,
    arguments: dict[str, Any] | None,
    budget: int,
    settings: rb.Settings | None,
) -> Run:
    """With seed 0. What cannot be run is refused here, before any evaluation."""
    if isinstance(tool := (arguments or {}).get("method"), Tool):
        return replace(_planned(problem, task, "default", None, budget, settings), method=method, own=tool)
    is_named = _is_ours(problem, task)
    is_papers = is_named and problem in BUDGETS
    if arguments is None and method in BASELINES:
        if not is_papers:
            raise ValueError(f"The baseline {method!r} runs only on {', '.join(BUDGETS)}.")
        warnings.warn(
            f"{method!r} starts from as many evaluations, but of its own kind: several at each decision.",
            stacklevel=3,
        )
        return plan(problem, PROFILES["paper"], [method], 1, budget)[0]
    usual = rb.Settings.paper() if is_papers else rb.Settings()
    initial = BUDGETS[problem].initial if is_papers else usual.initial_size(task.problem)
    is_default = method == "default" if arguments is None else arguments.get("method", "auto") == "auto"
    arguments = None if arguments is None else dict(arguments)
    settings = (arguments or {}).pop("settings", settings) or (rb.Settings() if is_default else usual)
    settings = replace(settings, even_design=usual.even_design)
    with warnings.catch_warnings(action="ignore"):  # the run itself will warn
        given = {"method": "auto" if is_default else method} if arguments is None else arguments
        rb.Optimizer(task.problem, settings=settings, **given)
    own = None if arguments is None else partial(study, **arguments)
    run = Run(problem, method, 0, initial, budget, max(budget // CHECKPOINTS, 1), settings, own=own)
    if is_named:
        return run
    parts = [
        describe(task.problem),
        task.problem.formulas,
        *(getattr(task, field.name) for field in fields(task)),
    ]
    return replace(run, task=task, code=fingerprint(parts))


def _stored(run: Run, folders: Sequence[str | Path]) -> Path | None:
    """A run that is the same but for its length, and that has a recommendation where this one ends."""

    def essence(specification: dict[str, Any]) -> str:
        return json.dumps(specification | {"budget": 0, "every": 0}, sort_keys=True)

    for folder in folders:
        usual = Path(folder, f"{replace(run, varied=False).name}.json")
        for path in [
            *usual.parent.glob(usual.name),
            *sorted(usual.parent.glob(f"{usual.stem}{store.VARIATION}*.json")),
        ]:
            stored = store.read(path)
            reaches = any(row["evaluations"] == run.budget for row in stored["rows"])
            if reaches and essence(stored["specification"]) == essence(run.specification()):
                return path
    return None


def _paired(ours: pd.Series, theirs: pd.Series) -> dict[str, float]:
    """From the logarithms of two methods' regrets, by seed."""
    logs = ours - theirs
    reach = stats.t.ppf(0.975, len(logs) - 1) * logs.sem()
    medians = {"regret": np.exp(ours).median(), "their regret": np.exp(theirs).median()}
    ratios = dict(zip(("ratio", "low", "high"), np.exp(logs.mean() + np.array([0, -reach, reach]))))
    return medians | ratios | {"wins": int((logs < 0).sum()), "seeds": len(logs)}
