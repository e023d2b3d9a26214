"""The tables behind the pictures of a result, in the user's units and sign."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rhokg.numerics.threads import one_thread
from riskbo.models import sampling
from riskbo.models.coverage import covering
from riskbo.models.cross_validation import left_out_losses
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import cost
from riskbo.problem.decisions import Choice
from riskbo.problem.environment import Scenarios
from riskbo.problem.risk import CVaR, Mean
from riskbo.result.posterior import PosteriorRisk, plausible_risks, widened
from riskbo.result.recommendation import state_for
from riskbo.result.summary import joint_chance, summarise, summary_table
from riskbo.result.support import never_run
from riskbo.search import goals
from riskbo.search.frontier import is_efficient
from riskbo.search.options import ESTIMATE, RECOMMENDATION
from riskbo.search.pool import CandidatePool
from riskbo.search.probabilities import as_quantile
from riskbo.search.proposal import fitter_for, models_of
from riskbo.utils.checks import MAX_SCENARIOS, whole

if TYPE_CHECKING:
    from riskbo.result.result import Result

PROFILE_POINTS = 21


@one_thread()
def convergence(result: "Result", checkpoints: int = 6) -> pd.DataFrame:
    """The recommendation's estimated risk at evenly spaced points of the history, from the initial design on.

    The last row is the result itself. The earlier ones come from the lighter models and search of a proposal.
    With a fidelity, `cost` is what had been spent.

    >>> rb.diagnostics.convergence(result, checkpoints=2)["evaluations"].tolist()
    [7, 14]
    """
    problem = result.problem
    options = result.options
    successes = np.flatnonzero(result.history["value"].notna()) + 1
    first = max(min(options.initial, len(successes) // 2), 1)
    counts = np.unique(np.linspace(len(successes), first, whole("checkpoints", checkpoints, 1)).astype(int))
    ends = [*successes[counts[:-1] - 1].tolist(), len(result.trials)]
    fitter = fitter_for(problem, options)  # not the result's, which would forget its latest choices
    summaries = []
    for end in ends[:-1]:
        models = models_of(problem, result.trials[:end], fitter)
        pool = CandidatePool(state_for(models, options, RECOMMENDATION), nodes=40, samples=32, population=512)
        row = pool.minimise(goals.expected_risk(pool), rounds=2)
        summaries.append(PosteriorRisk(models, options, problem.criteria[0], pool.points[row], 1).summary)
    table = summary_table([*summaries, result.objective.summary])
    table.insert(0, "evaluations", ends)
    if problem.fidelity:
        table["cost"] = [sum(cost(problem, trial.point) for trial in result.trials[:end]) for end in ends]
    return table


@one_thread()
def risk_profile(result: "Result", name: str) -> pd.DataFrame:
    """The risk as one decision moves. The others stay, unless an equality makes them follow.

    It is NaN where a linear constraint is broken. With limits, "feasible" is the probability that they all hold.

    >>> rb.diagnostics.risk_profile(result, name="x").columns.tolist()
    ['at', 'risk', 'low', 'high']
    """
    problem = result.problem
    models = result.surrogate
    bounds = problem.decisions[name]
    place = problem.names.index(name)
    line = np.linspace(0, 1, PROFILE_POINTS)[:, None].repeat(len(problem.decisions), 1)
    values = (
        bounds.levels.values
        if isinstance(bounds, Choice)
        else sorted({problem.decision_from_unit(x)[name] for x in line} | {result.decision[name]})
    )
    wanted = np.array([problem.decision_to_unit(result.decision | {name: value}) for value in values])
    x = np.array([problem.space.moved(row, place) for row in wanted])
    rows = np.flatnonzero(problem.space.contains(x) & np.isclose(x[:, place], wanted[:, place]))
    rng = result.options.rng(ESTIMATE)
    own = rows.tolist().index(values.index(result.decision[name]))
    runs = covering(models)
    summaries = []
    for posterior in result.of_criteria:
        # Paths are much cheaper than a result's samples, but too rough for a recommendation beside its limit.
        # Each decision gets its own nodes: those chosen for all at once miss the tails of a chance or a perturbation.
        criterion = posterior.criterion
        estimator = RiskEstimator(models, [criterion], rng, nodes=96, population=2048)
        estimator.focus(np.vstack([posterior.x, x[rows[[0, -1]]]]))
        risks = estimator.paths(128, corrected=not problem.perturbations)(x[rows])[:, 0]
        plug_in = estimator.plug_in(x[rows])
        risks = widened(models, criterion, risks, plug_in, rng)
        risks = risks.clip(*plausible_risks(models.data, criterion, plug_in)).clip(
            *models.loss_range(criterion)
        )
        lacking: list[Any] = [None] * len(rows)
        if models.data.modelled_for(criterion):
            lacking = [posterior.unsupported or never_run(problem, criterion, runs, row) for row in x[rows]]
        summaries.append([summarise(criterion, *pair) for pair in zip(risks, lacking)])
        summaries[-1][own] = posterior.summary
    profile = pd.DataFrame({"at": values}).join(summary_table(summaries[0], rows))
    if summaries[1:]:
        profile.loc[rows, "feasible"] = [joint_chance(each) for each in np.array(summaries)[1:, :, -1].T]
    return profile


@one_thread()
def outcomes(result: "Result", decision: Any = None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scenarios, or draws of the environment; and each one's value, probability and mass in the bad tail.

    >>> [len(table) for table in rb.diagnostics.outcomes(result, decision=None)]
    [3, 3]
    """
    problem = result.problem
    environment = problem.uncertainty
    alpha = result.measure.alpha
    x = problem.decision_to_unit(result.decision if decision is None else decision)
    models = result.surrogate
    objective = problem.criteria[0]
    rng = result.options.rng(ESTIMATE)
    w, weights = environment.represent(MAX_SCENARIOS if isinstance(environment, Scenarios) else 4096, rng)

    def mean_losses(part: np.ndarray) -> np.ndarray:
        values = models.samples(sampling.Sampler(sampling.mean, part, 1, rng), [objective])(x[None])
        return np.broadcast_to(models.data.losses(values, objective).ravel(), len(part))

    losses = np.concatenate([mean_losses(part) for part in np.array_split(w, 1 + len(w) // 8192)])
    tail = np.minimum((1 - alpha) * CVaR(alpha).tail_weights(losses, weights), weights)
    values = environment.values if isinstance(environment, Scenarios) else environment.from_unit(w)
    table = pd.DataFrame({"value": problem.sign * losses, "probability": weights, "tail": tail.round(12)})
    errors = {name: f"error of {name}" for name in problem.decisions}
    return environment.frame(values).rename(columns=errors), table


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
def trade_off(result: "Result") -> tuple[pd.DataFrame, pd.DataFrame]:
    """Decisions, the recommendation first; and each one's mean, its risk, and whether none beats it at both.

    A decision that probably breaks a limit is not efficient.

    >>> rb.diagnostics.trade_off(result)[1].columns.tolist()
    ['mean', 'risk', 'efficient']
    """
    problem = result.problem
    rng = result.options.rng(ESTIMATE)
    chosen = problem.decision_to_unit(result.decision)[None]
    criteria = problem.criteria
    raw = np.vstack([chosen, problem.space.sample(48, rng)])
    # The mean comes last, as a limit that never binds.
    with_mean = [
        criteria[0],
        *(as_quantile(result.surrogate, limit) for limit in criteria[1:]),
        criteria[0].under(Mean()),
    ]
    state = state_for(result.surrogate, result.options, ESTIMATE)
    pool = CandidatePool(state, nodes=96, samples=64, population=4096, criteria=with_mean, starts=raw)
    front = []
    pool.bounds[-1] = np.finfo(np.float32).max * pool.spreads[-1]
    for share in np.linspace(0, 1, 9):

        def blend(risks: np.ndarray, share: float = share) -> np.ndarray:
            blended = share * risks[:, -1].mean(1) + (1 - share) * risks[:, 0].mean(1)
            return np.column_stack([blended, np.median(pool.excess(risks)[:, :-1], axis=-1)])

        front.append(pool.minimise(blend))
    rows = [*range(len(raw)), *rng.permutation(len(pool.points))[:48], *front]
    points = pool.points[rows]
    losses = pool.risks[rows][:, [-1, 0]].mean(-1)
    feasible = goals.keeps_limits(pool, pool.risks[rows]).mean(1) >= 0.5
    efficient = feasible.copy()
    efficient[feasible] = is_efficient(losses[feasible])
    table = pd.DataFrame(problem.sign * losses, columns=["mean", "risk"]).assign(efficient=efficient)
    return pd.DataFrame(map(problem.decision_from_unit, points)), table


@one_thread()
def cross_validation(result: "Result") -> pd.DataFrame:
    """Each value, with its median and 95% interval given all the others, and given its side of any cliff.

    >>> rb.diagnostics.cross_validation(result).shape
    (14, 4)
    """
    predicted = result.problem.sign * left_out_losses(result.surrogate, result.problem.criteria[0])
    low, middle, high = np.quantile(predicted, [0.025, 0.5, 0.975], axis=1)
    return pd.DataFrame(
        {"value": result.history["value"].dropna(), "predicted": middle, "low": low, "high": high}
    )
