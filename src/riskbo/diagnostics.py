"""The tables behind the pictures of a result, in the user's units and sign."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskbo.models import sampling
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import CVaR, Mean
from riskbo.problem.space import Choice
from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.study.history import models_of, read_evaluations
from riskbo.study.plan import ESTIMATE
from riskbo.study.result import Estimate, Result, estimate, inference_for, surrogate_for
from riskbo.support.checks import MAX_SCENARIOS, whole
from riskbo.support.threads import one_thread


@one_thread()
def convergence(result: Result, checkpoints: int = 12) -> pd.DataFrame:
    """What would have been reported at evenly spaced points of the history, from the initial design on."""
    problem, options, history = result.problem, result.options, result.history
    ends, evaluations = np.flatnonzero(history["value"].notna()) + 1, read_evaluations(problem, history)
    first, rows = max(min(options.initial, len(ends) // 2), 1), []
    for count in np.unique(np.linspace(len(ends), first, whole("checkpoints", checkpoints, 1)).astype(int)):
        part = history[: ends[count - 1]]
        surrogate = surrogate_for(
            models_of(problem, evaluations[: len(part)], options.settings.without), options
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
            for limit in problem.criteria[1:]:
                holds = result.appraisal.risks(x[None], [limit], replicates=1) <= limit.ceiling
                row["feasible"] = row.get("feasible", 1.0) * holds.mean()
        rows.append(row)
    return pd.DataFrame(rows)


@one_thread()
def outcomes(result: Result, decision: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios, or draws of the environment; and each one's value, probability and mass in the bad tail."""
    problem, environment, alpha = result.problem, result.problem.uncertainty, result.measure.alpha
    x = problem.decision_to_unit(result.decision if decision is None else decision)
    models, objective, rng = result.appraisal.models, problem.criteria[0], result.options.rng(ESTIMATE)
    w, weights = environment.represent(MAX_SCENARIOS if isinstance(environment, Scenarios) else 4096, rng)

    def mean_losses(part: np.ndarray) -> np.ndarray:
        values = models.samples(sampling.Sampler(sampling.mean, part, 1, rng), [objective])(x[None])
        return np.broadcast_to(models.losses(values, objective).ravel(), len(part))

    losses = np.concatenate([mean_losses(part) for part in np.array_split(w, 1 + len(w) // 8192)])
    tail = np.minimum((1 - alpha) * CVaR(alpha).tail_weights(losses, weights), weights)
    values = environment.values if isinstance(environment, Scenarios) else environment.from_unit(w)
    table = pd.DataFrame({"value": problem.sign * losses, "probability": weights, "tail": tail.round(12)})
    return environment.frame(values).rename(
        columns={name: f"error of {name}" for name in problem.perturbations}
    ), table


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
    criteria, raw = problem.criteria, np.vstack([chosen, problem.space.sample(48, rng)])
    with_mean = [
        criteria[0],
        *(as_quantile(result.appraisal.models, limit) for limit in criteria[1:]),
        replace(criteria[0], risk=Mean()),
    ]  # as a limit that never binds
    state = result.appraisal.state(ESTIMATE)
    pool, front = (
        CandidatePool(state, nodes=96, samples=64, population=4096, criteria=with_mean, starts=raw),
        [],
    )
    pool.bounds[-1] = np.finfo(np.float32).max * pool.spreads[-1]
    for share in np.linspace(0, 1, 9):

        def blend(risks: np.ndarray, share: float = share) -> np.ndarray:
            blended = share * risks[:, -1].mean(1) + (1 - share) * risks[:, 0].mean(1)
            return np.column_stack([blended, np.median(pool.excess(risks)[:, :-1], axis=-1)])

        front.append(pool.minimise(blend, rounds=1, batches=descent_batches(pool)))
    rows = [*range(len(raw)), *rng.permutation(len(pool.points))[:48], *front]
    points, losses = pool.points[rows], pool.risks[rows][:, [-1, 0]].mean(-1)
    broken = goals.keeps_limits(pool, pool.risks[rows]).mean(1) < 0.5
    rivals = losses[~broken]
    beaten = np.array([((mine >= rivals).all(1) & (mine > rivals).any(1)).any() for mine in losses])
    table = pd.DataFrame(problem.sign * losses, columns=["mean", "risk"]).assign(efficient=~beaten & ~broken)
    return pd.DataFrame(map(problem.decision_from_unit, points)), table


@one_thread()
def cross_validation(result: Result) -> pd.DataFrame:
    """Each value, with its median and 95% interval given all the others, and given its side of any cliff."""
    low, middle, high = inference_for(result.problem, result.options, result.surrogate).left_out()
    return pd.DataFrame(
        {"value": result.history["value"].dropna(), "predicted": middle, "low": low, "high": high}
    )


def _row(found: Estimate) -> dict[str, float]:
    return {"risk": found.risk, "low": found.interval[0], "high": found.interval[1]}
