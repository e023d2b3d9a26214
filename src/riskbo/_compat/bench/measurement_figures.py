"""Figures of the further experiments and of the benchmark."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from riskbench import benchmarks, style

_AXES = {"n": "observations n", "L": "environment points L", "d": "inputs d"}


def time_scales(table: pd.DataFrame) -> Figure:
    """Each seed's proposal at T = 10 against the same at T = 1."""
    pairs = table.pivot(index=["problem", "method", "seed"], columns="period", values=["seconds", "score"])
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8))
    for ax, column, label in zip(axes, ("seconds", "score"), ("seconds a proposal", "value of the proposal")):
        for (problem, method), rows in pairs[column].clip(lower=1e-6).groupby(["problem", "method"]):
            name = f"{style.LABELS[method]}, {benchmarks.load(problem).title}"
            ax.scatter(
                rows[1],
                rows[10],
                22,
                style.COLOURS[method],
                marker="x" if problem == "f6" else "o",
                label=name,
            )
        ends = [pairs[column].clip(lower=1e-6).min(axis=None), pairs[column].max(axis=None)]
        ax.plot(ends, ends, color="black", linewidth=0.8)
        ax.set(xlabel=f"{label}, T = 1", ylabel=f"{label}, T = 10", xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
            axis.set_major_formatter("{x:g}")
    axes[0].legend(fontsize="small")
    return figure


def gradient_errors(table: pd.DataFrame) -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(11.5, 3), sharey=True)
    axes[0].set_yscale("log")  # first, so that seaborn averages the logarithms
    for ax, (growing, rows) in zip(axes, table.groupby("growing", sort=False)):
        sns.lineplot(
            rows, x="size", y="error", hue="sampling", style="sampling", markers=True, errorbar="se",
            palette=["#000000", "#999999"], legend=ax is axes[0], ax=ax,
        )  # fmt: skip
        ax.set(xlabel=" = ".join(growing), ylabel="relative error of the gradient", xscale="log")
        _ticks(ax, rows["size"])
    return figure


def growth(table: pd.DataFrame) -> Figure:
    figure, grid = plt.subplots(2, 3, figsize=(11, 5.6), sharey="row", sharex="col")
    for (axis, label), (top, bottom) in zip(_AXES.items(), grid.T):
        for method, rows in table[table["axis"] == axis].groupby("method"):
            medians = rows.groupby("size")[["seconds", "gigabytes"]].median()
            top.loglog(medians["seconds"], marker="o", **style.line(method))
            bottom.plot(medians["gigabytes"], marker="o", **style.line(method))
        bottom.set_xlabel(label)
        _ticks(bottom, table[table["axis"] == axis]["size"])
    grid[0, 0].set_ylabel("seconds a proposal")
    grid[1, 0].set(ylabel="peak memory of the process (GB)", ylim=(0, None))
    grid[1, 0].legend(handles=style.handles(table["method"].unique()))
    return figure


def exponents(table: pd.DataFrame) -> pd.DataFrame:
    """The power of n, L or d with which the time grows between the two largest sizes."""
    seconds = table.groupby(["method", "axis", "size"], as_index=False)["seconds"].median()
    ends = seconds.groupby(["method", "axis"]).tail(2).set_index(["method", "axis"])
    steps = np.log(ends).groupby(["method", "axis"]).diff().dropna()
    return (steps["seconds"] / steps["size"]).unstack().rename(style.LABELS)


def _ticks(ax: plt.Axes, sizes: pd.Series) -> None:
    ax.set_xticks(sizes.unique(), map(str, sizes.unique()))
    ax.xaxis.set_minor_locator(NullLocator())
