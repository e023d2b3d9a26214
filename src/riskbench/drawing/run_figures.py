"""Figures of the optimisation runs: the paper's Figure 2, and its run-time figures."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from riskbench import benchmarks, style
from riskbench.scoring.curves import APPLICATIONS

_X_LABELS = {"evaluations": "evaluations of F after the initial design", "total": "evaluations of F in all"}


def panels(problems: Sequence[str], methods: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """A titled panel for each problem, up to three in a row, and then one for the legend.

    >>> figure, axes = curves.panels(problems=["f6"], methods=["ei"])
    """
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
    """Mean scores with one standard error, after a moving average of `smooth` steps. `gaps`: log gaps everywhere.

    >>> figure = curves.convergence(runs, methods=["random"], along="total")
    """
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


def risk_slices(bench: benchmarks.Benchmark, unit: str = "") -> Figure:
    """The true risk along each decision, with the others at their best.

    >>> figure = curves.risk_slices(bench=riskbench.load(problem), unit="of the loss")
    """
    best, line = bench.problem.decision_to_unit(bench.best_decision), np.linspace(0, 1, 31)
    figure, axes = plt.subplots(1, len(best), figsize=(2.9 * len(best), 2.8), sharey=True)
    for i, (ax, name) in enumerate(zip(axes, bench.best_decision)):
        decisions = [
            bench.problem.decision_from_unit(np.where(np.arange(len(best)) == i, u, best)) for u in line
        ]
        ax.plot(
            [x[name] for x in decisions],
            [bench.true_risk(x) for x in decisions],
            color=style.COLOURS["rhokg-apx"],
        )
        ax.plot(
            bench.best_decision[name],
            bench.best_risk,
            "*",
            color=style.COLOURS["rhokg"],
            mec="white",
            ms=14,
            label="best",
        )
        ax.set(xlabel=name.replace("_", " "))
    axes[0].set(ylabel=f"{bench.problem.risk} {unit}")
    axes[0].legend()
    return figure
