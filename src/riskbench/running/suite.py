"""A suite is data: problems, methods, budgets and seeds. Running one makes the runs that a folder lacks."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.running import store
from riskbench.running.fingerprint import fingerprint
from riskbench.running.jobs import Measurement, complete, path_of
from riskbench.running.methods import METHODS, study
from riskbench.running.paper import seed_list
from riskbench.running.runs import Run
from riskbench.running.tool import Tool, name_of
from riskbench.scoring.score import load_scores, stored_yardsticks
from riskbo import Settings


@dataclass(frozen=True)
class Suite:
    """Every method on every problem with every seed. Each method starts as it would by itself.

    Args:
        problems: their names.
        methods: names of ours, functions such as `rb.optimize` takes for `method=`, or objects of `Tool`.
        budgets: the evaluations, initial design included, after which a method recommends. The last ends the run.
            On a problem with a fidelity they are costs.
        seeds: a count or a list.
        audit: None; or, to store all that our result says of itself, the evaluations with which to confirm it.
        until: a normalised regret. A run ends once it is as good, and keeps the limits.
        settings: of riskbo's methods.

    Example:
        >>> suite = riskbench.Suite(["branin"], ["default", "random-experiments"], budgets=[10, 12], seeds=1)
        >>> len(suite.problems) * len(suite.methods)
        2
    """

    problems: Sequence[str]
    methods: Sequence[str | Callable[..., Any] | Tool]
    budgets: Sequence[int]
    seeds: int | Sequence[int]
    _: KW_ONLY
    audit: int | None = None
    until: float | None = None
    settings: Settings = Settings()

    def __post_init__(self) -> None:
        if others := [problem for problem in self.problems if not isinstance(problem, str)]:
            raise TypeError(
                f"problems must be names, not {others[0]!r:.60}. For your own, use riskbench.compare."
            )
        if unknown := [name for name in self.names if name not in METHODS and name not in self._own]:
            raise ValueError(f"methods must be functions, or among {', '.join(METHODS)}, not {unknown[0]!r}.")
        if taken := [name for name in self._own if name in METHODS or self.names.count(name) > 1]:
            raise ValueError(f"Another method is called {taken[0]!r}. Give your function a name of its own.")

    @property
    def names(self) -> list[str]:
        """Of the methods."""
        return list(map(_name, self.methods))

    @property
    def _own(self) -> dict[str, Any]:
        return {_name(method): method for method in self.methods if not isinstance(method, str)}

    def cases(self) -> list[tuple[str, str, int]]:
        return [(p, m, seed) for seed, p, m in product(seed_list(self.seeds, 0), self.problems, self.names)]

    def run_of(self, problem: str, method: str, seed: int, yardstick: Row | None = None) -> Run:
        initial, budgets = (
            self.settings.initial_size(benchmarks.load(problem).problem),
            tuple(sorted(self.budgets)),
        )
        target = None
        if yardstick and self.until is not None:
            target = yardstick["best"] + self.until * (yardstick["random"] - yardstick["best"])
        run = Run(
            problem, method, seed, initial, budgets[-1] - initial, 0, self.settings,
            checkpoints=budgets, audit=self.audit, target=target,
        )  # fmt: skip
        if (given := self._own.get(method)) is None:
            return run
        own = given if isinstance(given, Tool) else partial(study, method=given)
        return replace(run, own=own, code=fingerprint(given))


def run(
    suites: Sequence[Suite], output: str | Path, workers: int | None = None, scheduler: str = ""
) -> pd.DataFrame:
    """Make the runs that `output` lacks, storing each as it ends.

    Args:
        suites: a list of `Suite`.
        output: the folder of stored runs.
        workers, scheduler: local processes (0 is one a core), or the address of a Dask cluster. Neither: this process.

    Returns:
        The suites' runs, as `load_scores` gives them.

    Example:
        >>> runs = riskbench.run([riskbench.Suite(["branin"], ["default"], [10, 12], 1)], "runs")  # doctest: +ELLIPSIS
        best decisions, for scoring: ...
        >>> runs["total"].tolist()
        [10, 12]
    """
    wanted = [(suite, key) for suite in suites for key in suite.cases()]
    problems = {key[0] for _, key in wanted} - stored_yardsticks(output).keys()
    jobs = [Measurement("truth", yardstick, {"problem": problem, "seed": 0}) for problem in sorted(problems)]
    complete("best decisions, for scoring", jobs, output, workers=workers, scheduler=scheduler)
    ends = stored_yardsticks(output)
    runs = [suite.run_of(*key, ends[key[0]]) for suite, key in wanted]
    for changed in (run for run in runs if run.code and store.VARIATION in path_of(run, output).stem):
        raise ValueError(
            f"{output} holds runs of another version of {changed.method!r}, or with other budgets. Give this one "
            f"another name, or delete the files runs/*/{changed.method}-*.json."
        )
    complete("runs", runs, output, workers=workers, scheduler=scheduler)
    return load_scores(output, sorted({path_of(run, output) for run in runs}))


def yardstick(problem: str, seed: int) -> list[Row]:
    return [benchmarks.load(problem).yardstick()]


def _name(method: Any) -> str:
    return method if isinstance(method, str) else method.name if isinstance(method, Tool) else name_of(method)
