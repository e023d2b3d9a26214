"""A suite is data: problems, methods, budgets and seeds. Running one makes the runs that a folder lacks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from pathlib import Path

import pandas as pd

from riskbench import benchmarks
from riskbench.benchmarks.task import Row
from riskbench.running.jobs import Measurement, complete, path_of
from riskbench.running.methods import METHODS
from riskbench.running.paper import seed_list
from riskbench.running.runs import Run
from riskbench.scoring.score import load_scores, stored_yardsticks
from riskbo import Settings


@dataclass(frozen=True)
class Suite:
    """Every method on every problem with every seed. Each method starts as it would by itself.

    Args:
        problems, methods: their names.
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
    methods: Sequence[str]
    budgets: Sequence[int]
    seeds: int | Sequence[int]
    _: KW_ONLY
    audit: int | None = None
    until: float | None = None
    settings: Settings = Settings()

    def __post_init__(self) -> None:
        if unknown := [method for method in self.methods if method not in METHODS]:
            raise ValueError(f"methods must be among {', '.join(METHODS)}, not {unknown[0]!r}.")

    def cases(self) -> list[tuple[str, str, int]]:
        return [(p, m, seed) for seed, p, m in product(seed_list(self.seeds, 0), self.problems, self.methods)]

    def run_of(self, problem: str, method: str, seed: int, yardstick: Row | None = None) -> Run:
        initial, budgets = (
            self.settings.initial_size(benchmarks.load(problem).problem),
            tuple(sorted(self.budgets)),
        )
        target = None
        if yardstick and self.until is not None:
            target = yardstick["best"] + self.until * (yardstick["random"] - yardstick["best"])
        return Run(
            problem, method, seed, initial, budgets[-1] - initial, 0, self.settings,
            checkpoints=budgets, audit=self.audit, target=target,
        )  # fmt: skip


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
        yardsticks: ...
        >>> runs["total"].tolist()
        [10, 12]
    """
    wanted = [(suite, key) for suite in suites for key in suite.cases()]
    problems = {key[0] for _, key in wanted} - stored_yardsticks(output).keys()
    jobs = [Measurement("truth", yardstick, {"problem": problem, "seed": 0}) for problem in sorted(problems)]
    complete("yardsticks", jobs, output, workers=workers, scheduler=scheduler)
    ends = stored_yardsticks(output)
    runs = [suite.run_of(*key, ends[key[0]]) for suite, key in wanted]
    complete("runs", runs, output, workers=workers, scheduler=scheduler)
    return load_scores(output, sorted({path_of(run, output) for run in runs}))


def yardstick(problem: str, seed: int) -> list[Row]:
    return [benchmarks.load(problem).yardstick()]
