"""Checking a decision with fresh evaluations. The model only says where to look."""

import os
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
from riskbo.models.coverage import fails_in_a_region
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import exact_decisions
from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.environment import Scenarios
from riskbo.problem.history import to_frame
from riskbo.problem.risk import Mean
from riskbo.problem.trial import Trial
from riskbo.result.cautions import about_statement
from riskbo.result.counting import (
    Counted,
    Noise,
    Quadrature,
    counted_risk,
    noise_of_repeats,
    paired_difference,
)
from riskbo.result.estimate import Estimate, Kind
from riskbo.result.noise import typical_noise
from riskbo.result.result import Result
from riskbo.result.statement import BASELINE, risk_name
from riskbo.result.summary import Unsupported, limit_table, summarise, summary_table
from riskbo.result.support import never_run, unseen_event
from riskbo.result.verdict import least_fresh_runs, with_verdicts
from riskbo.search.options import CONFIRMATION
from riskbo.study.fresh_runs import evaluate
from riskbo.study.running.dispatch import engine_for
from riskbo.utils.checks import whole
from riskbo.utils.wording import shown

UNLIKELY = 1e-3  # the level of a test of what was met against its distribution
LEAST_SAMPLE = 5  # evaluations of each decision, where the environment is sampled


def confirm(
    simulate: Callable[..., Any],
    result: Result,
    budget: int,
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    decision: Any = None,
    against: Any = (),
    baseline: bool = True,
    path: str | os.PathLike | None = None,
) -> Estimate:
    """Spend up to `budget` evaluations on the recommendation, for a verdict and an interval that need no model.

    A table that fits the budget is run whole, and on an exact simulator the answer is then exact. Otherwise
    environments are drawn by strata, densely where the model expects the tail. Some are run twice, to measure noise.
    All are at the finest level of any fidelity. After a Ctrl-C, the same call goes on where it stopped.

    Args:
        simulate: The simulator, as `optimize` took it.
        result: What `optimize` returned.
        budget: The largest number of fresh evaluations. The decisions that are run share it equally.
        executor: Any `concurrent.futures` executor, or a Dask client. None evaluates in this process.
        workers: The number of local processes to evaluate in.
        timeout: The seconds after which an evaluation is ended and counts as failed.
        decision: A decision in the recommendation's place: a dict, or a row of `result.frontier` or its index.
        against: Another such decision, or a list of them, to run in the same environments.
        baseline: Whether to run the problem's baseline too. It is left out if the budget is too small to share.
        path: A file that records each evaluation as it ends. Those that it holds are not made again.

    Returns:
        An `Estimate`, with a `verdict`, the `runs_needed` for one, the `history`, and the `others` that were run.

    Example:
        >>> found = rb.confirm(simulate, result, budget=12, decision={"x": 0.5}, against={"x": 0.0})
        >>> found.verdict, found.interval, found.others["design 1"].difference
        ('confirmed', (0.25, 0.25), (-0.75, -0.75, -0.75))
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what rb.optimize returned, not {result!r:.80}.")
    problem = result.problem
    engine = engine_for(simulate, problem, executor, workers, timeout)
    rng = result.options.rng(CONFIRMATION, len(result.history))
    checked = result if decision is None else replace(result, decision=_chosen(result, decision))
    others = _others(checked, against)

    # The baseline yields, if it would leave too few runs for a sample, or for a table that otherwise fits.
    quadrature = _environments(result, [checked.decision], whole("budget", budget, 1), rng)
    width = len(quadrature.points) if problem.whole_table else 1
    is_whole = (quadrature.own >= quadrature.weights).all()
    enough = (len(others) + 2) * (len(quadrature.points) // width if is_whole else LEAST_SAMPLE)
    cautions = []
    if baseline and problem.baseline and problem.baseline not in [checked.decision, *others.values()]:
        if budget >= enough:
            others = {BASELINE: dict(problem.baseline)} | others
        else:
            cautions.append(f"The baseline was not run. That takes a budget of {enough} or more.")
    decisions = [checked.decision, *others.values()]
    each = budget // len(decisions)
    if others:
        quadrature = _environments(result, decisions, each, rng)

    # A row for each call of a decision, with the places of the environments that it returns. Repeats measure noise.
    count = len(quadrature.points) if problem.noise_std == 0 else each * width
    places = np.resize(np.arange(len(quadrature.points)), count).reshape(-1, width)
    nodes = quadrature.points[places[:, 0]]
    calls = [(chosen, _point(problem, chosen, node)) for node in nodes for chosen in decisions]
    trials = evaluate(engine, result, calls, path)
    own, *theirs = (trials[start :: len(decisions)] for start in range(len(decisions)))
    _warn_of_failures(own)

    found, ours = _estimate(result, checked.decision, own, places, quadrature, rng)
    for (name, chosen), runs in zip(others.items(), theirs):
        if all(None in (one.value, other.value) for one, other in zip(own, runs)):
            cautions.append(f"The evaluations of {name} failed ({runs[0].reason}), so it is left out.")
            continue
        other, counted = _estimate(result, chosen, runs, places, quadrature, rng)
        risk, samples = paired_difference(problem.criteria[0], ours, counted, quadrature)
        is_open = np.isinf([*found.interval, *other.interval]).any()
        lacking = Unsupported("", below=True) if is_open else None
        difference = summarise(problem.criteria[0].under(Mean()), samples, lacking, risk)
        found.others[name] = replace(other, difference=difference[:3])
    return with_verdicts(replace(found, cautions=found.cautions + cautions), checked)


def _estimate(
    result: Result,
    decision: Point,
    trials: list[Trial],
    places: np.ndarray,
    quadrature: Quadrature,
    rng: np.random.Generator,
) -> tuple[Estimate, Counted]:
    """What the trials say of one decision; and the samples of its objective."""
    problem = result.problem
    width = places.shape[1]
    worked = np.repeat([trial.value is not None for trial in trials], width)
    x = problem.decision_to_unit(decision)
    drawn = problem.points(x[None], quadrature.points[places[:, 0]])
    columns = outputs_of(problem, trials)
    counts = []
    summaries = []
    cautions = []
    share = float(quadrature.weights @ pd.Series(~worked).groupby(places.ravel()).mean())
    for criterion in problem.judged:
        column = columns[criterion.output]
        values = np.broadcast_to(column.values.reshape(len(places), -1), places.shape).ravel()
        seen = pd.Series(np.where(worked, criterion.sign * values, np.nan), places.ravel())
        noise = _noise(result, criterion, seen.dropna(), column.errors.repeat(width)[worked])
        counts.append(counted := counted_risk(criterion, seen, noise, quadrature, rng))
        unsupported = _unmet(problem, criterion, x, drawn, trials) or _hidden(result, criterion, share)
        if least_fresh_runs(result, criterion):
            unsupported = unsupported or unseen_event(problem, criterion, seen.count())
        summaries.append(summarise(criterion, counted.samples, unsupported, counted.risk))
        if unsupported:
            cautions.append(unsupported.reason)
        elif isinstance(criterion, Chance) and 0.025 < summaries[-1].probability < 0.975:
            cautions.append(
                f"The budget is too small to show the limit on {criterion.output} without a model."
            )

    limits = problem.criteria[1:]
    if share:
        breaches = ", and they count as breaches of each limit" if limits else ""
        cautions.append(
            f"The evaluations failed in about {share:.0%} of the environment. The risk leaves them out{breaches}."
        )
    first, *others = summaries
    objectives = [first, *others[len(limits) :]] if problem.objectives else []
    found = Estimate(
        decision,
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
    return found, counts[0]


def _others(result: Result, against: Any) -> dict[str, Point]:
    """By name, the decisions to run beside the result's."""
    others: dict[str, Point] = {}
    for number, given in enumerate(against if isinstance(against, list | tuple) else [against], 1):
        decision = _chosen(result, given)
        if decision not in [result.decision, *others.values()]:
            others[BASELINE if decision == result.problem.baseline else f"design {number}"] = decision
    return others


def _chosen(result: Result, decision: Any) -> Point:
    if isinstance(decision, Integral):
        if decision not in result.frontier.index:
            raise ValueError(f"The frontier has the rows 0 to {len(result.frontier) - 1}, not {decision}.")
        decision = result.frontier.loc[decision]
    if isinstance(decision, pd.Series):
        decision = decision.filter(result.problem.decisions)
    return result.problem.check_point(decision, decision_only=True)


@one_thread()
def _environments(
    result: Result, decisions: list[Point], budget: int, rng: np.random.Generator
) -> Quadrature:
    """For a `budget` of evaluations of each decision. Those that are likeliest to be in a tail come first."""
    problem = result.problem
    x = np.array([problem.decision_to_unit(decision) for decision in decisions])
    if not budget:
        raise ValueError(f"budget must be at least {len(x)}, to run each of the decisions.")
    if problem.whole_table:
        return Quadrature(problem.table.points, problem.table.weights, problem.table.weights)
    if problem.observed or problem.stochastic:  # no call can be aimed at the tail, so all weigh the same
        draws = problem.uncertainty.sample(budget, rng, even=not problem.observed)
        return Quadrature(draws, np.full(budget, 1 / budget), np.zeros(budget))
    size = min(len(problem.uncertainty), 2**16) if isinstance(problem.uncertainty, Scenarios) else 2**14
    count = budget if problem.noise_std == 0 else budget - max(budget // 8, 2)
    estimator = RiskEstimator(result.surrogate, problem.judged, rng, nodes=count, population=size)
    if len(estimator.mass) <= budget:
        order = estimator.deepest_first(x[0])
        return Quadrature(estimator.population[order], estimator.mass[order], estimator.mass[order])
    if budget < LEAST_SAMPLE:
        raise ValueError(f"budget must be at least {LEAST_SAMPLE * len(x)} to sample this environment.")
    estimator.stratify(x, even=0.5, unbiased=True)
    return Quadrature(
        estimator.nodes, estimator.weights, np.minimum(estimator.mass[estimator.rows], estimator.weights)
    )


def _point(problem: Problem, decision: Point, node: np.ndarray) -> Point:
    """What the simulator gets for a decision, at a unit point of the uncertainty."""
    point = problem.from_unit(problem.points(problem.decision_to_unit(decision)[None], node[None])[0])
    point |= {name: decision[name] for name in exact_decisions(problem)}
    return {name: point[name] for name in problem.asked}


def _warn_of_failures(trials: list[Trial]) -> None:
    if reasons := [trial.reason for trial in trials if trial.value is None]:
        message = f"{len(reasons)} of {len(trials)} evaluations failed ({reasons[0]})."
        if len(reasons) == len(trials):
            raise RuntimeError(message)
        message += " The confirmed risk leaves them out, and they count against a limit."
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _unmet(
    problem: Problem, criterion: Criterion, x: np.ndarray, drawn: np.ndarray, trials: list[Trial]
) -> Unsupported | None:
    """If a variable that cannot be set did not come out as its distribution says that it does."""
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
    return never_run(problem, replace(criterion, bound=np.inf), met, x)


def _hidden(result: Result, criterion: Criterion, share: float) -> Unsupported | None:
    """If the simulator fails in a whole region, which has this `share` of the environment, the tail may lie there.

    A limit already counts each failure as a breach.
    """
    if not (share and fails_in_a_region(result.surrogate)) or np.isfinite(criterion.bound):
        return None
    return Unsupported(
        f"The simulator fails in a part of the environment, so the {risk_name(result.problem, criterion)} may be far "
        "worse. Have it return a value there, such as a penalty."
    )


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
