"""What a summary notebook draws from, and where it puts its figures."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from riskbench import benchmarks
from riskbench.drawing import style
from riskbench.paths import CHECKOUT
from riskbench.running.experiment import Experiment
from riskbench.running.paper import TIMED_PROBLEMS
from riskbench.running.profiles import BUDGETS
from riskbench.running.store import load_measurements, planned_runs, with_quiet_times
from riskbench.scoring.curves import scored

BENCHMARK = Path("results", "benchmark")
FIELD = Path("results", "field")
STORED = "From the stored run of make benchmark. ρKG and ρKG-apx have the paper's settings, and the default its own"
STORED_RUNS = "From the stored runs of the paper profile, whatever this one is"


class Report(Experiment):
    def __init__(self, profile: str, output: str = "", workers: int = 0, scheduler: str = "") -> None:
        super().__init__(profile, output, workers, scheduler)
        style.use()
        pd.set_option("display.max_rows", 200, "display.max_colwidth", 80, "display.float_format", _number)

    @cached_property
    def runs(self) -> pd.DataFrame:
        return scored(planned_runs(self.folder))

    def runs_on(self, problems: Iterable[str]) -> pd.DataFrame:
        """Quicker than `runs`, since scoring a problem begins with a search for its optimum."""
        runs = planned_runs(self.folder)
        return scored(runs[runs["problem"].isin(problems)])

    def timed_runs(self) -> pd.DataFrame:
        """Those of the timed problems, with the seconds of the quiet sitting if there has been one."""
        return with_quiet_times(self.runs_on(TIMED_PROBLEMS), self.folder)

    def settings_of(self, *problems: str) -> pd.DataFrame:
        """What the paper's experiments fix for each problem."""
        columns = {}
        for name in problems:
            bench, budget = benchmarks.load(name), BUDGETS[name]
            columns[bench.title] = {
                "risk": f"{bench.problem.risk}, {'maximised' if bench.problem.maximize else 'minimised'}",
                "standard deviation of the noise": "the simulator's"
                if callable(bench.noise)
                else f"{bench.noise:g}",
                "evaluations in the initial design": budget.initial,
                "evaluations in a baseline's step": budget.step,
                "budgets: baselines, ρKG-apx, ρKG": f"{budget.baselines}, {budget.rhokg_apx}, {budget.rhokg}",
                "best risk": _number(bench.best_risk),
                "standard error of a true risk": f"{round(bench.scoring_error, 9):.2g}",
            }
        return pd.DataFrame(columns)

    def measurements(self, name: str) -> pd.DataFrame:
        return load_measurements(self.folder, name)

    def benchmark(self, name: str) -> pd.DataFrame:
        """From the stored run of `make benchmark`, whatever the profile."""
        return load_measurements(CHECKOUT / BENCHMARK, name)

    def paper_runs(self) -> pd.DataFrame:
        """The stored runs of the paper profile, whatever this one is."""
        return scored(planned_runs(CHECKOUT / "results" / "paper"))

    def show(self, figure: Figure, name: str, caveat: str | None = None) -> None:
        """Mark a figure with the profile's caveat, save it as PNG and PDF, and display it."""
        if caveat := self.caveat if caveat is None else caveat:
            figure.supxlabel(caveat, fontsize="small", color="0.35", wrap=True)
        (self.folder / "figures").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "figures" / f"{name}.png", dpi=160)
        figure.savefig(self.folder / "figures" / f"{name}.pdf", metadata={"CreationDate": None})
        plt.show()


def say(text: str) -> None:
    """Prose with computed numbers in it."""
    display(Markdown(" ".join(text.split())))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
