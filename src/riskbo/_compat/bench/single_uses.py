"""Figures, tables and captions that now stand in the one notebook that shows each."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from riskbench import style
from riskbench.benchmarks import PAPER
from riskbench.drawing.run_figures import panels
from riskbench.running.profiles import BUDGETS
from riskbench.running.store import VARIATION, read
from riskbench.scoring.curves import by_seed, cost_to_reach, losses_and_seconds
from riskbench.scoring.score import last_rows


def gap_against_time(
    runs: pd.DataFrame, problems: Sequence[str], methods: Sequence[str], minutes: float
) -> Figure:
    """Mean scores against the hours after the initial design, when an evaluation takes `minutes`."""
    figure, axes = panels(problems, methods)
    for ax, problem in zip(axes, problems):
        for method in methods[::-1]:
            scores = by_seed(runs, problem, method, "score").mean()
            seconds = losses_and_seconds(runs, problem, method)[1].mean()
            ax.plot(seconds / 3600 + scores.index * minutes / 60, scores, **style.line(method))
        ax.set(xlabel=f"hours, at {minutes:g} minutes an evaluation", ylabel="log$_{10}$ optimality gap")
    return figure


def time_to_threshold(runs: pd.DataFrame, thresholds: dict[str, float], methods: Sequence[str]) -> Figure:
    """Seconds until the mean curve is under a gap for two steps in a row, against the cost of an evaluation.

    Both axes are logarithmic, so that the crossings show. Methods that need equally many evaluations share a line at
    the right, so the numbers are written out.
    """
    figure, axes = panels(list(thresholds), methods)
    cost = np.geomspace(1e-3, 600, 60)
    for ax, (problem, threshold) in zip(axes, thresholds.items()):
        needed: dict[float, list[str]] = {}
        for method in methods:
            losses, seconds = losses_and_seconds(runs, problem, method)
            evaluations, own = cost_to_reach(losses, seconds, np.log10(threshold), stay=2)
            needed.setdefault(evaluations, []).append(style.LABELS[method])
            if np.isfinite(evaluations):
                ax.plot(cost, own + evaluations * cost, **style.line(method))
        counts = [
            f"{f'{count:g}' if np.isfinite(count) else 'never'}: {', '.join(names)}"
            for count, names in sorted(needed.items(), reverse=True)
        ]
        ax.text(
            0.03,
            0.98,
            "\n".join(["evaluations needed", *counts]),
            transform=ax.transAxes,
            va="top",
            fontsize=7,
        )
        ax.set(
            xscale="log",
            yscale="log",
            xlabel="seconds an evaluation",
            ylabel=f"seconds to a gap of {threshold:g}",
        )
    return figure


def against_paper_settings(runs: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """Median gaps at equal total evaluations, and the default's over rhoKG-apx's at the paper's settings.

    Only the seeds that both have count. A profile that stops before `comparison_budget` is compared at its end.
    """
    rows = {}
    for problem, budget in BUDGETS.items():
        gaps = {method: by_seed(runs, problem, method, "gap", "total") for method in ("rhokg-apx", *methods)}
        shared = gaps["rhokg-apx"].columns.intersection(gaps["default"].columns)
        shared = shared[shared <= budget.initial + comparison_budget(problem)]
        if len(shared):
            seeds, total = gaps["rhokg-apx"].index.intersection(gaps["default"].index), shared[-1]
            medians = {
                method: table[total].reindex(seeds).median()
                for method, table in gaps.items()
                if total in table
            }
            rows[problem] = {
                "total": total,
                "seeds": len(seeds),
                **medians,
                "ratio": medians["default"] / medians["rhokg-apx"],
            }
    return pd.DataFrame.from_dict(rows, "index") if rows else pd.DataFrame(columns=["ratio"], dtype=float)


def coverage(runs: pd.DataFrame, method: str) -> pd.Series:
    """For each run, by problem: whether its last interval holds the true risk of its recommendation."""
    last = last_rows(runs[runs["method"] == method]).set_index("problem")
    return last["true_risk"].between(last["interval_low"], last["interval_high"])


def real_and_surrogate(runs: pd.DataFrame, real: pd.DataFrame) -> pd.DataFrame:
    """The mean VaR of each method's last portfolios: on the surrogate, and on `real` back-tests."""
    both = last_rows(runs[runs["problem"] == "portfolio"]).merge(real).groupby("method")
    table = both.agg(
        seeds=("seed", "size"),
        surrogate=("true_risk", "mean"),
        surrogate_error=("true_risk", "sem"),
        real=("real_risk", "mean"),
        real_error=("real_risk", "sem"),
    )
    return table.sort_values("surrogate", ascending=False)


def core_hours(folder: str | Path) -> float:
    """The processor time that everything under `folder` took, F and scoring included."""
    paths = Path(folder).glob("*/*/*.json")
    return sum(read(path)["origin"]["seconds"] for path in paths if VARIATION not in path.stem) / 3600


def processors(folder: str | Path) -> Counter[str]:
    """How many of the runs under `folder` each kind of processor made."""
    return Counter(read(path)["origin"]["cpu"] for path in sorted(Path(folder).glob("runs/*/*.json")))


def comparison_budget(problem: str) -> int:
    """Where settings are compared, after the paper's initial design: half of rhoKG-apx's budget, or all of ours."""
    return BUDGETS[problem].rhokg_apx // (2 if problem in PAPER else 1)


STORED = "From the stored run of make benchmark. ρKG and ρKG-apx have the paper's settings, and the default its own"
STORED_RUNS = "From the stored runs of the paper profile, whatever this one is"


FIELD = Path("results", "field")
