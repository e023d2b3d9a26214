"""Figures of the optimisation runs: the paper's Figure 2, and its run-time figures."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskbo import benchmarks
from riskbo.experiments.drawing import style
from riskbo.experiments.judging.curves import APPLICATIONS, by_seed, cost_to_reach, losses_and_seconds

_X_LABELS = {"evaluations": "evaluations of F after the initial design", "total": "evaluations of F in all"}


def panels(problems: Sequence[str], methods: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """A titled panel for each problem, up to three in a row, and then one for the legend."""
    rows = -(-len(problems) // 3)
    columns = -(-(len(problems) + 1) // rows)
    widths = [1] * (columns - 1) + [1 if rows > 1 else 0.55]
    figure, grid = plt.subplots(rows, columns, figsize=(3.7 * sum(widths), 3 * rows), width_ratios=widths)
    axes = list(grid.ravel())
    for ax, problem in zip(axes, problems):
        ax.set_title(benchmarks.load(problem).title)
    for ax in axes[len(problems) :]:
        ax.axis("off")
    axes[-1].legend(handles=style.handles(methods), loc="center", frameon=False, handlelength=3)
    return figure, axes


def convergence(
    runs: pd.DataFrame,
    methods: Sequence[str] = (),
    *,
    smooth: int = 1,
    along: str = "evaluations",
    gaps: bool = False,
) -> Figure:
    """Mean scores with one standard error, after a moving average of `smooth` steps. `gaps`: log gaps everywhere."""
    methods = [method for method in methods or style.LABELS if method in set(runs["method"])]
    runs = runs[runs["method"].isin(methods)]
    problems = [name for name in benchmarks.PAPER | benchmarks.TUNING if name in set(runs["problem"])]
    each = (np.log10(runs["gap"]) if gaps else runs["score"]).groupby(
        [runs[k] for k in ("problem", "method", "seed")]
    )
    runs = runs.assign(shown=each.transform(lambda run: run.rolling(smooth, min_periods=1).mean()))
    figure, axes = panels(problems, methods)
    for ax, problem in zip(axes, problems):
        sns.lineplot(
            runs[runs["problem"] == problem], x=along, y="shown", errorbar="se", legend=False, ax=ax,
            hue="method", hue_order=methods[::-1], palette=style.COLOURS, style="method", dashes=style.DASHES,
            err_kws={"alpha": 0.15, "linewidth": 0},
        )  # fmt: skip
        ax.set(
            xlabel=_X_LABELS[along],
            ylabel=(not gaps and APPLICATIONS.get(problem)) or "log$_{10}$ optimality gap",
        )
    return figure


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
