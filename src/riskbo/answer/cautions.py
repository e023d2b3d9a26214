"""Reasons to doubt a recommendation. Each should be rare on a good run, or none would be read."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from riskbo.inference.default import Inference
from riskbo.inference.evidence import Outcomes
from riskbo.inference.recommendation import FAR
from riskbo.models.estimator import RiskEstimator
from riskbo.models.protocol import UNBOUNDED
from riskbo.options import ESTIMATE, Options
from riskbo.problem.outputs import Limit
from riskbo.problem.space import Range
from riskbo.search.pool import NEAR
from riskbo.support.wording import number, shown

ASSUMED = "the risk assumes that the outputs go on there as they do nearby"
# The regret, as a share of the gain over a typical decision, from which the question is still open.
OPEN = 0.25
IDLE = 0.02  # of that gain: a decision that changes the risk by less may lie anywhere
FAILING = 0.05  # the share of a risk's weight that may lie on failures
MISFIT = 0.7  # the share of an output's variance that leave-one-out predictions may miss


def cautions(
    inference: Inference, outcomes: list[Outcomes], optima: np.ndarray, regret: float
) -> Iterator[str]:
    """For the decision of `outcomes`, given the best decision of each posterior sample."""
    problem, x, rng = inference.problem, outcomes[0].x, np.random.default_rng(0)
    yield from lacking_model(inference.options)
    yield from dict.fromkeys(filter(None, (each.unsupported() for each in outcomes)))
    estimator = inference.estimator(rng, problem.criteria[:1], population=256)
    gain = np.median(np.abs(estimator.plug_in(problem.space.sample(64, rng)) - estimator.plug_in(x[None])))
    yield from _on_bounds(estimator, x, gain)
    if OPEN * gain < regret < np.inf:
        spreads = np.quantile(np.abs(optima - x), 0.8, axis=0)
        names = [name for name, spread in zip(problem.decisions, spreads) if spread >= spreads.max() / 2]
        yield (
            f"The best {' and '.join(names)} {'are' if names[1:] else 'is'} not yet determined: another decision "
            f"may be better by {number(regret, regret)}. More evaluations would tell."
        )
    if inference.state(ESTIMATE).distances(x[None])[0] > 1.01 * FAR:
        yield "The recommendation is far from every evaluation, so its risk is a guess. Check it with rb.confirm."
    for name in dict.fromkeys(name for each in outcomes for name in each.jumps_nearby(NEAR)):
        yield (
            f"The output {name!r} jumps close to this decision, and the edge is only estimated: a few environments "
            "may lie beyond it. Check with rb.confirm, or state the jump as a formula."
        )
    yield from _failures(inference, outcomes)
    yield from _misfits(inference)
    for limit in problem.constraints:
        if isinstance(limit, Limit) and None not in (limit.lower, limit.upper) and limit.risk.alpha > 0:
            yield (
                f"Each side of the limit on {limit.output} is held apart, so both tails may lie outside. To ask for "
                "a share inside, limit the rb.Probability() of a formula such as 'low <= y <= high'."
            )


def lacking_model(options: Options) -> Iterator[str]:
    if options.model and not options.model.function:
        yield (
            f"{options.model} is not at hand, so this answer rests on riskbo's own. To use it, give it back: "
            "Optimizer.load(path, model=...)."
        )


def _on_bounds(estimator: RiskEstimator, x: np.ndarray, gain: float) -> Iterator[str]:
    problem = estimator.models.problem
    for i, (name, value) in enumerate(problem.decision_from_unit(x).items()):
        has_inside = problem.space.steps[i] > 1 or not problem.space.integer[i]
        if (
            isinstance(problem.decisions[name], Range)
            and has_inside
            and np.isclose(x[i], (0, 1), 0, 1e-3).any()
        ):
            inward = np.where(np.arange(len(x)) == i, 0.5 + (x - 0.5) / 2, x)
            if np.ptp(estimator.plug_in(np.array([x, inward]))) > IDLE * gain:
                side = "upper" if x[i] > 0.5 else "lower"
                yield f"{name} is on its {side} bound, {shown(value)}. A better decision may lie beyond."


def _failures(inference: Inference, outcomes: list[Outcomes]) -> Iterator[str]:
    """Failures that come by chance hide nothing. Those of a region hide what the outputs are there."""
    failures, x = inference.models.failures, outcomes[0].x
    if not (failures and failures.sharp):
        return
    failing = [each.failing() for each in outcomes]
    distances = np.sqrt(np.square(failures.inputs[failures.signs > 0, : len(x)] - x).mean(1))
    if max(weight for _, weight in failing) <= FAILING and distances.min() <= NEAR:
        yield "Evaluations have failed close to this decision, and the edge is only estimated. Check with rb.confirm."
    for each, (share, weight) in zip(outcomes, failing):
        if weight > FAILING:
            yield (
                f"Evaluations have failed here: in about {share:.0%} of the environment, and in {weight:.0%} of the "
                f"outcomes that make the {each.criterion.risk} of {each.name}. So {ASSUMED}."
            )


def _misfits(inference: Inference) -> Iterator[str]:
    for name, member in inference.models.regressions.items():
        left_out = member.cross_validation
        targets, errors = left_out.targets[:, 0], (left_out.targets - left_out.mean)[:, 0]
        misses = int((np.abs(left_out.scores[:, 0]) > 1.96).sum())
        surprised = stats.binom.sf(misses - 1, len(targets), 0.05) < 1e-3 and misses > 0.15 * len(targets)
        useless = len(targets) >= 10 and np.mean(errors**2) > MISFIT * targets.var() > 0
        if (surprised or useless) and inference.models.models[name].bounds == UNBOUNDED:
            yield (
                f"The model of {name} fails its cross-validation: it predicts an evaluation poorly from the others. "
                "See rb.plots.cross_validation, and check the answer with rb.confirm."
            )
