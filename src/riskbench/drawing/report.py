"""What a summary notebook draws from, and where it puts its figures."""

from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from riskbench import benchmarks, style
from riskbench.drawing.facts import markdown
from riskbench.paths import CHECKOUT
from riskbench.running.experiment import Experiment
from riskbench.running.paper import TIMED_PROBLEMS, usual_seeds
from riskbench.running.profiles import BUDGETS, PROFILES
from riskbench.running.store import VARIATION, load_measurements, planned_runs, read, with_quiet_times
from riskbench.scoring.curves import scored
from riskbo.support.durable import write_atomically

BENCHMARK = Path("results", "benchmark")


class Report(Experiment):
    """A notebook's view of one folder of results: it makes and reads runs there, and saves figures.

    Args:
        profile: "paper", "quick" or "smoke".
        output: the folder, relative to the checkout. Empty means results/<profile>.
        workers, scheduler: local processes (0 is one a core), or the address of a Dask cluster.

    Example:
        >>> riskbench.Report("paper").runs_on(["branin-williams-var"])["seed"].nunique()
        30
    """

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

    def judged_runs(self) -> pd.DataFrame:
        """Those that the verdicts' tests were designed for: of the paper's problems, with no seed beyond the plan."""
        runs = with_quiet_times(self.runs_on(benchmarks.PAPER), self.folder)
        return runs[
            runs["seed"]
            < [usual_seeds(p, PROFILES["paper"], m) for p, m in zip(runs["problem"], runs["method"])]
        ]

    def origins(self, pattern: str) -> pd.DataFrame:
        """The commit, processor and seconds of each file in the subfolders that match, such as "runs"."""
        paths = [
            path for path in sorted(self.folder.glob(f"{pattern}/*/*.json")) if VARIATION not in path.stem
        ]
        return pd.DataFrame([read(path)["origin"] for path in paths])

    def quote(self, name: str, fact: Any) -> Any:
        """Keep a phrase or a table for the README and the manual, and give it back."""
        write_atomically(self.pages / "quoted" / name, fact if isinstance(fact, str) else markdown(fact))
        return fact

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
                "seeds at this profile": self.profile.seeds,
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
        (self.pages / "figures").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.pages / "figures" / f"{name}.png", dpi=160)
        figure.savefig(self.pages / "figures" / f"{name}.pdf", metadata={"CreationDate": None})
        plt.show()


def say(text: str) -> None:
    """Show `text`, which is prose with computed numbers in it, as Markdown in a notebook.

    >>> riskbench.say(f"The gap is **{1 / 3:.2f}**.")
    <IPython.core.display.Markdown object>
    """
    display(Markdown(" ".join(text.split())))


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
