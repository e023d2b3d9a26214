"""Figures of the field suite."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from riskbo.benchmarks import field
from riskbo.experiments.drawing import style
from riskbo.experiments.judging.field_scores import METHODS


def curves(runs: pd.DataFrame) -> Figure:
    """Median gaps, with the default's quartiles."""
    figure, grid = plt.subplots(3, 3, figsize=(11, 8), sharex=True, sharey=True)
    for ax, problem in zip(grid.flat, field.NAMES):
        for method in METHODS[::-1]:
            gaps = runs[(runs["problem"] == problem) & (runs["method"] == method)].groupby("total")["gap"]
            ax.plot(100 * gaps.median(), marker="o", markersize=3, **style.line(method))
        ax.fill_between(
            gaps.median().index,
            100 * gaps.quantile(0.25),
            100 * gaps.quantile(0.75),
            color="black",
            alpha=0.1,
            lw=0,
        )
        ax.set(
            title=problem.replace("_", " ") + " (set aside)" * (problem in field.SET_ASIDE),
            yscale="log",
            xticks=gaps.median().index,
        )
    _ticks(grid[0, 0].yaxis, [1, 3, 10, 30, 100, 300])
    for bottom, left in zip(grid[-1], grid[:, 0]):
        bottom.set_xlabel("evaluations")
        left.set_ylabel("median gap (%)")
    figure.legend(handles=style.handles(METHODS), loc="outside upper center", ncols=5, frameon=False)
    return figure


def ablation(table: pd.DataFrame) -> Figure:
    figure, ax = plt.subplots(figsize=(7.5, 1.2 + 0.3 * len(table)))
    table, rows = table.sort_values("all"), np.arange(len(table))
    for place, problem in enumerate(table.columns[:-2]):
        ax.plot(table[problem], rows, ".", color="0.65", label=None if place else "one problem")
    ax.hlines(rows, table["all"] / table["error"], table["all"] * table["error"], color="black")
    ax.plot(table["all"], rows, "o", color="black", label="all, with two standard errors")
    ax.axvline(1, color="0.5", linewidth=0.8)
    ax.set_yticks(
        rows,
        [name.replace("-", " ") if name.startswith("no-") else f"search by {name}" for name in table.index],
    )
    ax.set(xscale="log", xlabel="the variant's gap over the default's")
    _ticks(ax.xaxis, [0.125, 0.25, 0.5, 1, 2, 4, 8])
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _ticks(axis: Axis, values: list[float]) -> None:
    axis.set_ticks(values, [f"{value:g}" for value in values])
    axis.set_minor_locator(NullLocator())
