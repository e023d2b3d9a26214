"""Pictures of a result. Each takes matplotlib axes or a figure to draw on, and returns what it drew on.

On a figure that is taller than it is wide, the panels of a picture stand in one column.
"""

import math
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from riskbo.problem.decisions import Choice
from riskbo.problem.definition import Problem
from riskbo.problem.history import column_of
from riskbo.result import diagnostics
from riskbo.result.statement import UNNAMED, measure_name
from riskbo.result.text import verdict
from riskbo.utils.wording import encodable, in_brief

if TYPE_CHECKING:
    from riskbo.result.result import Result

BLUE = "#0072B2"
ORANGE = "#D55E00"
GREY = "#777777"
# Marks the recommendation.
STAR: dict[str, Any] = {"marker": "*", "linestyle": "", "color": ORANGE, "markersize": 12}
MOST_COLUMNS = 3  # of panels
MOST_VARIABLES = 4  # of the environment, in the picture of a tail
MOST_SCENARIOS = 20  # in a tail that is shown scenario by scenario


def convergence(result: "Result", ax: Axes | None = None, *, checkpoints: int = 6) -> Axes:
    """The estimated risk of the recommendation, with its interval, at so many `checkpoints`.

    >>> ax = rb.plots.convergence(result, checkpoints=2)
    """
    ax = _axes(ax)
    steps = diagnostics.convergence(result, checkpoints)
    spent = "cost" if "cost" in steps else "evaluations"
    _band(ax, steps[spent], steps, marker="o")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=spent, ylabel=_objective(result))
    ax.legend()
    return ax


def risk_profiles(result: "Result", figure: Figure | None = None) -> Figure:
    """The risk along each decision, from the recommendation. Grey: a limit breaks, or is not shown to hold.

    >>> figure = rb.plots.risk_profiles(result)
    """
    decisions = result.problem.decisions
    figure, panels = _panels(figure, len(decisions))
    for ax, (name, bounds) in zip(panels, decisions.items()):
        profile = diagnostics.risk_profile(result, name)
        if isinstance(bounds, Choice):
            at = np.arange(len(profile))
            chosen = bounds.levels.find(result.decision[name])
            ax.vlines(at, *_closed(ax, profile), color=BLUE, alpha=0.3, linewidth=8, label="95% interval")
            ax.plot(at, profile["risk"], "o", color=BLUE, markersize=4, label="estimate")
            ax.set_xticks(at, [_text(str(value)) for value in profile["at"]])
            ax.set_xlim(-0.5, len(at) - 0.5)
        else:
            at = profile["at"].to_numpy()
            chosen = result.decision[name]
            _band(ax, at, profile, marker="." if bounds.integer else "")
            if bounds.log:
                _log_axis(ax, bounds.high / bounds.low)
            elif bounds.integer:
                ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if "feasible" in profile:
            _shade(ax, at, profile["feasible"].to_numpy() < 0.5)
        ax.plot(chosen, result.risk, **STAR, label="recommended")
        ax.set(xlabel=_label(result, name, name), ylabel=_objective(result))
    panels[-1].legend(fontsize="small")
    return figure


def outcomes(result: "Result", figure: Figure | None = None, *, decision: Any = None) -> Figure:
    """The predicted outcomes at a `decision`, with their bad tail; and the environments that drive it.

    >>> figure = rb.plots.outcomes(result)
    """
    figure, (left, right) = _panels(figure, 2)
    values, table = diagnostics.outcomes(result, decision)
    left.hist(
        [table["value"]] * 2,
        40,
        weights=[table["probability"] - table["tail"], table["tail"]],
        stacked=True,
        color=[BLUE, ORANGE],
        label=["the rest", "the bad tail"],
    )
    risk = result.risk if decision is None else result.risk_at(decision).risk
    left.axvline(risk, color="black", linestyle="--", label=measure_name(result.measure))
    left.set(xlabel=_objective(result, "predicted"), ylabel="probability")
    left.legend()
    if values.shape[1] > MOST_VARIABLES:
        values = values[_by_relevance(result.problem, values, table)[:MOST_VARIABLES]]
    in_tail = table[table["tail"] > 0]
    if len(in_tail) <= MOST_SCENARIOS:
        worst = in_tail.nlargest(10, "tail")[::-1]
        right.barh(range(len(worst)), worst["tail"] / table["tail"].sum(), color=ORANGE, alpha=0.4)
        scenarios = values.loc[worst.index].to_dict("records")
        for place, (scenario, value) in enumerate(zip(scenarios, worst["value"])):
            words = _text(f" {in_brief(scenario)} gives {value:.4g}")
            right.text(0, place, words, va="center", fontsize="x-small", wrap=True, in_layout=False)
        right.set(xlabel="the scenario's share of the tail", yticks=[])
    else:
        shares = diagnostics.tail_by_decile(values, table)
        mesh = right.pcolormesh(
            np.linspace(0, 100, 11), range(len(shares) + 1), shares, cmap="Oranges", vmin=0
        )
        figure.colorbar(mesh, ax=right, label="share of the tail")
        right.set_yticks(np.arange(len(shares)) + 0.5, [_text(name) for name in shares.index])
        right.set(xlabel="the variable's percentile")
    return figure


def limits(result: "Result", figure: Figure | None = None) -> Figure:
    """Each limited output of a `result` as it was evaluated, and its risk at the recommendation, against its limit.

    >>> limited = rb.Problem({"x": (0, 1)}, objective="y", constraints=[rb.Limit("y", rb.Mean(), lower=0.3)])
    >>> figure = rb.plots.limits(rb.optimize(lambda x: {"y": x}, limited, 8, progress=False))
    """
    table = result.limits
    if table.empty:
        raise ValueError("The problem has no rb.Limit to draw.")
    figure, panels = _panels(figure, len(table))
    for ax, row in zip(panels, table.itertuples()):
        column = column_of(result.problem, row.Index)
        values = result.history[column].explode().astype(float)
        end = len(result.history) * 1.08
        for label, marker, part in _by_level(result, values):
            ax.scatter(part.index + 1, part, 12, GREY, marker=marker, alpha=0.6, linewidths=0.8, label=label)
        ax.axhline(np.fmin(row.lower, row.upper), color="black", linestyle="--", label="the limit")
        ax.vlines(end, row.low, row.high, color=ORANGE, alpha=0.4, linewidth=8)
        ax.plot(end, row.risk, **STAR, label=f"recommended, {row.measure.removesuffix('()')}")
        ax.set(xlabel="evaluation", ylabel=_label(result, row.Index, row.Index))
        ax.set_title(f"the limit {verdict(row.probability)}", fontsize="medium")
        ax.legend(fontsize="small")
    return figure


def trade_off(result: "Result", ax: Axes | None = None) -> Axes:
    """The mean against the risk, for the decisions that are best at some blend of the two, and for others.

    >>> ax = rb.plots.trade_off(result)
    """
    ax = _axes(ax)
    table = diagnostics.trade_off(result)[1]
    front = table[table["efficient"]].sort_values("mean")
    chosen = table.iloc[0]
    ax.plot(front["mean"], front["risk"], "o-", color=BLUE, markersize=4, label="efficient decisions")
    ax.plot(chosen["mean"], chosen["risk"], **STAR, label="recommended")
    if len(front) > 2:  # the rest would dwarf the frontier
        ax.margins(0.5)
        ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    ax.scatter(table["mean"], table["risk"], 8, GREY, alpha=0.4, label="other decisions")
    ax.set(xlabel=_objective(result, "mean"), ylabel=_objective(result))
    ax.legend()
    return ax


def frontier(result: "Result", ax: Axes | None = None) -> Axes:
    """The efficient decisions of a `result`, with their 95% intervals. A third objective is the colour.

    >>> both = rb.Problem({"x": (0, 1)}, objectives=[rb.Objective(name, rb.Mean()) for name in "ab"])
    >>> ax = rb.plots.frontier(rb.optimize(lambda x: {"a": x, "b": -x}, both, 8, progress=False))
    """
    table = result.frontier
    objectives = result.problem.objectives
    first, second, *others = (each.title for each in objectives)
    labels = [_label(result, each.output, f"{each.title}, {each.risk}") for each in objectives]
    ax = _axes(ax)
    ax.hlines(
        table[second], table[f"{first}_low"], table[f"{first}_high"], BLUE, alpha=0.3, label="95% intervals"
    )
    ax.vlines(table[first], table[f"{second}_low"], table[f"{second}_high"], BLUE, alpha=0.3)
    colour = table[others[0]] if others else BLUE
    dots = ax.scatter(table[first], table[second], 18, colour, label="efficient decisions", zorder=3)
    if others:
        ax.figure.colorbar(dots, ax=ax, label=labels[2])
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend()
    return ax


def cross_validation(result: "Result", ax: Axes | None = None) -> Axes:
    """Each evaluation against its prediction from all the others. About 95% of the bars should cross the line.

    >>> ax = rb.plots.cross_validation(result)
    """
    ax = _axes(ax)
    table = diagnostics.cross_validation(result)
    inside = table["value"].between(table["low"], table["high"])
    table["colour"] = np.where(inside, BLUE, ORANGE)
    ax.vlines(table["value"], table["low"], table["high"], colors=table["colour"], alpha=0.4, linewidth=1)
    for label, marker, part in _by_level(result, table):
        ax.scatter(
            part["value"], part["predicted"], 14, part["colour"], marker=marker, linewidths=0.8, label=label
        )
    if result.problem.fidelity:
        plt.setp(ax.legend(fontsize="small").legend_handles, color=GREY)  # a colour says something else here
    ends = table["value"].agg(["min", "max"])
    ax.plot(ends, ends, color="black", linewidth=1)
    ax.set(xlabel=_objective(result, "observed"), ylabel="predicted from the others")
    ax.set_title(f"{inside.mean():.0%} of the 95% intervals hold the observation", fontsize="medium")
    return ax


def labelled(problem: Problem, name: str, label: str) -> str:
    """With the unit of the variable or output of this name."""
    return f"{label} ({problem.unit(name)})" if problem.unit(name) else label


def _label(result: "Result", name: str, label: str) -> str:
    return _text(labelled(result.problem, name, label))


def _objective(result: "Result", kind: str = "") -> str:
    """Such as "observed cost (EUR)". Without a `kind`, it names the risk."""
    kind = kind or f"{measure_name(result.measure)} of"
    return _label(result, result.problem.criteria[0].output, f"{kind} {result.problem.objective or UNNAMED}")


def _by_relevance(problem: Problem, values: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """The environment's labels, and then its numbers by how strongly they correlate with the tail."""
    labels = list(problem.environment.levels)
    with np.errstate(divide="ignore", invalid="ignore"):  # of a constant column
        correlations = values.drop(columns=labels).corrwith(table["tail"] / table["probability"])
    return [*labels, *correlations.abs().sort_values(ascending=False).index]


def _by_level(result: "Result", rows: Any) -> list[tuple[str, Any, Any]]:
    """Some rows of the history, with a label and a marker: those of the truth, and any of coarser levels."""
    if not (fidelity := result.problem.fidelity):
        return [("evaluations", "o", rows)]
    is_finest = (result.history[fidelity.name] == fidelity.finest)[rows.index].to_numpy()
    return [("at the finest level", "o", rows[is_finest]), ("at a coarser level", "x", rows[~is_finest])]


def _panels(figure: Figure | None, count: int) -> tuple[Figure, list[Axes]]:
    is_upright = figure and figure.bbox.height > figure.bbox.width
    columns = 1 if is_upright else min(count, MOST_COLUMNS)
    rows = math.ceil(count / columns)
    figure = figure or plt.figure(figsize=(1.5 + 4 * columns, 3.4 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _axes(ax: Axes | None) -> Axes:
    return ax or plt.subplots(figsize=(5.5, 3.8), layout="constrained")[1]


def _log_axis(ax: Axes, ratio: float) -> None:
    """In plain digits, and with few enough labels that they do not overlap."""
    ax.set_xscale("log")
    ax.xaxis.set_major_locator(
        MaxNLocator(4) if ratio < 10 else LogLocator(subs=(1, 3) if ratio < 300 else (1,), numticks=5)
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(NullFormatter())


def _band(ax: Axes, at: Any, table: Any, marker: str) -> None:
    ax.plot(at, table["risk"], color=BLUE, marker=marker, markersize=4, label="estimate")
    ax.fill_between(at, *_closed(ax, table), color=BLUE, alpha=0.2, linewidth=0, label="95% interval")


def _closed(ax: Axes, table: Any) -> np.ndarray:
    """The lower and the upper ends of some intervals. An open end reaches the edge of the axes."""
    ends = table[["low", "high"]].to_numpy(float).T
    finite = np.append(ends[np.isfinite(ends)], table["risk"].dropna())
    room = 0.1 * np.ptp(finite) or 1
    return ends.clip(*ax.set_ylim(finite.min() - room, finite.max() + room))


def _shade(ax: Axes, at: np.ndarray, broken: np.ndarray) -> None:
    ends = ax.get_xlim()
    edges = np.concatenate([ends[:1], (at[1:] + at[:-1]) / 2, ends[1:]])
    ax.stairs(
        broken,
        edges,
        fill=True,
        label="a limit may break",
        color=GREY,
        alpha=0.2,
        linewidth=0,
        transform=ax.get_xaxis_transform(),
    )
    ax.set_xlim(ends)


def _text(name: str) -> str:
    """A user's name is never read as mathematics."""
    return encodable(name).replace("$", r"\$")
