"""Checking a decision with fresh evaluations. The model only says where to look."""

import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rhokg.numerics.threads import one_thread
from riskbo.models.columns import outputs_of
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import exact_decisions
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.derivation import trial_of
from riskbo.problem.environment import Scenarios
from riskbo.problem.history import to_frame
from riskbo.problem.trial import Trial
from riskbo.result.cautions import about_statement
from riskbo.result.counting import Noise, Quadrature, counted_risk, noise_of_repeats, too_few
from riskbo.result.estimate import Estimate, Kind
from riskbo.result.noise import typical_noise
from riskbo.result.result import Result
from riskbo.result.statement import risk_name
from riskbo.result.summary import Unsupported, limit_table, summarise, summary_table
from riskbo.result.support import never_run
from riskbo.search.options import CONFIRMATION
from riskbo.study.running.dispatch import Dispatch, engine_for
from riskbo.study.running.engines import Engine
from riskbo.utils.checks import whole
from riskbo.utils.wording import shown

UNLIKELY = 1e-3  # the level of a test of what was met against its distribution


def confirm(
    simulate: Callable[..., Any],
    result: Result,
    budget: int,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    decision: Any = None,
) -> Estimate:
    """Spend up to `budget` evaluations on the recommendation, for a risk and an interval that need no model.

    A table that fits the budget is run whole, and on an exact simulator the answer is then exact. Otherwise
    environments are drawn by strata, densely where the model expects the tail. Some are run twice, to measure noise.
    All are at the finest level of any fidelity.

    Args:
        simulate: The simulator, as `optimize` took it.
        result: What `optimize` returned.
        budget: The largest number of fresh evaluations.
        executor: Any `concurrent.futures` executor, or a Dask client. None evaluates in this process.
        workers: The number of local processes to evaluate in.
        timeout: The seconds after which an evaluation is ended and counts as failed.
        decision: A decision in the recommendation's place: a dict, or a row of `result.frontier` or its index.

    Returns:
        An `Estimate`, with the `history` and the `failure_share` of the fresh evaluations.

    Example:
        >>> rb.confirm(simulate, result, budget=6, decision={"x": 0.5}).interval
        (0.25, 0.25)
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what rb.optimize returned, not {result!r:.80}.")
    if decision is not None:
        result = replace(result, decision=_chosen(result, decision))
    problem = result.problem
    rng = result.options.rng(CONFIRMATION, len(result.history))
    engine = engine_for(simulate, problem, executor, workers, timeout)
    quadrature = _environments(result, whole("budget", budget, 1), rng)

    # A row for each call, with the places of the environments that it returns. Repeats measure the noise.
    width = len(quadrature.points) if problem.whole_table else 1
    count = len(quadrature.points) if problem.noise_std == 0 else budget * width
    calls = np.resize(np.arange(len(quadrature.points)), count).reshape(-1, width)
    inputs = problem.points(result.objective.x[None], quadrature.points[calls[:, 0]])
    trials = _evaluate(engine, result, inputs)
    worked = _successes(trials).repeat(width)

    columns = outputs_of(problem, trials)
    summaries = []
    cautions = []
    for criterion in problem.judged:
        column = columns[criterion.output]
        values = np.broadcast_to(column.values.reshape(len(calls), -1), calls.shape).ravel()
        seen = pd.Series(np.where(worked, criterion.sign * values, np.nan), calls.ravel())
        noise = _noise(result, criterion, seen.dropna(), column.errors.repeat(width)[worked])
        risk, samples = counted_risk(criterion, seen, noise, quadrature, rng)
        unsupported = _unmet(result, criterion, inputs, trials)
        summaries.append(summarise(criterion, samples, unsupported, risk))
        cautions += [unsupported.reason] if unsupported else too_few(criterion, samples)

    share = float(quadrature.weights @ pd.Series(~worked).groupby(calls.ravel()).mean())
    limits = problem.criteria[1:]
    if share:
        breaches = ", and they count as breaches of each limit" if limits else ""
        cautions.append(
            f"The evaluations failed in about {share:.0%} of the environment. The risk leaves them out{breaches}."
        )
    first, *others = summaries
    objectives = [first, *others[len(limits) :]] if problem.objectives else []
    return Estimate(
        result.decision,
        problem.risk,
        first.risk,
        (first.low, first.high),
        problem,
        limit_table(limits, others),
        list(dict.fromkeys([*cautions, *about_statement(problem)])),
        Kind.CONFIRMATION,
        to_frame(problem, trials),
        share,
        summary_table(objectives, [objective.title for objective in problem.objectives]),
    )


def _chosen(result: Result, decision: Any) -> Point:
    if isinstance(decision, Integral):
        if decision not in result.frontier.index:
            raise ValueError(f"The frontier has the rows 0 to {len(result.frontier) - 1}, not {decision}.")
        decision = result.frontier.loc[decision]
    if isinstance(decision, pd.Series):
        decision = decision.filter(result.problem.decisions)
    return result.problem.check_point(decision, decision_only=True)


@one_thread()
def _environments(result: Result, budget: int, rng: np.random.Generator) -> Quadrature:
    """Those that are likeliest to be in a tail come first."""
    problem = result.problem
    x = result.objective.x
    if problem.whole_table:
        return Quadrature(problem.table.points, problem.table.weights, problem.table.weights)
    if (
        problem.observed or problem.stochastic
    ):  # no call can be aimed at the tail, so each is a draw of equal weight
        draws = problem.uncertainty.sample(budget, rng, even=not problem.observed)
        return Quadrature(draws, np.full(budget, 1 / budget), np.zeros(budget))
    size = min(len(problem.uncertainty), 2**16) if isinstance(problem.uncertainty, Scenarios) else 2**14
    count = budget if problem.noise_std == 0 else budget - max(budget // 8, 2)
    estimator = RiskEstimator(result.surrogate, problem.judged, rng, nodes=count, population=size)
    if len(estimator.mass) <= budget:
        order = estimator.deepest_first(x)
        return Quadrature(estimator.population[order], estimator.mass[order], estimator.mass[order])
    if budget < 5:
        raise ValueError(f"budget must be at least 5 to sample this environment, not {budget}.")
    estimator.stratify(x[None], even=0.5, unbiased=True)
    return Quadrature(
        estimator.nodes, estimator.weights, np.minimum(estimator.mass[estimator.rows], estimator.weights)
    )


def _evaluate(engine: Engine, result: Result, inputs: np.ndarray) -> list[Trial]:
    """In the order of these unit points."""
    problem = result.problem
    chosen = {name: result.decision[name] for name in exact_decisions(problem)}
    points = [_asked(problem, problem.from_unit(row) | chosen) for row in inputs]
    waiting = iter(points)
    trials = {}

    def tell(point: Point, value: Any, reason: str, _: Any) -> None:
        trials[id(point)] = trial_of(problem, point, value, reason, result.decision)

    list(Dispatch(engine, lambda _: next(waiting, None), tell))
    return [trials[id(point)] for point in points]


def _asked(problem: Problem, point: Point) -> Point:
    return {name: point[name] for name in problem.asked}


def _successes(trials: list[Trial]) -> np.ndarray:
    worked = np.array([trial.value is not None for trial in trials])
    message = f"{(~worked).sum()} of {len(worked)} evaluations failed ({trials[worked.argmin()].reason})."
    if not worked.any():
        raise RuntimeError(message)
    if not worked.all():
        message += " The confirmed risk leaves them out, and they count against a limit."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return worked


def _unmet(
    result: Result, criterion: Criterion, drawn: np.ndarray, trials: list[Trial]
) -> Unsupported | None:
    """If a variable that cannot be set did not come out as its distribution says that it does."""
    problem = result.problem
    if not problem.observed:
        return None
    met = problem.to_unit([trial.point for trial in trials])
    for name, theirs, ours in zip([*problem.decisions, *problem.conditions.axes], met.T, drawn.T):
        if name in problem.observed and stats.ks_2samp(theirs, ours, method="asymp").pvalue < UNLIKELY:
            values = [trial.point[name] for trial in trials]
            return Unsupported(
                f"These evaluations met {name} from {shown(min(values))} to {shown(max(values))}, and not as its "
                f"distribution has it. So they do not show the {risk_name(problem, criterion)}.",
                below=True,
            )
    return never_run(problem, replace(criterion, bound=np.inf), met, result.objective.x)


def _noise(result: Result, criterion: Criterion, losses: pd.Series, errors: np.ndarray) -> Noise:
    """From repeats, else as stated, else as modelled."""
    problem = result.problem
    if problem.stochastic:  # it is a part of the outcome
        return Noise(0.0)
    if losses.index.has_duplicates and problem.noise_std is None:
        return noise_of_repeats(losses)
    if not np.isfinite(errors).all():
        errors = result.surrogate.observations(criterion.output).errors
    if np.isfinite(errors).all():
        return Noise(np.sqrt(np.mean(errors**2)))
    return Noise(typical_noise(result.surrogate, criterion, result.options.rng(CONFIRMATION)), 5)
