"""The tables behind the pictures of a result, in the user's units and sign."""

from typing import Any

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.models import sampling
from riskbo.problem.environment import Scenarios
from riskbo.problem.evaluation.reading import read_evaluations
from riskbo.problem.history import runs_frame
from riskbo.problem.risk import CVaR, Mean
from riskbo.problem.space import Choice
from riskbo.result.findings import Findings
from riskbo.result.strategy import Strategy
from riskbo.result.summaries import joint_chance
from riskbo.search import goals
from riskbo.search.default import descent_batches
from riskbo.search.frontier import is_efficient
from riskbo.search.options import ESTIMATE
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.utils.checks import MAX_SCENARIOS, whole

PROFILE_POINTS = 21


@one_thread()
def convergence(result: Findings, checkpoints: int = 12) -> pd.DataFrame:
    """The recommendation's estimated risk at evenly spaced points of the history, from the initial design on.

    The last row is the result itself. The earlier ones come from the lighter models and search of a proposal.
    With a fidelity, `cost` is what had been spent.

    >>> rb.diagnostics.convergence(result, checkpoints=2)["evaluations"].tolist()
    [7, 14]
    """
    problem, options, history = result.problem, result.options, result.history
    ends, evaluations = np.flatnonzero(history["value"].notna()) + 1, read_evaluations(problem, history)
    first, rows = max(min(options.initial, len(ends) // 2), 1), []
    counts = np.unique(np.linspace(len(ends), first, whole("checkpoints", checkpoints, 1)).astype(int))
    strategy = Strategy.of(options)
    for end in ends[counts[:-1] - 1]:
        risk, interval = strategy.progress(strategy.models(problem, evaluations[:end]), history[:end])
        rows.append((end, risk, *interval))
    rows.append((len(history), result.risk, *result.interval))
    table = pd.DataFrame(rows, columns=["evaluations", "risk", "low", "high"])
    costs = runs_frame(problem, evaluations)["cost"]
    return table.assign(cost=costs.cumsum()[table["evaluations"]].to_numpy()) if (costs != 1).any() else table


@one_thread()
def risk_profile(result: Findings, name: str) -> pd.DataFrame:
    """The risk as one decision moves. The others stay, unless an equality makes them follow.

    It is NaN where a linear constraint is broken. With limits, "feasible" is the probability that they all hold.

    >>> rb.diagnostics.risk_profile(result, name="x").columns.tolist()
    ['at', 'risk', 'low', 'high']
    """
    problem, bounds, place = result.problem, result.problem.decisions[name], result.problem.names.index(name)
    line = np.linspace(0, 1, PROFILE_POINTS)[:, None].repeat(len(problem.decisions), 1)
    values = (
        bounds.levels.values
        if isinstance(bounds, Choice)
        else sorted({problem.decision_from_unit(x)[name] for x in line} | {result.decision[name]})
    )
    wanted = np.array([problem.decision_to_unit(result.decision | {name: value}) for value in values])
    x = np.array([problem.space.moved(row, place) for row in wanted])
    rows = np.flatnonzero(problem.space.contains(x) & np.isclose(x[:, place], wanted[:, place]))
    inference = Strategy.of(result.options).inference(problem, result.surrogate)
    found = inference.along(x[rows], problem.decision_to_unit(result.decision))
    profile = pd.DataFrame({"at": values}).join(found.set_axis(rows))
    if "feasible" in profile:  # the recommendation lies too near a limit for the profile's rougher look
        profile.loc[list(values).index(result.decision[name]), "feasible"] = joint_chance(result.limits)
    return profile


@one_thread()
def outcomes(result: Findings, decision: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios, or draws of the environment; and each one's value, probability and mass in the bad tail.

    >>> [len(table) for table in rb.diagnostics.outcomes(result, decision=None)]
    [3, 3]
    """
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
        columns={name: f"error of {name}" for name in problem.decisions}
    ), table


def tail_by_decile(values: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The tail's share in each tenth of each variable's distribution. All are 0.1 if it has no part in it.

    >>> values, table = rb.diagnostics.outcomes(result)
    >>> rb.diagnostics.tail_by_decile(values, table).shape
    (1, 10)
    """

    def shares(column: pd.Series) -> np.ndarray:
        running = table.groupby(column)[["probability", "tail"]].sum().cumsum()
        below = np.interp(np.linspace(0, 1, 11), [0, *running["probability"]], [0, *running["tail"]])
        return np.diff(below) / below[-1]

    return values.apply(shares).T


@one_thread()
def trade_off(result: Findings) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decisions, the recommendation first; and each one's mean, its risk, and whether none beats it at both.

    A decision that probably breaks a limit is not efficient.

    >>> rb.diagnostics.trade_off(result)[1].columns.tolist()
    ['mean', 'risk', 'efficient']
    """
    problem, rng = result.problem, result.options.rng(ESTIMATE)
    chosen = problem.decision_to_unit(result.decision)[None]
    criteria, raw = problem.criteria, np.vstack([chosen, problem.space.sample(48, rng)])
    # The mean comes last, as a limit that never binds.
    with_mean = [
        criteria[0],
        *(as_quantile(result.appraisal.models, limit) for limit in criteria[1:]),
        criteria[0].under(Mean()),
    ]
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
    efficient = is_efficient(np.where(broken[:, None], np.inf, losses)) & ~broken
    table = pd.DataFrame(problem.sign * losses, columns=["mean", "risk"]).assign(efficient=efficient)
    return pd.DataFrame(map(problem.decision_from_unit, points)), table


@one_thread()
def cross_validation(result: Findings) -> pd.DataFrame:
    """Each value, with its median and 95% interval given all the others, and given its side of any cliff.

    >>> rb.diagnostics.cross_validation(result).shape
    (14, 4)
    """
    low, middle, high = Strategy.of(result.options).inference(result.problem, result.surrogate).left_out()
    return pd.DataFrame(
        {"value": result.history["value"].dropna(), "predicted": middle, "low": low, "high": high}
    )
