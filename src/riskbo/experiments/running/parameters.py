"""What a notebook's parameters mean: the profile, the folder of results, and where jobs run."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython

from riskbo.experiments.running import store
from riskbo.experiments.running.jobs import Measurement, complete
from riskbo.experiments.running.profiles import profile_named
from riskbo.experiments.running.runs import REVISIONS, plan, seed_list
from riskbo.support.files import CHECKOUT

Seeds = int | Sequence[int] | None


class Experiment:
    """`output` is relative to the repository; empty means results/<profile>."""

    def __init__(self, profile: str, output: str = "", workers: int = 0, scheduler: str = "") -> None:
        check_parameters()
        self.profile = profile_named(profile)
        self.folder = CHECKOUT / (output or Path("results", profile))
        self._where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}

    @property
    def caveat(self) -> str:
        """What figures and pages say of themselves: a light profile, or a full one that lacks seeds or is stale."""
        names = [path.parent.name + path.stem.rsplit("-", 1)[0] for path in self.folder.glob("runs/*/*.json")]
        fewest = min(Counter(names).values(), default=self.profile.seeds)
        short = f"Incomplete: some methods have only {fewest} of their {self.profile.seeds} seeds"
        stale = f"The runs of {', '.join(self.stale_methods)} are of an earlier revision"
        return self.profile.caveat or (
            short if fewest < self.profile.seeds else stale if self.stale_methods else ""
        )

    @cached_property
    def stale_methods(self) -> list[str]:
        """Those with a stored run that their present revision would not give."""
        stored = [store.read(path)["specification"] for path in self.folder.glob("runs/*/*.json")]
        return sorted({s["method"] for s in stored if s.get("revision", 1) != REVISIONS.get(s["method"], 1)})

    def run(
        self, problems: Sequence[str], methods: Sequence[str], seeds: Seeds = None, budget: int | None = None
    ) -> pd.DataFrame:
        """Do the missing runs, a seed at a time, and return all that were asked for."""
        runs = [run for problem in problems for run in plan(problem, self.profile, methods, seeds, budget)]
        complete(", ".join(problems), sorted(runs, key=lambda run: run.seed), self.folder, **self._where)
        asked = pd.DataFrame(
            {(r.problem, r.method, r.seed) for r in runs}, columns=["problem", "method", "seed"]
        )
        return store.load_runs(self.folder).merge(asked).dropna(axis=1, how="all")

    def measure(
        self, name: str, function: Callable[..., Any], seeds: Seeds = None, **grid: Sequence[Any]
    ) -> pd.DataFrame:
        """Call `function` at every seed and every combination in `grid`, where that is not stored yet."""
        jobs = [
            Measurement(name, function, dict(zip(grid, values), seed=seed))
            for seed in seed_list(seeds, self.profile.seeds)
            for values in product(*grid.values())
        ]
        complete(name, jobs, self.folder, **self._where)
        return store.load_measurements(self.folder, name)


def check_parameters() -> None:
    """Refuse a misspelt parameter, of which papermill only warns. Its cell follows the notebook's own."""
    cells = getattr(get_ipython(), "user_ns", {}).get("In", [])
    for declared, injected in zip(cells, cells[1:]):
        if injected.startswith("# Parameters\n"):
            known, given = (re.findall(r"^(\w+) =", cell, re.MULTILINE) for cell in (declared, injected))
            if unknown := [name for name in given if name not in known]:
                raise ValueError(f"This notebook has no parameter {unknown[0]!r}, only {', '.join(known)}.")
