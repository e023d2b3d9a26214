"""Pictures of a result. Each takes matplotlib axes or a figure to draw on, and returns what it drew on."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from riskbo import diagnostics
from riskbo.study.result import Result

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"
__all__ = ["convergence", "cross_validation", "outcomes", "risk_profiles", "trade_off"]


def convergence(result: Result, ax: Axes | None = None, *, checkpoints: int = 12) -> Axes:
    """The estimated risk of the recommendation, with its interval, as the evaluations came in."""
    ax, steps = _axes(ax), diagnostics.convergence(result, checkpoints)
    _band(ax, steps["evaluations"], steps, marker="o")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="evaluations", ylabel=f"{result.measure} of the recommendation")
    ax.legend()
    return ax


def risk_profiles(result: Result, figure: Figure | None = None) -> Figure:
    """The risk along each decision, with the others at the recommendation. Infeasible parts are left out."""
    decisions = result.problem.decisions
    columns = min(len(decisions), 3)
    rows = -(-len(decisions) // columns)
    figure = figure or plt.figure(figsize=(1 + 3.4 * columns, 3 * rows), layout="constrained")
    for place, (name, bounds) in enumerate(decisions.items(), 1):
        ax, profile = figure.add_subplot(rows, columns, place), diagnostics.risk_profile(result, name)
        _band(ax, profile["at"], profile, marker="." if bounds.integer else "")
        ax.plot(result.decision[name], result.risk, "*", color=ORANGE, markersize=12, label="recommended")
        ax.set(xlabel=_text(name), ylabel=str(result.measure), xscale="log" if bounds.log else "linear")
        if bounds.integer and not bounds.log:
            ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.axes[-1].legend(fontsize="small")
    return figure


def outcomes(result: Result, figure: Figure | None = None, *, decision: Any = None) -> Figure:
    """The predicted outcomes at a decision, with their bad tail; and the environments that drive it."""
    figure = figure or plt.figure(figsize=(10, 3.6), layout="constrained")
    (left, right), (values, table) = figure.subplots(1, 2), diagnostics.outcomes(result, decision)
    parts = {"the rest": table["probability"] - table["tail"], "the bad tail": table["tail"]}
    left.hist(
        [table["value"]] * 2,
        40,
        weights=list(parts.values()),
        stacked=True,
        color=[BLUE, ORANGE],
        label=list(parts),
    )
    risk = result.risk if decision is None else result.risk_at(decision).risk
    left.axvline(risk, color="black", linestyle="--", label=str(result.measure))
    left.set(xlabel="predicted value", ylabel="probability")
    left.legend()
    if (table["tail"] > 0).sum() <= 20:
        worst = table[table["tail"] > 0].nlargest(10, "tail")[::-1]
        labels = [", ".join(f"{k}={v:.3g}" for k, v in values.loc[i].items()) for i in worst.index]
        bars = right.barh(range(len(worst)), worst["tail"] / table["tail"].sum(), 0.6, color=ORANGE)
        right.bar_label(bars, [f"value {value:.4g}" for value in worst["value"]], padding=3, fontsize="small")
        right.set_yticks(range(len(worst)), [_text(label) for label in labels], fontsize="small")
        right.set(xlabel="the scenario's share of the tail", xmargin=0.3)
    else:
        shares = diagnostics.tail_by_decile(values, table)
        mesh = right.pcolormesh(
            np.linspace(0, 100, 11), range(len(shares) + 1), shares, cmap="Oranges", vmin=0
        )
        figure.colorbar(mesh, ax=right, label="share of the tail")
        right.set_yticks(np.arange(len(shares)) + 0.5, [_text(name) for name in shares.index])
        right.set(xlabel="the variable's percentile")
    return figure


def trade_off(result: Result, ax: Axes | None = None) -> Axes:
    """The mean against the risk, for the decisions that are best at some blend of the two, and for others."""
    ax, table = _axes(ax), diagnostics.trade_off(result)[1]
    front, chosen = table[table["efficient"]].sort_values("mean"), table.iloc[0]
    ax.plot(front["mean"], front["risk"], "o-", color=BLUE, markersize=4, label="efficient decisions")
    ax.plot(chosen["mean"], chosen["risk"], "*", color=ORANGE, markersize=14, label="recommended")
    if len(front) > 2:  # the rest would dwarf the frontier
        ax.margins(0.5)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.scatter(table["mean"], table["risk"], 8, GREY, alpha=0.4, label="other decisions")
    ax.set(xlabel="mean value", ylabel=str(result.measure))
    ax.legend()
    return ax


def cross_validation(result: Result, ax: Axes | None = None) -> Axes:
    """Each evaluation against its prediction from all the others. About 95% of the bars should cross the line."""
    ax, table = _axes(ax), diagnostics.cross_validation(result)
    inside = table["value"].between(table["low"], table["high"])
    colours = np.where(inside, BLUE, ORANGE).tolist()
    ax.vlines(table["value"], table["low"], table["high"], colors=colours, alpha=0.4, linewidth=1)
    ax.scatter(table["value"], table["predicted"], 12, colours)
    ends = table["value"].agg(["min", "max"])
    ax.plot(ends, ends, color="black", linewidth=1)
    ax.set(xlabel="observed value", ylabel="predicted from the others")
    ax.set_title(f"{inside.mean():.0%} of the 95% intervals hold the observation", fontsize="medium")
    return ax


def _axes(ax: Axes | None) -> Axes:
    ax = ax or plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]
    sns.despine(ax=ax)
    return ax


def _band(ax: Axes, at: Any, table: Any, marker: str) -> None:
    ax.plot(at, table["risk"], color=BLUE, marker=marker, markersize=4, label="posterior mean")
    ax.fill_between(at, table["low"], table["high"], color=BLUE, alpha=0.2, linewidth=0, label="95% interval")


def _text(name: str) -> str:
    """A user's name is never read as mathematics."""
    return name.replace("$", r"\$")
