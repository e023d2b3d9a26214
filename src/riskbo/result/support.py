"""When the evaluations support a number: it needs runs where its weight lies."""

import numpy as np

from riskbo.models.coverage import BULK, gaps, unvisited_tail
from riskbo.models.estimator import RiskEstimator
from riskbo.problem.calls import is_finest, sample_sizes
from riskbo.problem.criteria import Criterion
from riskbo.problem.definition import Problem
from riskbo.problem.parts import marginals_of
from riskbo.problem.risk import Entropic, WorstCase
from riskbo.result.statement import output_name, risk_name
from riskbo.result.summary import Unsupported
from riskbo.utils.wording import percent, shown

LEAST_IN_TAIL = 3  # rows of a sampled table, by the rule of three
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
    found = _infinite(estimator, x) or _too_few_rows(estimator)
    if found or not models:
        return found
    if problem.stochastic and isinstance(criterion.risk, WorstCase):
        return Unsupported(
            "No number of runs bounds the worst that the simulator's own randomness can do to "
            f"{output_name(problem, criterion)}. The estimate is of the worst in about a thousand. Use CVaR for an "
            "interval."
        )
    if found := never_run(problem, criterion, inputs, x):
        return found
    if not len(unvisited_tail(estimator, criterion, x, inputs)):
        return None
    advice = f"Evaluate the worst environments at this decision{', at the finest level' if problem.fidelity else ''}."
    if problem.observed:
        advice = f"Such values of {', '.join(problem.observed)} have never been observed."
    return Unsupported(
        f"No successful evaluation lies in the tail that drives the {risk_name(problem, criterion)}, so that risk is "
        f"an extrapolation. {advice}"
    )


def never_run(
    problem: Problem, criterion: Criterion, inputs: np.ndarray, x: np.ndarray
) -> Unsupported | None:
    """If the runs at `inputs` leave out a part of the uncertainty that could decide the risk at `x`."""
    found = gaps(problem, [criterion], inputs, x)
    if not found:
        return None
    regions: dict[tuple[str, int], str] = {}
    for gap in found:
        end = f"{'above' if gap.side > 0 else 'below'} {shown(problem.from_unit(gap.farthest)[gap.name])}"
        regions.setdefault(
            gap[:2], f"{gap.name} {end}, which has a probability of over {percent(gap.rarity)}"
        )
    more = f"; nor with {len(regions) - 3} more such" if len(regions) > 3 else ""
    advice = "Evaluate there." if found[0].name in problem.asked else "Such values have never been observed."
    return Unsupported(
        f"No successful evaluation has {'; or '.join(list(regions.values())[:3])}{more}. So the "
        f"{risk_name(problem, criterion)} is an extrapolation. {advice}",
        below=found[0].rarity == BULK,
    )


def _too_few_rows(estimator: RiskEstimator) -> Unsupported | None:
    """If a table is a sample, and too small a one for this tail."""
    problem = estimator.data.problem
    criterion = estimator.criteria[0]
    share = (
        0
        if isinstance(criterion.risk, WorstCase)
        else min(1 - criterion.risk.alpha, criterion.allowed_chance)
    )
    is_known = {*estimator.data.needs(criterion.output)} <= {*problem.decisions, *problem.formulas}
    rows = min(sample_sizes(problem), default=0)
    if is_known or not rows or rows * share >= LEAST_IN_TAIL - 1e-9:
        return None
    advice = (
        f"It takes {LEAST_IN_TAIL / share:,.0f} rows or more." if share else "No sample shows a worst case."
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
