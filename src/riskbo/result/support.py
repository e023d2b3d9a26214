"""The one rule of when the evaluations support a number: it needs runs where its weight lies."""

import numpy as np

from riskbo.models import coverage
from riskbo.models.dataset import Dataset
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import is_finest, sample_sizes
from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.parts import marginals_of
from riskbo.problem.risk import Entropic, WorstCase
from riskbo.result.statement import output_name, quantity, risk_name
from riskbo.result.summary import Unsupported
from riskbo.utils.wording import shown

RULE_OF_THREE = 3  # n runs, or n rows of a sample, cannot rule out an event whose chance is under 3 / n
MUCH = 0.25  # of a tail. If an unseen event of the simulator's own could fill more, the bad end is open.
BULK = 0.25  # where the runs leave more probability than this beyond them, the good end is open too
NAMED = 3  # gaps in one sentence
# A tail's growth is the rise of its quantile from level 0.99 to 0.999, over that from 0.9 to 0.99. It is 0.7 for a
# normal distribution, 1 for an exponential one, 2 for Student's with three degrees of freedom, and 10 with no mean.
GROWTH_LEVELS = np.array([0.9, 0.99, 0.999])
NO_MEAN = (9.0, 2.0)  # the growth of a variable, and of a loss that follows it
NO_EXPONENTIAL_MEAN = (1.2, 1.2)


def lack_of_support(estimator: RiskEstimator, x: np.ndarray) -> Unsupported | None:
    """Why no interval can be given of the estimator's criterion at the unit decision `x`, if none can."""
    problem = estimator.data.problem
    criterion = estimator.criteria[0]
    inputs = estimator.data.inputs[estimator.data.succeeded]
    models = [estimator.models.models[name] for name in estimator.data.modelled_for(criterion)]
    if models and not is_finest(problem, inputs).any():
        reason = (
            "No run at the finest level has succeeded, so the coarser ones may say nothing of it. Run some."
        )
        return Unsupported(reason, below=True)
    if models and all(model.bounds.floor == model.bounds.ceiling for model in models):
        return Unsupported(
            f"Nothing has been learnt of {output_name(problem, criterion)}: it was the same in every evaluation, "
            "and may differ anywhere else. Evaluate more, or widen the problem.",
            below=True,
        )
    found = _infinite(estimator, x) or too_few_rows(
        estimator.data, criterion, min(sample_sizes(problem), default=0)
    )
    if found or not models:
        return found
    if problem.stochastic and (found := unseen_event(problem, criterion, len(inputs))):
        return found
    runs = coverage.covering(estimator.models)
    return never_run(problem, criterion, runs, x) or _tail_never_run(estimator, inputs, x)


def least_runs(criterion: Criterion) -> float:
    """Where no run can be aimed at the tail, the number that it takes to have seen it."""
    if isinstance(criterion.risk, WorstCase):
        return np.inf
    share = MUCH if criterion.weighs_size else 1  # it takes the whole tail to move a quantile past all runs
    tail = criterion.allowed_chance if isinstance(criterion, Chance) else 1 - criterion.risk.alpha
    return round(RULE_OF_THREE / share / tail)


def unseen_event(problem: Problem, criterion: Criterion, count: int) -> Unsupported | None:
    """If an event that `count` runs may well have missed could fill much of the tail."""
    least = least_runs(criterion)
    if count >= least:
        return None
    advice = f"{least:,} runs would close it" if least < np.inf else "no number would close it. Use CVaR"
    return Unsupported(
        f"{count} runs cannot rule out an event whose chance is under {min(RULE_OF_THREE / count, 1):.1%}. So the "
        f"{risk_name(problem, criterion)} may be far worse. Its interval is open, and {advice}."
    )


def never_run(
    problem: Problem, criterion: Criterion, inputs: np.ndarray, x: np.ndarray
) -> Unsupported | None:
    """If the runs near `x` leave out a part of the uncertainty that could decide the risk there."""
    runs = coverage.near(problem, inputs, x, coverage.probed_radius(problem) + coverage.ROOM)
    so = f"So the {risk_name(problem, criterion)} is an extrapolation."
    gaps = list(coverage.gaps(problem, runs, x, coverage.needed_rarity(criterion)))
    if not gaps:
        return None if len(runs) else Unsupported(f"No evaluation is near this decision. {so} Evaluate it.")
    regions = [
        f"{gap.name} at {_value(problem, x, gap.probe, gap.name)} or {'above' if gap.side > 0 else 'below'}"
        for gap in gaps[:NAMED]
    ]
    if len(gaps) > NAMED:
        regions.append(f"{len(gaps) - NAMED} more such ends")
    advice = "Evaluate there." if gaps[0].name in problem.asked else "Such values have never been observed."
    return Unsupported(
        f"No successful evaluation near this decision has {'; or '.join(regions)}. {so} {advice}",
        below=any(coverage.gaps(problem, inputs, x, BULK)),
    )


def _tail_never_run(estimator: RiskEstimator, inputs: np.ndarray, x: np.ndarray) -> Unsupported | None:
    problem = estimator.data.problem
    criterion = estimator.criteria[0]
    runs = coverage.near(problem, inputs, x, coverage.tail_radius(problem))
    nodes = coverage.unvisited_tail(estimator, criterion, x, runs)
    if not len(nodes):
        return None
    values = [f"{name} = {_value(problem, x, nodes[0], name)}" for name in problem.conditions.names]
    advice = f"Evaluate it at {', '.join(values)}."
    if problem.observed:
        advice = f"Such values of {', '.join(problem.observed)} have never been observed."
    return Unsupported(
        f"No successful evaluation near this decision lies in the tail that drives the "
        f"{risk_name(problem, criterion)}, so that risk is an extrapolation. {advice}"
    )


def _value(problem: Problem, x: np.ndarray, node: np.ndarray, name: str) -> str:
    """That of a variable, in the evaluation of `x` at a point of the uncertainty."""
    point = problem.from_unit(problem.points(x[None], node[None])[0])
    return quantity(shown(point[name]), problem.unit(name))


def too_few_rows(data: Dataset, criterion: Criterion, rows: float) -> Unsupported | None:
    """If a table is a sample of so many `rows`, and that is too few for this tail."""
    problem = data.problem
    share = (
        0
        if isinstance(criterion.risk, WorstCase)
        else min(1 - criterion.risk.alpha, criterion.allowed_chance)
    )
    is_known = {*data.needs(criterion.output)} <= {*problem.decisions, *problem.formulas}
    if is_known or not rows or rows * share >= RULE_OF_THREE - 1e-9:
        return None
    advice = (
        f"It takes {RULE_OF_THREE / share:,.0f} rows or more." if share else "No sample shows a worst case."
    )
    return Unsupported(
        f"The {risk_name(problem, criterion)} lies too far out for a sample of {rows:,.0f} rows. {advice}"
    )


def _infinite(estimator: RiskEstimator, x: np.ndarray) -> Unsupported | None:
    problem = estimator.data.problem
    criterion = estimator.criteria[0]
    of_law, of_loss = NO_EXPONENTIAL_MEAN if isinstance(criterion.risk, Entropic) else NO_MEAN
    severity = estimator.mean_severity([criterion], x)[0]
    quantiles = np.quantile(severity, GROWTH_LEVELS, weights=estimator.mass, method="inverted_cdf")
    if not criterion.weighs_size or _growth(quantiles) <= of_loss:
        return None
    for name, law in marginals_of(problem.uncertainty).items():
        growth = max(_growth(law.quantile(GROWTH_LEVELS)), _growth(law.quantile(1 - GROWTH_LEVELS)))
        if not law.bounded and growth > of_law:
            return Unsupported(
                f"The {risk_name(problem, criterion)} may be infinite: the distribution of {name!r} has too heavy a "
                "tail, and the loss grows with it. Use VaR, or truncate the distribution."
            )
    return None


def _growth(quantiles: np.ndarray) -> float:
    first, second = np.diff(quantiles)
    return second / first if first else 0.0
