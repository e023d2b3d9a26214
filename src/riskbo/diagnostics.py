"""The tables behind the pictures of a result, in the user's units and sign."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch

from riskbo.acquisition.descent import around, minimise
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import CVaR
from riskbo.study.plan import ESTIMATE
from riskbo.study.result import Estimate, Result, estimate
from riskbo.support.checks import whole
from riskbo.support.threads import one_thread
from riskbo.surrogate.belief import Belief
from riskbo.surrogate.estimate import mean_outcomes
from riskbo.surrogate.fit import Fitter


@one_thread()
def convergence(result: Result, checkpoints: int = 12) -> pd.DataFrame:
    """What would have been reported at evenly spaced points of the history, from the initial design on."""
    problem, options, history = result.problem, result.options, result.history
    posterior, known = result.surrogate.posterior, history["value"].notna()
    losses = problem.sign * history["value"][known].to_numpy()
    fitter = Fitter(adaptive=options.settings.adaptive_model, noise_std=problem.noise_std)
    first = max(min(options.initial, len(losses) // 2), 1)
    rows = []
    for count in np.unique(np.linspace(len(losses), first, whole("checkpoints", checkpoints, 1)).astype(int)):
        surrogate, end = (
            fitter.fit(posterior.inputs[:count].numpy(), losses[:count]),
            np.flatnonzero(known)[count - 1] + 1,
        )
        rows.append({"evaluations": end} | _row(Result.of(problem, options, surrogate, history[:end])))
    return pd.DataFrame(rows)


def risk_profile(result: Result, name: str) -> pd.DataFrame:
    """The risk as one decision moves and the others stay. It is NaN where a constraint is broken."""
    problem, rows = result.problem, []
    line = np.linspace(0, 1, 31)[:, None].repeat(len(problem.decisions), 1)
    for value in sorted({problem.decision_from_unit(x)[name] for x in line} | {result.decision[name]}):
        decision, row = result.decision | {name: value}, {"at": value}
        if problem.space.contains(problem.decision_to_unit(decision)):
            row |= _row(
                estimate(problem, result.options, result.surrogate, decision, result.measure, replicates=2)
            )
        rows.append(row)
    return pd.DataFrame(rows)


@one_thread()
def outcomes(result: Result, decision: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios, or draws of the environment; and each one's value, probability and mass in the bad tail."""
    problem, surrogate, environment = result.problem, result.surrogate, result.problem.environment
    x = torch.from_numpy(problem.decision_to_unit(result.decision if decision is None else decision))
    w, weights, means = mean_outcomes(surrogate.posterior, x, environment, 4096, result.options.rng(ESTIMATE))
    alpha, losses = result.measure.alpha, surrogate.to_loss(surrogate.posterior.unwarp(means))
    tail = np.minimum((1 - alpha) * CVaR(alpha).tail_weights(means, weights).numpy(), weights)
    values = environment.values if isinstance(environment, Scenarios) else environment.from_unit(w)
    table = pd.DataFrame({"value": problem.sign * losses, "probability": weights, "tail": tail.round(12)})
    return pd.DataFrame(values, columns=environment.names), table


def tail_by_decile(values: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The tail's share in each tenth of each variable's distribution. All are 0.1 if it has no part in it."""

    def shares(column: pd.Series) -> np.ndarray:
        running = table.groupby(column)[["probability", "tail"]].sum().cumsum()
        below = np.interp(np.linspace(0, 1, 11), [0, *running["probability"]], [0, *running["tail"]])
        return np.diff(below) / below[-1]

    return values.apply(shares).T


@one_thread()
@torch.no_grad()
def trade_off(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decisions, the recommendation first; and each one's mean, its risk, and whether none beats it at both."""
    problem, surrogate, space, rng = (
        result.problem,
        result.surrogate,
        result.problem.space,
        result.options.rng(ESTIMATE),
    )
    size = result.options.settings.environment_size(problem)
    few, many = (problem.environment.represent(count, rng) for count in (size, 4096))
    mean, risk = (
        partial(Belief(surrogate.posterior, measure, *few, 64, rng).corrected_risk, *many)
        for measure in (CVaR(0), result.measure)
    )
    chosen = problem.decision_to_unit(result.decision)[None]
    raw = np.vstack([chosen, space.sample(48, rng), space.snap(around(chosen, 48, space, rng))])
    front, starts = [], raw
    for share in np.linspace(0, 1, 9):

        def blend(x: torch.Tensor, share: float = share) -> torch.Tensor:
            return share * mean(x) + (1 - share) * risk(x)

        front.append(minimise(blend, starts, space, restarts=2, steps=12)[0][0])
        starts = np.vstack([front, raw[:4]])
    points = torch.from_numpy(np.vstack([raw, front]))
    losses = np.column_stack([surrogate.to_loss(measure(points)) for measure in (mean, risk)])
    beaten = np.array([((mine >= losses).all(1) & (mine > losses).any(1)).any() for mine in losses])
    table = pd.DataFrame(problem.sign * losses, columns=["mean", "risk"]).assign(efficient=~beaten)
    return pd.DataFrame(map(problem.decision_from_unit, points.numpy())), table


def cross_validation(result: Result) -> pd.DataFrame:
    """Each value, with its median and 95% interval given all the others."""
    surrogate, sign = result.surrogate, result.problem.sign
    mean, sd = surrogate.posterior.leave_one_out()
    low, middle, high = (
        sign * surrogate.to_loss(surrogate.posterior.unwarp(mean + sign * z * sd)) for z in (-1.96, 0, 1.96)
    )
    return pd.DataFrame(
        {"value": result.history["value"].dropna(), "predicted": middle, "low": low, "high": high}
    )


def _row(found: Estimate) -> dict[str, float]:
    return {"risk": found.risk, "low": found.interval[0], "high": found.interval[1]}
