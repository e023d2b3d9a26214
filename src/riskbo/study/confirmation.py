"""Checking a recommendation with fresh evaluations. The model only says where to look."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from riskbo.models.cross_validation import typical_noise
from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk import Probability, RiskMeasure
from riskbo.study import history
from riskbo.study.dispatch import Dispatch, engine_for
from riskbo.study.plan import CONFIRMATION
from riskbo.study.result import Estimate, Result
from riskbo.study.summaries import limit_rows, limit_table, summary
from riskbo.study.wording import number
from riskbo.support.checks import whole
from riskbo.support.threads import one_thread

DRAWS = 2000


@dataclass(frozen=True, eq=False)
class Confirmation(Estimate):
    """The risk of a decision from fresh evaluations alone. `limits` and `cautions` are as in a result.

    `failure_share` is the share of the environment in which the evaluations failed.
    """

    history: pd.DataFrame = field(repr=False)
    limits: pd.DataFrame = field(repr=False)
    failure_share: float = 0.0
    cautions: list[str] = field(default_factory=list)
    objectives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # if there are several

    _interval_name = "95% confidence interval"

    def _label(self) -> str:
        return ", ".join([*self.objectives.index[:1], str(self.measure)])

    def _rows(self) -> list[tuple[str, str]]:
        failed = self.history["value"].isna().sum()
        count = f"{len(self.history)}, of which {failed} failed" if failed else str(len(self.history))
        cautions = [("caution", sentence) for sentence in self.cautions]
        others = [
            (str(name), "{} ({} to {})".format(*(number(value, row["high"] - row["low"]) for value in row)))
            for name, row in self.objectives[1:].iterrows()
        ]
        return [*super()._rows(), *others, *limit_rows(self.limits), ("fresh evaluations", count), *cautions]


def confirm(
    simulate: Callable[..., Any],
    result: Result,
    budget: int,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    decision: Any = None,
) -> Confirmation:
    """Spend up to `budget` evaluations on the recommendation, for a risk and an interval that need no model.

    A table that fits the budget is run whole, and on an exact simulator the answer is then exact. Otherwise
    environments are drawn by strata, densely where the model expects the tail. Some are run twice, to measure noise.
    `decision` takes the recommendation's place: a dict, or a row of `result.frontier` or its index.
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what rb.optimize returned, not {result!r:.80}.")
    if decision is not None:
        result = replace(result, decision=_chosen(result, decision))
    problem, rng = result.problem, result.options.rng(CONFIRMATION, len(result.history))
    engine, exact = engine_for(simulate, problem, executor, workers, timeout), problem.noise_std == 0
    w, weights, own = _environments(result, whole("budget", budget, 1), rng)
    rows = np.arange(len(w)) if exact else np.resize(np.arange(len(w)), budget)
    x = problem.decision_to_unit(result.decision)[None]
    chosen = {name: value for name, value in result.decision.items() if name not in problem.perturbations}
    named = [problem.from_unit(row) | chosen for row in problem.points(x, w)]
    calls = [0] * (1 if exact else budget) if problem.whole_table else rows
    points, told = (
        [{name: named[row][name] for name in problem.asked} for row in calls],
        dict[int, history.Evaluation](),
    )
    places, waiting = {id(point): i for i, point in enumerate(points)}, iter(points)

    def tell(point: Point, value: Any, reason: str) -> None:
        told[places[id(point)]] = history.evaluation(problem, point, value, reason, result.decision)

    list(Dispatch(engine, lambda _: next(waiting, None), tell))
    evaluations = [told[i] for i in range(len(points))]
    worked = np.array([item.value is not None for item in evaluations])
    if not worked.all():
        message = (
            f"{(~worked).sum()} of {len(worked)} evaluations failed ({evaluations[worked.argmin()].reason})"
        )
        if not worked.any():
            raise RuntimeError(f"{message}.")
        warnings.warn(
            f"{message}. The confirmed risk leaves them out, and they count against a limit.",
            RuntimeWarning,
            stacklevel=2,
        )
    outputs, found = history.outputs_of(problem, evaluations), []
    if problem.whole_table:
        rows, worked = np.tile(np.arange(len(w)), len(calls)), worked.repeat(len(w))
    share = float(weights @ (np.bincount(rows, ~worked) / np.bincount(rows)))
    for criterion in problem.judged:
        values, errors, _ = outputs[criterion.output]
        if problem.whole_table:
            values = np.broadcast_to(values.reshape(len(calls), -1), (len(calls), len(w))).ravel()
            errors = errors.repeat(len(w))
        is_limit = np.isfinite(criterion.bound)
        if isinstance(criterion.risk, Probability):
            losses = np.where(worked, criterion.sign * values, max(criterion.sign, 0))
            kept = worked | is_limit
            found.append(_chances(criterion, rows[kept], losses[kept], weights, own, rng))
            continue
        noise = _noise(result, criterion, rows[worked], values[worked], errors[worked])
        kept = worked | is_limit  # a failure counts as a breach of a limit
        values = np.where(worked, values, criterion.sign * _breach(criterion, values[worked]))
        found.append(_risks(criterion, rows[kept], values[kept], noise, weights, own, rng))
    ((risk, samples), *limits), others = found[: len(problem.criteria)], found[len(problem.criteria) :]
    objectives = [
        (criterion.sign * estimate, *summary(criterion.sign * draws)[1])
        for criterion, (estimate, draws) in zip(
            problem.objective_criteria, [found[0], *others] if others else []
        )
    ]
    return Confirmation(
        result.decision,
        problem.risk,
        problem.sign * risk,
        summary(problem.sign * samples)[1],
        history.to_frame(problem, evaluations),
        limit_table(problem, [samples for _, samples in limits], [risk for risk, _ in limits]),
        share,
        list(_cautions(problem, share, found[: len(problem.criteria)])),
        pd.DataFrame(objectives, [item.title for item in problem.objectives], ["risk", "low", "high"]),
    )


def _chosen(result: Result, decision: Any) -> Point:
    if isinstance(decision, Integral):
        if decision not in result.frontier.index:
            raise ValueError(f"The frontier has the rows 0 to {len(result.frontier) - 1}, not {decision}.")
        decision = result.frontier.loc[decision]
    if isinstance(decision, pd.Series):
        decision = decision[decision.index.intersection(list(result.problem.decisions))]
    return result.problem.check_point(decision, decision_only=True)


def _breach(criterion: Criterion, values: np.ndarray) -> float:
    """A loss that is worse than any that was seen, and than the bound by as much as the best of them is better."""
    losses = criterion.sign * values
    return max(losses.max(), criterion.bound) + (max(criterion.bound - losses.min(), np.ptp(losses)) or 1.0)


def _cautions(problem: Problem, share: float, found: list[tuple[float, np.ndarray]]) -> Iterator[str]:
    if share:
        limits = ", and they count as breaches of each limit" * (len(found) > 1)
        yield f"The evaluations failed in about {share:.0%} of the environment. The risk leaves them out{limits}."
    for criterion, (_, samples) in zip(problem.criteria[1:], found[1:]):
        allowed = criterion.bound + (criterion.sign < 0)
        shown = (
            np.quantile(samples, 0.975) <= criterion.ceiling
            or np.quantile(samples, 0.025) > criterion.ceiling
        )
        if isinstance(criterion.risk, Probability) and not shown:
            needed = f"about {3 / allowed:,.0f}" if allowed > 0 else "any number of"
            yield (
                f"The budget is too small to show the limit on {criterion.output} without a model: a chance of "
                f"{allowed:.3g} takes {needed} evaluations, and more the nearer it is met."
            )


@one_thread()
def _environments(
    result: Result, budget: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit points, likeliest to be in a tail first; their weights; and the part of those that is their own."""
    problem, x = result.problem, result.problem.decision_to_unit(result.decision)
    if problem.whole_table:
        return problem.table.points, problem.table.weights, problem.table.weights
    if problem.observed:  # they come as they come, so each evaluation is a plain draw
        return (
            problem.uncertainty.sample(budget, rng, even=False),
            np.full(budget, 1 / budget),
            np.zeros(budget),
        )
    size = len(problem.uncertainty) if isinstance(problem.uncertainty, Scenarios) else 2**14
    count = budget if problem.noise_std == 0 else budget - max(budget // 8, 2)
    estimator = result.appraisal.estimator(rng, problem.judged, nodes=count, population=min(size, 2**16))
    w, mass = estimator.population, estimator.mass
    if len(w) <= budget:
        order = estimator.depth(x).argsort(kind="stable")
        return w[order], mass[order], mass[order]
    if budget < 5:
        raise ValueError(f"budget must be at least 5 to sample this environment, not {budget}.")
    estimator.stratify(x[None], even=0.5, unbiased=True)
    return estimator.nodes, estimator.weights, np.minimum(estimator.mass[estimator.rows], estimator.weights)


def _noise(
    result: Result, criterion: Criterion, rows: np.ndarray, values: np.ndarray, errors: np.ndarray
) -> tuple[float, float]:
    """The noise's standard deviation and its degrees of freedom: from repeats, else as stated, else as modelled."""
    repeats = pd.Series(values).groupby(rows)
    if (freedom := len(values) - repeats.ngroups) and result.problem.noise_std is None:
        spread = values - repeats.transform("first")  # exactly zero for an exact simulator
        return float(
            np.sqrt(np.square(spread - spread.groupby(rows).transform("mean")).sum() / freedom)
        ), freedom
    models = result.appraisal.models
    stated = errors if np.isfinite(errors).all() else models.observations(criterion.output).errors
    if np.isfinite(stated).all():
        return float(np.sqrt(np.mean(stated**2))), 1e6
    return typical_noise(models, criterion, result.options.rng(CONFIRMATION)), 5


@one_thread()
def _risks(
    criterion: Criterion,
    rows: np.ndarray,
    values: np.ndarray,
    noise: tuple[float, float],
    weights: np.ndarray,
    own: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """The risk of the mean losses, and samples of what the true risk may be.

    Noise makes a tail look worse than it is, by no more than the same noise once again does. Half of the samples
    have that bias taken off twice, and half not at all, so that the interval covers both ends.
    """
    repeats = pd.Series(criterion.sign * values).groupby(rows)
    means, counts, weights = repeats.mean().to_numpy(), repeats.size().to_numpy(), weights[np.unique(rows)]
    risk, (sd, freedom), own = criterion.risk, noise, own[np.unique(rows)]
    complete, spreads = (own >= weights).all(), repeats.std().fillna(0).to_numpy()
    plain = float(risk(means, weights))
    if sd and freedom < 1e6:
        # The noise may be uneven: where an environment's own repeats show more, they are believed.
        sd, freedom = np.maximum(sd, spreads), min(freedom, 5)
    errors = sd * np.sqrt(freedom / rng.chisquare(freedom, (DRAWS, 1))) / np.sqrt(counts)
    shaken = risk(means + errors * rng.standard_normal(errors.shape), weights) - plain
    samples = plain + shaken - shaken.mean() * rng.choice([1, 3], DRAWS)
    if not complete:
        samples += _resampled(risk, means, weights, own, rng) - plain
    return (plain, np.full(DRAWS, plain)) if complete and not np.any(sd) else (plain - shaken.mean(), samples)


def _resampled(
    risk: RiskMeasure, losses: np.ndarray, weights: np.ndarray, own: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A Bayesian bootstrap of the weight that the losses carry for environments that were not run.

    One more loss was never seen: it lies beyond the worst, by an exponential tail.
    """
    worst, borrowed = np.argsort(-losses)[: max(len(losses) // 5, 2)], weights - own
    unseen = losses[worst[0]] + rng.exponential(np.mean(losses[worst] - losses[worst[-1]]), DRAWS)
    shares = np.append(borrowed, borrowed[worst].mean()) * rng.exponential(size=(DRAWS, len(losses) + 1))
    masses = np.append(own, 0) + shares * borrowed.sum() / shares.sum(1, keepdims=True)
    return np.array([risk(np.append(losses, loss), mass) for loss, mass in zip(unseen, masses)])


def _chances(
    criterion: Criterion,
    rows: np.ndarray,
    losses: np.ndarray,
    weights: np.ndarray,
    own: np.ndarray,
    rng: np.random.Generator,
) -> tuple[float, np.ndarray]:
    """A probability as a loss, and samples whose central 95% is Clopper and Pearson's interval, for unequal weights.

    Their upper half allows for one more bad outcome of the largest weight, and their lower half for one more good one.
    """
    repeats = pd.Series(losses).groupby(rows)
    counts, total = np.bincount(rows)[rows], weights[np.unique(rows)].sum()
    steady = (
        repeats.nunique() == 1
    ).all()  # if repeats differ, an evaluation does not even settle its own point
    known = own[rows] / counts / total * steady
    open_mass = weights[rows] / counts / total - known
    plain = float(np.clip(weights[rows] / counts @ losses / total, -1, 1))  # the sum may round to over one
    if open_mass.sum() < 1e-12:
        return plain, np.full(DRAWS, plain)
    shares = np.append(open_mass, open_mass.max()) * rng.exponential(size=(DRAWS, len(rows) + 1))
    shares *= open_mass.sum() / shares.sum(1, keepdims=True)
    low, high = (
        np.sort(known @ losses + shares @ np.append(losses, one)) for one in sorted((0, criterion.sign))
    )
    return plain, np.concatenate([low[: DRAWS // 2], high[DRAWS // 2 :]])
