"""Checking a recommendation with fresh evaluations. The model only says where to look."""

import json
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field, fields, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from rhokg.numerics.threads import one_thread
from riskbo.models.columns import outputs_of
from riskbo.models.cross_validation import typical_noise
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Point, Problem
from riskbo.problem.derivation import trial_of
from riskbo.problem.description import describe, differences, rebuild
from riskbo.problem.environment import Scenarios
from riskbo.problem.evaluation.design import Quadrature
from riskbo.problem.evaluation.designs import design_of
from riskbo.problem.history import to_frame
from riskbo.problem.levels import plain
from riskbo.problem.trial import Trial
from riskbo.result.cautions import about_statement
from riskbo.result.counting import Outcomes, counted_risk, too_few
from riskbo.result.estimates import Estimate, counted
from riskbo.result.evidence import never_run, title
from riskbo.result.result import Result
from riskbo.result.summaries import Doubt, Judgement, limit_rows, limit_table
from riskbo.search.options import CONFIRMATION
from riskbo.study.running.attempt import Timing
from riskbo.study.running.dispatch import Dispatch, engine_for
from riskbo.study.running.engines import Engine
from riskbo.utils.checks import whole
from riskbo.utils.files import write_atomically
from riskbo.utils.wording import number, shown

_TABLES = ("history", "limits", "objectives")
UNLIKELY = 1e-3  # the level of a test of what was met against its distribution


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
    problem: Problem | None = field(default=None, repr=False)

    _interval_name = "95% confidence interval"

    def write(self, path: Path) -> None:
        """As JSON, for a report that is made later."""
        stored = {item.name: getattr(self, item.name) for item in fields(self) if item.name != "measure"}
        stored |= {name: stored[name].to_dict("split") for name in _TABLES}
        write_atomically(
            path, json.dumps(stored | {"problem": self.problem and describe(self.problem)}, default=plain)
        )

    @classmethod
    def read(cls, path: Path, result: Result) -> "Confirmation | None":
        """None, with a warning, if it is of another decision or problem than this result."""
        stored, problem = json.loads(path.read_bytes()), result.problem
        if (
            differences(rebuild(stored["problem"]), problem)
            or problem.check_point(stored["decision"], decision_only=True) != result.decision
        ):
            warnings.warn(
                "The last confirmation is of an earlier recommendation, and is left out.", stacklevel=2
            )
            return None
        stored |= {name: pd.DataFrame(**stored[name]) for name in _TABLES}
        return cls(**stored | {"decision": result.decision, "problem": problem}, measure=problem.risk)

    def _label(self) -> str:
        return ", ".join([*self.objectives.index[:1], str(self.measure)])

    def _rows(self) -> list[tuple[str, str]]:
        cautions = [("caution", sentence) for sentence in self.cautions]
        others = [
            (str(name), "{} ({} to {})".format(*(number(value, row["high"] - row["low"]) for value in row)))
            for name, row in self.objectives[1:].iterrows()
        ]
        return [
            *super()._rows(),
            *others,
            *limit_rows(self.limits, self.problem.units if self.problem else None),
            ("fresh evaluations", counted(self.history)),
            *cautions,
        ]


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
    All are at the finest level of any fidelity.

    Args:
        simulate, executor, workers, timeout: as for `optimize`.
        result: what `optimize` returned.
        decision: takes the recommendation's place: a dict, or a row of `result.frontier` or its index.

    Returns:
        An `Estimate` that also has `limits`, `failure_share`, `cautions` and the fresh evaluations' `history`.

    Example:
        >>> rb.confirm(simulate, result, budget=6, decision={"x": 0.5}).interval
        (0.25, 0.25)
    """
    if not isinstance(result, Result):
        raise TypeError(f"result must be what rb.optimize returned, not {result!r:.80}.")
    if decision is not None:
        result = replace(result, decision=_chosen(result, decision))
    problem, rng = result.problem, result.options.rng(CONFIRMATION, len(result.history))
    engine, design = engine_for(simulate, problem, executor, workers, timeout), design_of(problem)
    w, weights, own = design.confirming(
        whole("budget", budget, 1), rng, partial(_stratified, result, budget, rng)
    )
    calls = design.confirming_calls(len(w), budget)
    evaluations = _evaluate(engine, result, w[calls[:, 0]])
    rows, worked = calls.ravel(), _successes(evaluations).repeat(calls.shape[1])
    outputs, found = outputs_of(problem, evaluations), []
    for criterion in problem.judged:
        parts = (
            np.broadcast_to(part.reshape(len(calls), -1), calls.shape)
            for part in outputs[criterion.output][:2]
        )
        seen, noise = Outcomes(rows, *(part.ravel() for part in parts)), partial(_noise, result, criterion)
        risk, samples = counted_risk(criterion, seen, worked, noise, weights, own, rng)
        found.append(
            Judgement(criterion, samples, _unmet(result, criterion, w[calls[:, 0]], evaluations), risk)
        )
    failure_share = float(weights @ (np.bincount(rows, ~worked) / np.bincount(rows)))
    return _confirmation(result, found, to_frame(problem, evaluations), failure_share)


def _evaluate(engine: Engine, result: Result, w: np.ndarray) -> list[Trial]:
    """At the result's decision, in these points of the uncertainty and in their order."""
    problem, design = result.problem, design_of(result.problem)
    chosen = {name: result.decision[name] for name in design.exact_decisions}
    inputs = problem.points(problem.decision_to_unit(result.decision)[None], w)
    named = [problem.from_unit(row) | chosen for row in inputs]
    points, told = [{name: point[name] for name in problem.asked} for point in named], dict[int, Trial]()
    waiting = iter(points)

    def tell(point: Point, value: Any, reason: str, _: Timing) -> None:
        told[id(point)] = trial_of(problem, point, value, reason, result.decision)

    list(Dispatch(engine, lambda _: next(waiting, None), tell))
    return [told[id(point)] for point in points]


def _successes(evaluations: list[Trial]) -> np.ndarray:
    worked = np.array([item.value is not None for item in evaluations])
    message = (
        f"{(~worked).sum()} of {len(worked)} evaluations failed ({evaluations[worked.argmin()].reason})."
    )
    if not worked.any():
        raise RuntimeError(message)
    if not worked.all():
        message += " The confirmed risk leaves them out, and they count against a limit."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return worked


def _confirmation(
    result: Result, found: list[Judgement], history: pd.DataFrame, failure_share: float
) -> Confirmation:
    problem = result.problem
    (first, *limits), others = found[: len(problem.criteria)], found[len(problem.criteria) :]
    objectives = [(risk, *interval) for risk, interval in (each.summary for each in (first, *others))]
    doubts = dict.fromkeys(each.doubt.reason for each in found if each.doubt)
    return Confirmation(
        result.decision,
        problem.risk,
        objectives[0][0],
        objectives[0][1:],
        history,
        limit_table(limits),
        failure_share,
        [*doubts, *_cautions(failure_share, limits), *about_statement(problem)],
        pd.DataFrame(
            objectives if others else [], [item.title for item in problem.objectives], ["risk", "low", "high"]
        ),
        problem,
    )


def _chosen(result: Result, decision: Any) -> Point:
    if isinstance(decision, Integral):
        if decision not in result.frontier.index:
            raise ValueError(f"The frontier has the rows 0 to {len(result.frontier) - 1}, not {decision}.")
        decision = result.frontier.loc[decision]
    if isinstance(decision, pd.Series):
        decision = decision[decision.index.intersection(list(result.problem.decisions))]
    return result.problem.check_point(decision, decision_only=True)


def _cautions(share: float, limits: list[Judgement]) -> Iterator[str]:
    if share:
        breaches = ", and they count as breaches of each limit" * bool(limits)
        yield f"The evaluations failed in about {share:.0%} of the environment. The risk leaves them out{breaches}."
    for limit in limits:
        yield from too_few(limit.criterion, limit.samples)


def _unmet(result: Result, criterion: Criterion, w: np.ndarray, evaluations: list[Trial]) -> Doubt | None:
    """If a variable that cannot be set did not come out as its distribution says that it does."""
    problem, dx = result.problem, len(result.decision)
    met, drawn = problem.to_unit([item.point for item in evaluations]), problem.points(result._x[None], w)
    for name, theirs, ours in zip(problem.conditions.axes, met.T[dx:], drawn.T[dx:]):
        if name not in problem.asked and stats.ks_2samp(theirs, ours, method="asymp").pvalue < UNLIKELY:
            values = [item.point[name] for item in evaluations]
            return Doubt(
                f"These evaluations met {name} from {shown(min(values))} to {shown(max(values))}, and not as its "
                f"distribution has it. So they do not show the {criterion.risk} of {title(problem, criterion)}.",
                below=True,
            )
    if problem.asked != problem.names:
        return never_run(problem, replace(criterion, bound=np.inf), met, result._x)
    return None


@one_thread()
def _stratified(result: Result, budget: int, rng: np.random.Generator) -> Quadrature:
    """Those that are likeliest to be in a tail come first."""
    problem, x = result.problem, result.problem.decision_to_unit(result.decision)
    size = len(problem.uncertainty) if isinstance(problem.uncertainty, Scenarios) else 2**14
    count = budget if problem.noise_std == 0 else budget - max(budget // 8, 2)
    estimator = result.appraisal.estimator(rng, problem.judged, nodes=count, population=min(size, 2**16))
    w, mass = estimator.population, estimator.mass
    if len(w) <= budget:
        order = estimator.depth(x).argsort(kind="stable")
        return Quadrature(w[order], mass[order], mass[order])
    if budget < 5:
        raise ValueError(f"budget must be at least 5 to sample this environment, not {budget}.")
    estimator.stratify(x[None], even=0.5, unbiased=True)
    own = np.minimum(estimator.mass[estimator.rows], estimator.weights)
    return Quadrature(estimator.nodes, estimator.weights, own)


def _noise(result: Result, criterion: Criterion, seen: Outcomes) -> tuple[float, float]:
    """The noise's standard deviation and its degrees of freedom: from repeats, else as stated, else as modelled."""
    rows, values, errors = seen
    if design_of(result.problem).noise_is_outcome:
        return 0.0, 1e6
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
