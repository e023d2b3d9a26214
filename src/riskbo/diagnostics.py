"""The tables behind the pictures of a result, in the user's units and sign."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from riskbo.acquisition.evolution import evolve
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import CVaR
from riskbo.problem.space import Choice
from riskbo.study.plan import ESTIMATE
from riskbo.study.result import Estimate, Result, estimate, knowledge_of
from riskbo.support.checks import MAX_SCENARIOS, whole
from riskbo.support.threads import one_thread
from riskbo.surrogate.fit import Fitter
from riskbo.surrogate.knowledge import Knowledge


@one_thread()
def convergence(result: Result, checkpoints: int = 12) -> pd.DataFrame:
    """What would have been reported at evenly spaced points of the history, from the initial design on."""
    problem, options, history = result.problem, result.options, result.history
    ends, fitter = (
        np.flatnonzero(history["value"].notna()) + 1,
        Fitter(adaptive=False, noise_std=problem.noise_std),
    )
    first, rows = max(min(options.initial, len(ends) // 2), 1), []
    for count in np.unique(np.linspace(len(ends), first, whole("checkpoints", checkpoints, 1)).astype(int)):
        part = history[: ends[count - 1]]
        known = knowledge_of(problem, part)
        surrogate = (
            known if options.settings.adaptive_model else fitter.fit(*known.data(problem.criteria[0])[:2])
        )
        rows.append({"evaluations": len(part)} | _row(Result.of(problem, options, surrogate, part)))
    return pd.DataFrame(rows)


@one_thread()
def risk_profile(result: Result, name: str) -> pd.DataFrame:
    """The risk as one decision moves and the others stay. It is NaN where a linear constraint is broken.

    With limits, "feasible" is the probability that they all hold.
    """
    problem, rows, bounds = result.problem, [], result.problem.decisions[name]
    line = np.linspace(0, 1, 21)[:, None].repeat(len(problem.decisions), 1)
    values = (
        bounds.levels.values
        if isinstance(bounds, Choice)
        else sorted({problem.decision_from_unit(x)[name] for x in line} | {result.decision[name]})
    )
    for value in values:
        decision, row = result.decision | {name: value}, {"at": value}
        if problem.space.contains(x := problem.decision_to_unit(decision)):
            row |= _row(
                estimate(problem, result.options, result.surrogate, decision, result.measure, replicates=2)
            )
            for i, limit in enumerate(problem.criteria[1:], 1):
                holds = result.appraisal.risks(x[None], i, replicates=2) <= limit.bound
                row["feasible"] = row.get("feasible", 1.0) * holds.mean()
        rows.append(row)
    return pd.DataFrame(rows)


@one_thread()
def outcomes(result: Result, decision: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios, or draws of the environment; and each one's value, probability and mass in the bad tail."""
    problem, environment, alpha = result.problem, result.problem.environment, result.measure.alpha
    x = problem.decision_to_unit(result.decision if decision is None else decision)
    tabular, model = isinstance(environment, Scenarios), result.appraisal.knowledge.models[0]
    w, weights = environment.represent(MAX_SCENARIOS if tabular else 4096, result.options.rng(ESTIMATE))
    losses = np.concatenate(
        [model.mean(part)(x[None]).ravel() for part in np.array_split(w, 1 + len(w) // 8192)]
    )
    tail = np.minimum(
        (1 - alpha) * CVaR(alpha).tail_weights(torch.from_numpy(losses), weights).numpy(), weights
    )
    values = environment.values if isinstance(environment, Scenarios) else environment.from_unit(w)
    table = pd.DataFrame({"value": problem.sign * losses, "probability": weights, "tail": tail.round(12)})
    return environment.frame(values), table


def tail_by_decile(values: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The tail's share in each tenth of each variable's distribution. All are 0.1 if it has no part in it."""

    def shares(column: pd.Series) -> np.ndarray:
        running = table.groupby(column)[["probability", "tail"]].sum().cumsum()
        below = np.interp(np.linspace(0, 1, 11), [0, *running["probability"]], [0, *running["tail"]])
        return np.diff(below) / below[-1]

    return values.apply(shares).T


@one_thread()
def trade_off(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decisions, the recommendation first; and each one's mean, its risk, and whether none beats it at both.

    A decision that probably breaks a limit is not efficient.
    """
    problem, rng = result.problem, result.options.rng(ESTIMATE)
    chosen = problem.decision_to_unit(result.decision)[None]
    raw, paths = np.vstack([chosen, problem.space.sample(48, rng)]), []
    for place, measure in [(0, CVaR(0)), *enumerate(criterion.risk for criterion in problem.criteria)]:
        outlook = result.appraisal.outlook(rng, place, measure, population=4096)
        outlook.focus(raw[:3])
        paths.append(outlook.paths(64))

    def evaluate(x: np.ndarray) -> np.ndarray:
        mean, risk, *limits = (path(x) for path in paths)
        holds = [(samples <= limit.bound).mean(1) for samples, limit in zip(limits, problem.criteria[1:])]
        return np.column_stack([mean.mean(1), risk.mean(1), np.prod([np.ones(len(x)), *holds], 0) < 0.5])

    pool, front = (raw, evaluate(raw)), []
    for share in np.linspace(0, 1, 9):

        def blend(found: np.ndarray, share: float = share) -> np.ndarray:
            return found[:, :2] @ [share, 1 - share] + found[:, 2] * np.ptp(found[:, :2])

        pool = evolve(evaluate, blend, pool, problem.space, rng, rounds=5)
        front.append(pool[0][0])
    points = np.vstack([raw, pool[0][rng.permutation(len(pool[0]))[:48]], front])
    losses, broken = np.hsplit(evaluate(points), [2])
    rivals = losses[broken[:, 0] == 0]
    beaten = np.array([((mine >= rivals).all(1) & (mine > rivals).any(1)).any() for mine in losses])
    table = pd.DataFrame(problem.sign * losses, columns=["mean", "risk"]).assign(
        efficient=~beaten & (broken[:, 0] == 0)
    )
    return pd.DataFrame(map(problem.decision_from_unit, points)), table


@one_thread()
def cross_validation(result: Result) -> pd.DataFrame:
    """Each value, with its median and 95% interval given all the others, and given its side of any cliff."""
    surrogate, sign = result.surrogate, result.problem.sign
    deviations = sign * np.array([[-1.96], [0], [1.96]])
    if isinstance(surrogate, Knowledge):
        low, middle, high = sign * surrogate.models[0].left_out(deviations)
    else:
        mean, sd = surrogate.posterior.leave_one_out()
        low, middle, high = sign * surrogate.to_loss(
            surrogate.posterior.unwarp(mean + torch.tensor(deviations) * sd)
        )
    return pd.DataFrame(
        {"value": result.history["value"].dropna(), "predicted": middle, "low": low, "high": high}
    )


def _row(found: Estimate) -> dict[str, float]:
    return {"risk": found.risk, "low": found.interval[0], "high": found.interval[1]}
