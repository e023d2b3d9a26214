"""What a notebook's parameters mean: the profile, the folder of results, and where jobs run."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython

from riskbench import benchmarks
from riskbench.measuring.timings import measurement
from riskbench.paths import CHECKOUT
from riskbench.running import store
from riskbench.running.jobs import Measurement, complete, lacking, path_of
from riskbench.running.methods import REVISIONS
from riskbench.running.paper import PAPER_METHODS, TIMED_PROBLEMS, TIMED_SEEDS, plan, seed_list, usual_seeds
from riskbench.running.profiles import profile_named

STORED = CHECKOUT / "results" / "paper"
REDRAWING = (
    "RISKBENCH_REDRAWING"  # in the environment of the notebooks that `figures` and `reproduce` execute
)
Seeds = int | Sequence[int] | None


class Experiment:
    """`output` is relative to the repository; empty means results/<profile>."""

    def __init__(self, profile: str, output: str = "", workers: int = 0, scheduler: str = "") -> None:
        check_parameters()
        self.profile = profile_named(profile)
        self.folder = CHECKOUT / (output or Path("results", profile))
        self._where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}

    @property
    def pages(self) -> Path:
        """Where figures and executed notebooks go. Those that git tracks are replaced only when all are drawn anew."""
        is_guarded = self.folder.resolve() == STORED.resolve() and not os.environ.get(REDRAWING)
        folder = self.folder / "mine" if is_guarded else self.folder
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    @property
    def caveat(self) -> str:
        """What figures and pages say of themselves: a light profile, or a full one that is stale or lacks seeds.

        Only the paper's methods count as stale here. The notebook that shows the others says so of them.
        """
        if self.profile.caveat:
            return self.profile.caveat
        if stale := [method for method in self.stale_methods if method in PAPER_METHODS]:
            return f"The runs of {', '.join(stale)} are of an earlier revision"
        counts = Counter((stored["problem"], stored["method"]) for stored in self._specifications)
        fewest: dict[str, tuple[int, int]] = {}
        for (problem, method), count in sorted(counts.items(), key=lambda item: -item[1]):
            group = "in Figure 2" if method in PAPER_METHODS and problem in benchmarks.PAPER else "elsewhere"
            if count < (planned := usual_seeds(problem, self.profile, method)):
                fewest[group] = count, planned
        told = [
            f"{count} of {planned} seeds {group}" for group, (count, planned) in sorted(fewest.items())[::-1]
        ]
        return f"Incomplete: as few as {', and '.join(told)}" if told else ""

    @cached_property
    def stale_methods(self) -> list[str]:
        """Those with a stored run that the present code or data would not give."""

        def stale(stored: dict[str, Any]) -> bool:
            source = benchmarks.source(stored["problem"])
            return (stored.get("revision", 1), stored["data"]) != (REVISIONS.get(stored["method"], 1), source)

        return sorted({stored["method"] for stored in self._specifications if stale(stored)})

    @cached_property
    def _specifications(self) -> list[dict[str, Any]]:
        return [store.read(path)["specification"] for path in store.planned(self.folder / "runs")]

    def run(
        self,
        problems: Sequence[str],
        methods: Sequence[str],
        seeds: Seeds = None,
        budget: int | None = None,
        **changes: Any,
    ) -> pd.DataFrame:
        """Do the missing runs, a seed at a time, and return all that were asked for. `changes` are as in `plan`."""
        runs = [
            run for name in problems for run in plan(name, self.profile, methods, seeds, budget, **changes)
        ]
        complete(", ".join(problems), sorted(runs, key=lambda run: run.seed), self.folder, **self._where)
        for name in ("_specifications", "stale_methods"):
            self.__dict__.pop(name, None)
        paths = sorted({path_of(run, self.folder) for run in runs})
        if varied := sum(store.VARIATION in path.stem for path in paths):
            print(
                f"{varied} runs are variations. They are stored beside the planned ones, and count in no verdict."
            )
        return store.runs_in(paths, self.folder)

    def time_runs(self) -> pd.DataFrame:
        """Make a few seeds of the timed problems again, one at a time. If any is missing, all are, in one sitting."""
        folder, seeds = self.folder / store.SITTING, min(TIMED_SEEDS, self.profile.seeds)
        runs = [
            run for problem in TIMED_PROBLEMS for run in plan(problem, self.profile, PAPER_METHODS, seeds)
        ]
        if lacking(runs, folder):
            for run in runs:
                path_of(run, folder).unlink(missing_ok=True)
        complete("timed runs", sorted(runs, key=lambda run: run.seed), folder, workers=1)
        return store.runs_in(sorted(path_of(run, folder) for run in runs), folder)

    def revision(self, *methods: str) -> int:
        """For `measure`: a number that rises whenever the behaviour of one of these methods changes."""
        return 1 + sum(REVISIONS[method] - 1 for method in methods)

    def measure(
        self, name: str, function: Callable[..., Any] | None = None, seeds: Seeds = None, **grid: Any
    ) -> pd.DataFrame:
        """Call `function` at every seed and every combination in `grid`, where that is not stored yet.

        A plain number as `revision` is no axis of the grid, but the revision of the method that is measured.
        Without a `function`, it is the one of `riskbench.measuring` that has this name.
        """
        revision = grid.pop("revision") if isinstance(grid.get("revision"), int) else 1
        jobs = [
            Measurement(name, function or measurement(name), dict(zip(grid, values), seed=seed), revision)
            for seed in seed_list(seeds, self.profile.extra_seeds)
            for values in product(*grid.values())
        ]
        complete(name, jobs, self.folder, **self._where)
        folder = self.folder / "measurements" / name
        paths = {path.stem: path for path in store.planned(folder)}
        paths |= {Path(job.name).name: path_of(job, self.folder) for job in jobs}
        return store.rows_in(paths.values(), folder)


def check_parameters() -> None:
    """Refuse a misspelt parameter, of which papermill only warns. Its cell follows the notebook's own."""
    cells = getattr(get_ipython(), "user_ns", {}).get("In", [])
    for declared, injected in zip(cells, cells[1:]):
        if injected.startswith("# Parameters\n"):
            known, given = (re.findall(r"^(\w+) =", cell, re.MULTILINE) for cell in (declared, injected))
            if unknown := [name for name in given if name not in known]:
                raise ValueError(f"This notebook has no parameter {unknown[0]!r}, only {', '.join(known)}.")
