"""The one runner: it makes the runs that are not stored yet, and scores them all."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from riskbench import benchmarks
from riskbench.benchmarks.truth import Row
from riskbench.running import store
from riskbench.running.jobs import Measurement, complete, path_of
from riskbench.running.runs import Run
from riskbench.scoring.score import score, stored_references


def run(
    suites: Sequence[Any],
    output: str | Path,
    workers: int | None = None,
    scheduler: str = "",
    *,
    overwrite: bool = False,
    reuse: Sequence[str | Path] = (),
) -> pd.DataFrame:
    """Make the runs that `output` lacks, storing each as it ends.

    Args:
        suites: A list of `Suite`, or of single runs.
        output: The folder of stored runs.
        workers: The number of local processes. 0 is one for each core, and None is this process.
        scheduler: The address of a Dask cluster, to use in place of local processes.
        overwrite: Whether to delete the stored runs of your own functions first, so that they are made again.
        reuse: Folders in which a longer run may stand in for a shorter one.

    Returns:
        The runs, as `load_scores` gives them.

    Example:
        >>> runs = riskbench.run([riskbench.Suite(["branin"], ["default"], [10, 12], 1)], "runs")  # doctest: +ELLIPSIS
        best decisions, for scoring: ...
        >>> runs["total"].tolist()
        [10, 12]
    """
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
    of_suites = [each for suite in suites if not isinstance(suite, Run) for each in suite.runs()]
    single = [each for each in suites if isinstance(each, Run)]
    ends = _references([*of_suites, *single], output, where)
    of_suites = [each.aimed(ends[each.problem]) for each in of_suites]
    runs = sorted([*of_suites, *single], key=lambda each: each.seed)
    for each in runs:
        if overwrite and "code" in each.specification():
            for path in _versions(each, output):
                path.unlink()
    for each in of_suites:
        _refuse_other_version(each, output)
    held = [_longer(each, reuse) for each in runs]
    complete("runs", [each for each, path in zip(runs, held) if not path], output, **where)
    paths = {path or path_of(each, output) for each, path in zip(runs, held)}
    return score(store.runs_in(sorted(paths), Path(output)), ends)


def _references(runs: Sequence[Run], output: str | Path, where: dict[str, Any]) -> dict[str, Row]:
    """By problem. That of a named one may take minutes to find, so it is stored like a run."""
    changed = {each.problem: each for each in runs if each.task or each.level is not None}
    named = {each.problem for each in runs} - changed.keys() - stored_references(output).keys()
    if jobs := [Measurement("truth", _reference, {"problem": name, "seed": 0}) for name in sorted(named)]:
        complete("best decisions, for scoring", jobs, output, **where)
    found = {name: each.benchmark.reference_risks() for name, each in changed.items()}
    if unknown := [name for name, ends in found.items() if not np.isfinite(ends["best"] + ends["random"])]:
        raise ValueError(
            f"The true risk of {unknown[0]!r} is not finite at some decisions, so it cannot be scored."
        )
    return stored_references(output) | found


def _reference(problem: str, seed: int) -> list[Row]:
    return [benchmarks.load(problem).reference_risks()]


def _versions(run: Run, folder: str | Path) -> list[Path]:
    """The files with this problem, method and seed, the planned one first."""
    usual = Path(folder, replace(run, varied=False).name)
    return [
        *usual.parent.glob(f"{usual.name}.json"),
        *usual.parent.glob(f"{usual.name}{store.VARIATION}*.json"),
    ]


def _refuse_other_version(run: Run, output: str | Path) -> None:
    """It would be stored as a variation, and `load_scores` would go on showing the earlier one."""
    if run.method.code and store.VARIATION in path_of(run, output).stem:
        raise ValueError(
            f"{output} holds runs of another version of {run.method.name!r}, or with other budgets. "
            "Give this one another name, or pass overwrite=True."
        )


def _longer(run: Run, folders: Sequence[str | Path]) -> Path | None:
    """A stored run that is the same but for its length, and that has a recommendation where this one ends."""
    for path in (path for folder in folders for path in _versions(run, folder)):
        stored = store.read(path)
        reaches = any(row["evaluations"] == run.budget for row in stored["rows"])
        if reaches and store.agree(
            stored["specification"], run.specification(), ignoring=("budget", "every")
        ):
            return path
    return None
