"""Reasons to doubt an answer. Each should be rare on a good run, or none would be read."""

from collections.abc import Iterator, Sequence

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.problem.criteria import writer
from riskbo.problem.definition import Problem
from riskbo.problem.outputs import Limit
from riskbo.problem.perturbations import BUILT
from riskbo.problem.space import NEAR, Range
from riskbo.result.default import Inference
from riskbo.result.evidence import Outcomes, title
from riskbo.result.summaries import Judgement, summary
from riskbo.search.options import Options
from riskbo.utils.wording import number, shown

ASSUMED = "the risk assumes that the outputs go on there as they do nearby"
# The regret, as a share of the gain over a typical decision, from which the question is still open.
OPEN = 0.75
IDLE = 0.02  # of that gain: a decision that changes the risk by less may lie anywhere
FAILING = 0.05  # the share of a risk's weight that may lie on failures
NOTICEABLE = (0.25, 0.05)  # noise matters if it adds these shares of the interval's width and of a spread


def about_numbers(inference: Inference, x: np.ndarray, judgements: Sequence[Judgement]) -> Iterator[str]:
    """The three rules, for whatever is reported of the decision `x`."""
    problem = inference.problem
    yield from (judged.doubt.reason for judged in judgements if judged.doubt)
    for judged in judgements:
        outcomes = inference.outcomes(x, judged.criterion)
        if inference.agreement(judged.criterion).fails:
            yield (
                f"The model of {outcomes.name} fails its cross-validation: it predicts an evaluation poorly from the "
                "others. See rb.plots.cross_validation, and check the answer with rb.confirm."
            )
        yield from _noise(outcomes, judged)
    yield from about_statement(problem)


def about_statement(problem: Problem) -> Iterator[str]:
    """What the problem may not mean as it is written."""
    demands = [c for c in problem.judged if np.isfinite(c.bound) or np.isfinite(c.loss_range).all()]
    for criterion in demands:
        needs, as_built = problem.compiled.needs([criterion.output]), problem.compiled.on_request
        for name in (name for name in problem.decisions if name in needs and name + BUILT in as_built):
            yield (
                f"The {criterion.risk} of {title(problem, criterion)} reads {name} as it is chosen, without its "
                f"perturbation. For the value as built, write {name}{BUILT} in the formula."
            )
    for limit in problem.constraints:
        if isinstance(limit, Limit) and None not in (limit.lower, limit.upper) and limit.risk.alpha > 0:
            yield (
                f"Each side of the limit on {limit.output} is held apart, so both tails may lie outside. To ask for "
                "a share inside, limit the rb.Probability() of a formula such as 'low <= y <= high'."
            )


def about_recommendation(
    inference: Inference, x: np.ndarray, optima: np.ndarray, regret: float
) -> Iterator[str]:
    """Given the best decision of each posterior sample."""
    problem, rng = inference.problem, np.random.default_rng(0)
    outcomes = [inference.outcomes(x, criterion) for criterion in problem.criteria]
    yield from lacking_model(inference.options)
    estimator = inference.estimator(rng, problem.criteria[:1], population=256)
    gain = np.median(np.abs(estimator.plug_in(problem.space.sample(64, rng)) - estimator.plug_in(x[None])))
    yield from _on_bounds(estimator, x, gain)
    if inference.overlooked_gain(x) >= regret > IDLE * gain:
        yield (
            f"One evaluation was better than the model of {outcomes[0].name} allows, and is taken for noise. If it is "
            f"not, its decision may be better by {number(regret, regret)}: repeat it, or state noise_std=0."
        )
    elif OPEN * gain < regret < np.inf:
        spreads = np.quantile(np.abs(optima - x), 0.8, axis=0)
        names = [name for name, spread in zip(problem.decisions, spreads) if spread >= spreads.max() / 2]
        listed = ", ".join([*names[:-2], " and ".join(names[-2:])])
        yield (
            f"The best {listed} {'are' if names[1:] else 'is'} not yet determined: another decision "
            f"may be better by {number(regret, regret)}. More evaluations would tell."
        )
    for name in dict.fromkeys(name for each in outcomes for name in each.jumps_nearby(NEAR)):
        yield (
            f"The output {name!r} jumps close to this decision, and the edge is only estimated: a few environments "
            "may lie beyond it. Check with rb.confirm, or state the jump as a formula."
        )
    yield from _failures(inference, outcomes)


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
    distance = inference.problem.space.distances(x[None], failures.inputs[failures.signs > 0, : len(x)])[0]
    if max(weight for _, weight in failing) <= FAILING and distance <= NEAR:
        yield "Evaluations have failed close to this decision, and the edge is only estimated. Check with rb.confirm."
    for each, (share, weight) in zip(outcomes, failing):
        if weight > FAILING:
            yield (
                f"Evaluations have failed here: in about {share:.0%} of the environment, and in {weight:.0%} of the "
                f"outcomes that make the {each.criterion.risk} of {each.name}. So {ASSUMED}."
            )


def _noise(outcomes: Outcomes, judged: Judgement) -> Iterator[str]:
    """If the problem does not say what the noise is, and that changes the objective or breaks a limit."""
    criterion, effect = judged.criterion, float(outcomes.noise_effects.mean())
    risk, (low, high) = summary(judged.samples)
    if np.isfinite(criterion.bound):
        matters = risk <= criterion.ceiling < risk + effect and effect > NOTICEABLE[0] * (high - low)
        matters = matters and effect > IDLE * criterion.size(outcomes.models.spread(criterion))
    else:
        matters = effect > max(np.multiply(NOTICEABLE, (high - low, outcomes.models.spread(criterion))))
    if matters:
        yield (
            f"The simulator seems noisy, and the {criterion.risk} of {outcomes.name} leaves that out: with it, that "
            f"would be worse by about {writer(criterion.risk)(effect, effect)}. If the noise is a part of the outcome, "
            "set stochastic=True in the problem; if it is an error of measurement, False."
        )
