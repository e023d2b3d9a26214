"""Figures of the field suite."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from riskbench import style
from riskbo._compat.bench import field_groups as field
from riskbo._compat.bench.field_scores import METHODS


def curves(runs: pd.DataFrame) -> Figure:
    """Each method's median regret; and as a dot, each of the default's runs at its end."""
    figure, grid = plt.subplots(3, 3, figsize=(11, 8), sharex=True, sharey=True)
    for ax, problem in zip(grid.flat, field.NAMES):
        for method in METHODS[::-1]:
            gaps = (
                100
                * runs[(runs["problem"] == problem) & (runs["method"] == method)].set_index("total")["gap"]
            )
            ax.plot(gaps.groupby("total").median(), marker="o", markersize=3, **style.line(method))
        last = gaps[gaps.index == gaps.index.max()]
        dots = ax.scatter(
            last.index + np.linspace(2, 6, len(last)), last, 7, "black", label="its runs, at the end"
        )
        title = problem.replace("_", " ") + " (set aside)" * (problem in field.SET_ASIDE)
        ax.set(title=title, yscale="log", xticks=gaps.index.unique())
    _ticks(grid[0, 0].yaxis, [1, 3, 10, 30, 100, 300])
    for bottom, left in zip(grid[-1], grid[:, 0]):
        bottom.set_xlabel("evaluations")
        left.set_ylabel("normalised regret (%)")
    ours, *peers = style.handles(METHODS)
    figure.legend(handles=[ours, dots, *peers], loc="outside upper center", ncols=4, frameon=False)
    return figure


def ablation(table: pd.DataFrame) -> Figure:
    figure, ax = plt.subplots(figsize=(7.5, 1.2 + 0.3 * len(table)))
    table, rows = table.sort_values("all"), np.arange(len(table))
    for place, problem in enumerate(table.columns[:-2]):
        ax.plot(table[problem], rows - 0.25, ".", color="0.65", label=None if place else "one problem")
    ax.hlines(rows, table["all"] / table["error"], table["all"] * table["error"], color="black")
    ax.plot(table["all"], rows, "o", color="black", label="all, with two standard errors")
    ax.axvline(1, color="0.5", linewidth=0.8)
    ax.set_yticks(
        rows,
        [name.replace("-", " ") if name.startswith("no-") else f"search by {name}" for name in table.index],
    )
    ax.set(xscale="log", xlabel="regret without the part, over regret with it")
    low, high = np.log2(ax.get_xlim())
    _ticks(ax.xaxis, 2.0 ** np.arange(np.floor(low), np.ceil(high) + 1))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _ticks(axis: Axis, values: Sequence[float] | np.ndarray) -> None:
    axis.set_ticks(values, [f"{value:g}" for value in values])
    axis.set_minor_locator(NullLocator())
