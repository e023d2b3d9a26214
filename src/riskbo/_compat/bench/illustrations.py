"""Figures that explain a method or a problem: the paper's Figure 1, and the problems' true risks."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rhokg.risk_posterior import RiskPosterior, at_environment
from riskbench.benchmarks import Benchmark
from riskbench.benchmarks.paper.epidemic import STAGES, Epidemic
from riskbench.curves import risk_slices as risk_slices
from riskbench.measuring.snapshot import Snapshot
from riskbench.style import COLOURS, LABELS
from riskbo.problem.risk import CVaR, VaR

BLUE, ORANGE = COLOURS["rhokg-apx"], COLOURS["rhokg"]


def risk_measures(values: np.ndarray, alpha: float) -> Figure:
    figure, ax = plt.subplots(figsize=(5.5, 2.8))
    ax.bar(
        np.arange(1, len(values) + 1) / len(values),
        np.sort(values),
        -0.95 / len(values),
        align="edge",
        color="0.8",
    )
    for risk, colour, dashes in (
        (CVaR(alpha), ORANGE, "-"),
        (VaR(alpha), BLUE, "--"),
        (CVaR(0), "black", ":"),
    ):
        ax.axhline(risk(values), color=colour, linestyle=dashes, label=str(risk) if risk.alpha else "mean")
    ax.set(xlabel="running probability", ylabel="F(x, w), sorted", xlim=(0, 1))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def figure_1(
    bench: Benchmark, snapshot: Snapshot, belief: RiskPosterior, acquisitions: pd.DataFrame
) -> Figure:
    figure, grid = plt.subplots(2, 3, figsize=(11.5, 6))
    (mean_ax, variance_ax, risk_ax), (*acquisition_axes, legend_ax) = grid
    surrogate, line = snapshot.surrogate, torch.linspace(0, 1, 61, dtype=torch.float64)[:, None]
    mean, sd = surrogate.posterior.mean_and_sd(at_environment(line, line))
    x = line[:, 0].numpy()
    _map(mean_ax, x, x, surrogate.to_loss(mean).T, "Posterior mean of F", snapshot)
    _map(variance_ax, x, x, (surrogate.unit * sd.numpy().T) ** 2, "Posterior variance of F", snapshot)

    risks = surrogate.to_loss(belief.risk_samples(line))
    risk_ax.plot(x, risks.mean(1), color=BLUE, label="posterior mean of the risk")
    risk_ax.fill_between(
        x, *np.quantile(risks, [0.025, 0.975], axis=1), color=BLUE, alpha=0.2, lw=0, label="its 95% interval"
    )
    risk_ax.plot(x, [bench.true_risk({"x": value}) for value in x], "k--", label="true risk")
    risk_ax.set(
        title=f"Posterior of {belief.risk}",
        xlabel="decision x",
        ylabel=f"{belief.risk} of F(x, W)",
        xlim=(0, 1),
    )

    both = acquisitions[["rhokg", "rhokg-apx"]]
    # One scale for the two.
    levels = MaxNLocator(16).tick_values(both.min(axis=None).round(9), both.max(axis=None))
    for ax, method in zip(acquisition_axes, both):
        values = acquisitions.pivot(index="w", columns="x", values=method)
        _map(ax, values.columns, values.index, values.to_numpy(), LABELS[method], snapshot, levels)
        best = acquisitions.loc[acquisitions[method].idxmax()]
        ax.plot(
            best["x"],
            best["w"],
            "*",
            color=ORANGE,
            mec="white",
            ms=16,
            clip_on=False,
            zorder=5,
            label="next evaluation",
        )
    legend_ax.axis("off")
    handles = [
        handle for ax in (risk_ax, acquisition_axes[0]) for handle in ax.get_legend_handles_labels()[0]
    ]
    legend_ax.legend(handles=handles, loc="center", frameon=False)
    return figure


def _map(
    ax: Axes,
    x: np.ndarray,
    w: np.ndarray,
    values: np.ndarray,
    title: str,
    snapshot: Snapshot,
    levels: Any = 16,
) -> None:
    values = values.round(9)  # -1e-16 would fall under the lowest level, and leave a hole
    plt.colorbar(ax.contourf(x, w, values, levels, cmap="viridis"), ax=ax)
    ax.plot(*snapshot.inputs.T, "o", color="white", mec="black", clip_on=False, zorder=4, label="evaluations")
    ax.set(title=title, xlabel="decision x", ylabel="environment w")


def epidemic_curves(model: Epidemic, shares: list[float], prevalences: list[float], runs: int = 30) -> Figure:
    days = list(model.course(shares, prevalences, runs=runs))
    figure, axes = plt.subplots(1, len(shares), figsize=(3.4 * len(shares), 3), sharey=True, squeeze=False)
    groups = {"infected and free": (STAGES, ORANGE, "-"), "isolated": (["isolated"], BLUE, "--")}
    for i, ax in enumerate(axes[0]):
        for label, (names, colour, dashes) in groups.items():
            people = np.array([sum(day[name][:, i] for name in names) for day in days])
            ax.plot(people, color=colour, alpha=0.12, linewidth=0.8)
            ax.plot(people.mean(1), dashes, color=colour, label=label)
        ax.set(title=f"{model.populations[i]:,} people, {shares[i]:.0%} of the tests", xlabel="day")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes[0, 0].set_ylabel("people")
    axes[0, 0].legend()
    return figure


def allocation_triangle(bench: Benchmark) -> Figure:
    shares = np.array([(i, j) for i in range(31) for j in range(31 - i)]) / 30
    risks = [bench.true_risk({"share_1": a, "share_2": b}) for a, b in shares]
    figure, ax = plt.subplots(figsize=(5.2, 4))
    plt.colorbar(
        ax.tricontourf(shares[:, 0], shares[:, 1], risks, 20, cmap="viridis"),
        label=f"{bench.problem.risk} of infections (people)",
    )
    ax.plot(
        *bench.best_decision.values(),
        "*",
        color=ORANGE,
        mec="white",
        ms=16,
        clip_on=False,
        zorder=5,
        label="best",
    )
    ax.set(xlabel="share of the tests for population 1", ylabel="share for population 2")
    ax.legend()
    return figure


def gap_maps(benches: Sequence[Benchmark]) -> Figure:
    """For problems with two decisions."""
    figure, axes = plt.subplots(1, len(benches), figsize=(5 * len(benches), 3.8), squeeze=False)
    for ax, bench in zip(axes[0], benches):
        names, line = list(bench.best_decision), np.linspace(0, 1, 51)
        decisions = [bench.problem.decision_from_unit(np.array([a, b])) for b in line for a in line]
        gaps = np.log10(bench.gap(np.array([bench.true_risk(x) for x in decisions])).clip(1))
        grid = (
            np.reshape(values, (len(line), -1)) for values in (*pd.DataFrame(decisions).to_numpy().T, gaps)
        )
        plt.colorbar(ax.contourf(*grid, 16, cmap="viridis"), ax=ax, label="log$_{10}$ optimality gap")
        ax.plot(*bench.best_decision.values(), "*", color=ORANGE, mec="white", ms=14, label="best")
        ax.set(title=bench.title, xlabel=names[0], ylabel=names[1])
    axes[0, 0].legend()
    return figure


def surrogate_errors(held_out: pd.DataFrame, near: pd.Series) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4))
    for rows, colour, label in (
        (held_out[~near], "0.6", "elsewhere"),
        (held_out[near], ORANGE, "near the optimum"),
    ):
        left.scatter(rows["return"], rows["predicted"], 8, colour, label=label)
        right.scatter(rows["risk_aversion"], rows["predicted"] - rows["return"], 8, colour)
    left.axline((0, 0), slope=1, color="black", linewidth=0.8)
    left.set(xlabel="held-out back-test (% a year)", ylabel="surrogate (% a year)")
    right.set(xlabel="risk aversion", ylabel="the surrogate's error (% a year)", xscale="log")
    left.legend()
    return figure
