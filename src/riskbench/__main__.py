"""The commands behind the Makefile."""

import argparse
import json
import os
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from riskbench.drawing.facts import refreshed_pages
from riskbench.drawing.pages import write_pages
from riskbench.running.cluster import local_cluster
from riskbench.running.experiment import REDRAWING, STORED, Experiment
from riskbench.running.notebooks import SOURCES, execute, execute_in_place
from riskbench.running.profiles import PROFILES
from riskbench.running.runs import warm_up
from riskbo.support.durable import write_atomically

# These have other make targets.
ON_REQUEST = (
    "backtests",
    "benchmark",
    "field",
    "calibration",
    "tolerances",
    "projects",
    "league",
    "randomness",
)
SHARING_RUNS = ("basins", "choosing-w")  # these wait for the runs that they share with branin-williams
ALONE = "run-time"  # last, on an idle machine, and only at the paper profile
EXPERIMENTS = {path.stem: path for path in sorted(SOURCES.glob("experiments/*.ipynb"))}


def execute_all(
    waves: Sequence[Sequence[Path]], folder: Path, parameters: dict[str, Any], together: int
) -> None:
    """One wave of notebooks after another. A failure is raised once the rest are done."""
    futures = []
    for wave in waves:
        with ThreadPoolExecutor(together) as pool:
            futures += [pool.submit(execute, source, folder, parameters) for source in wave]
    if errors := [str(future.exception()) for future in futures if future.exception()]:
        raise RuntimeError("\n".join(errors))


def run_experiments(folder: Path, shared: dict[str, Any], workers: int, scheduler: str) -> None:
    """Several notebooks share one cluster, so that no worker idles while a kernel starts."""
    warm_up()  # compiles once, for every worker
    first = [name for name in EXPERIMENTS if name not in (*ON_REQUEST, *SHARING_RUNS, ALONE)]
    with nullcontext() if scheduler else local_cluster(workers) as cluster:
        parameters = shared | {"scheduler": cluster.scheduler_address if cluster else scheduler}
        waves = [[EXPERIMENTS[name] for name in wave] for wave in (first, SHARING_RUNS)]
        execute_all(waves, folder, parameters, 3)
    if shared["profile"] == "paper":
        execute(EXPERIMENTS[ALONE], folder, shared)


def summarise(folder: Path, shared: dict[str, Any]) -> None:
    print("Drawing the figures", flush=True)
    execute_all([sorted(SOURCES.glob("summary/*.ipynb"))], folder, shared, 2)
    experiment, table = Experiment(**shared), pd.read_csv(folder / "verdicts.csv")
    if folder == STORED:
        for page, text in refreshed_pages(folder):
            write_atomically(page, text)
    for claim, cases in table.groupby("claim", sort=False):
        print(f"\n{claim} ({cases['measure'].iloc[0]} {cases['rule'].iloc[0]})")
        for row in cases.itertuples():
            interval = f"[{row.low:.3g}, {row.high:.3g}]" if row.seeds > 1 else "(one seed)"
            beside = "" if pd.isna(row.with_design) else f" ({row.with_design:.3g} with the initial design)"
            print(f"  {row.case:<34}{row.figure:>9.3g}  {interval:<22}{row.verdict}{beside}")
    print(f"\n{experiment.caveat}\nOpen {write_pages(experiment)}\nThe figures are in {folder / 'figures'}")


def parameter(text: str) -> tuple[str, Any]:
    name, value = text.split("=", 1)
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m riskbench", description=__doc__)
    parser.add_argument(
        "command", choices=["reproduce", "figures", "tutorials", *EXPERIMENTS], help="or one experiment"
    )
    parser.add_argument(
        "parameters", nargs="*", type=parameter, help="name=value, for one experiment's notebook"
    )
    parser.add_argument("--profile", default="quick", choices=PROFILES)
    parser.add_argument("--output", default="", help="the folder of results (results/<profile>)")
    parser.add_argument("--workers", type=int, default=0, help="local processes (one a core)")
    parser.add_argument("--scheduler", default="", help="the address of an existing Dask cluster")
    given = parser.parse_intermixed_args(arguments)
    if given.parameters and given.command not in EXPERIMENTS:
        parser.error(f"{given.command} takes no notebook parameters, so not {given.parameters[0][0]}")
    shared = {"profile": given.profile, "output": given.output}
    is_whole = given.command in ("reproduce", "figures")
    folder = Experiment(**shared).folder if is_whole else Experiment(**shared).pages
    os.environ[REDRAWING] = "yes" * is_whole
    try:
        if given.command in EXPERIMENTS:
            where = {"workers": given.workers, "scheduler": given.scheduler}
            print(execute(EXPERIMENTS[given.command], folder, shared | where | dict(given.parameters)))
            return
        if given.command == "tutorials":
            for source in [
                *sorted(SOURCES.glob("tutorials/*.ipynb")),
                *sorted(SOURCES.glob("extending/*.ipynb")),
            ]:
                execute_in_place(source)
            return
        if given.command == "reproduce":
            run_experiments(folder, shared, given.workers, given.scheduler)
        summarise(folder, shared)
    except RuntimeError as error:
        sys.exit(f"Error: {error}")
    finally:
        del os.environ[REDRAWING]


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # stop at once: kernels and workers end with their parent
    main()
