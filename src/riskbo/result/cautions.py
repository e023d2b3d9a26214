"""Reasons to doubt an answer. Each should be rare on a good run, or none would be read."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from riskbo.models.cliff import Cliff
from riskbo.models.cross_validation import dependence, evaluated_losses, left_out_losses
from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.models.protocol import UNBOUNDED
from riskbo.problem.criteria import Chance, Criterion
from riskbo.problem.decisions import Range
from riskbo.problem.definition import Problem
from riskbo.problem.outputs import Limit
from riskbo.problem.perturbations import BUILT
from riskbo.problem.risk import VaR
from riskbo.problem.space import NEAR
from riskbo.result.posterior import PosteriorRisk
from riskbo.result.regret import ROUNDING, overlooked_gain
from riskbo.result.statement import amount, output_name, quantity, risk_name
from riskbo.search.options import Options
from riskbo.utils.wording import shown

ASSUMED = "the risk assumes that the outputs go on there as they do nearby"
IDLE = 0.02  # of the gain over a typical decision: a decision that changes the risk by less may lie anywhere
ON_BOUND = 1e-6  # of a range
INWARDS = np.array([0, 0.04, 0.5])  # shares of the way from a bound to the middle
FAILING = 0.05  # the share of a risk's weight that may lie on failures
MISSES = 0.15  # the share of the evaluations that may lie outside their 95% intervals
SIGNIFICANCE = 1e-3  # of the test that they are more than 5%
USELESS = 0.7  # the share of an output's variance that leave-one-out predictions may miss


def about_numbers(risks: Sequence[PosteriorRisk]) -> list[str]:
    """For whatever is reported of these risks at one decision."""
    problem = risks[0].models.data.problem
    found = [risk.unsupported.reason for risk in risks if risk.unsupported]
    for risk in risks:
        if _is_surprised(risk.models, risk.criterion) or _predicts_nothing(risk.models, risk.criterion):
            found.append(
                f"The model of {output_name(problem, risk.criterion)} fails its cross-validation: it predicts an "
                "evaluation poorly from the others. Use confirm to check the answer."
            )
    return list(dict.fromkeys([*found, *about_statement(problem)]))


def about_statement(problem: Problem) -> Iterator[str]:
    """What the problem may not mean as it is written."""
    demands = [each for each in problem.judged if np.isfinite(each.bound) or isinstance(each, Chance)]
    for criterion in demands:
        for name in problem.compiled.needs([criterion.output]):
            if name + BUILT in problem.compiled.on_request:
                yield (
                    f"The {risk_name(problem, criterion)} reads {name} as it is chosen, without its perturbation. "
                    f"To have it as built, write {name}{BUILT} in the formula."
                )
    for limit in problem.constraints:
        if isinstance(limit, Limit) and None not in (limit.lower, limit.upper) and limit.risk.alpha > 0:
            yield (
                f"Each side of the limit on {limit.output} is held apart, so both tails may lie outside. To ask for "
                "a share inside, limit the Probability of a formula such as 'low <= y <= high'."
            )


def about_recommendation(risks: Sequence[PosteriorRisk], regret: float) -> Iterator[str]:
    """Given the objective's risk and the limits' there."""
    objective = risks[0]
    problem = objective.models.data.problem
    rng = np.random.default_rng(0)
    yield from lacking_model(objective.options)
    plug_in = RiskEstimator(objective.models, [objective.criterion], rng, population=256).plug_in
    gain = np.median(np.abs(plug_in(problem.space.sample(64, rng)) - plug_in(objective.x[None])))
    for place, (name, value) in enumerate(problem.decision_from_unit(objective.x).items()):
        if _may_lie_beyond(problem, place, objective.x[place], value):
            x = np.tile(objective.x, (3, 1))
            x[:, place] += INWARDS * (0.5 - x[:, place])
            here, beside, inside = plug_in(x)[:, 0]
            if beside >= here and inside - here > max(IDLE * gain, regret):
                side = "upper" if x[0, place] > 0.5 else "lower"
                bound = quantity(shown(value), problem.unit(name))
                yield f"{name} is on its {side} bound, {bound}. A better decision may lie beyond."
    if IDLE * gain < regret <= overlooked_gain(objective):
        better = amount(problem, objective.criterion, regret, regret)
        yield (
            f"One evaluation was better than the model of {output_name(problem, objective.criterion)} allows, and is "
            f"taken for noise. If it is not, its decision may be better by {better}: repeat it, or state noise_std=0."
        )
    for name in dict.fromkeys(name for risk in risks for name in _jumps_nearby(risk)):
        yield (
            f"The output {name!r} jumps close to this decision, and the edge is only estimated: a few environments "
            "may lie beyond it. Use confirm to check, or state the jump as a formula."
        )
    yield from _about_failures(risks)


def lacking_model(options: Options) -> Iterator[str]:
    if options.model and not options.model.function:
        yield (
            f"{options.model} is not at hand, so this answer rests on riskbo's own. To use it, give it back: "
            "Optimizer.load(path, model=...)."
        )


def failure_shares(risk: PosteriorRisk) -> tuple[float, float]:
    """The share of the environment in which the simulator fails at this decision, and that of the risk's weight."""
    if risk.models.failures is None:
        return 0.0, 0.0
    mass = risk.estimator.mass
    chance = risk.models.failures.probability(risk.points)
    weights = risk.criterion.risk.tail_weights(risk.severity, mass)
    if isinstance(risk.criterion.risk, VaR):  # a quantile does not move with what lies beyond it
        weights = mass * (risk.severity >= risk.severity @ weights)
    return float(chance @ mass), float(chance @ weights / weights.sum())


def _may_lie_beyond(problem: Problem, place: int, unit: float, value: float) -> bool:
    """Whether a decision is on a bound that could be moved. Nobody can buy fewer than none or one."""
    is_range = isinstance([*problem.decisions.values()][place], Range)
    if not is_range or abs(unit - 0.5) < 0.5 - ON_BOUND:
        return False
    is_least_count = unit < 0.5 and value in (0, 1)
    return not problem.space.integer[place] or (problem.space.steps[place] > 1 and not is_least_count)


def _about_failures(risks: Sequence[PosteriorRisk]) -> Iterator[str]:
    """Failures that come by chance hide nothing. Those of a region hide what the outputs are there."""
    failures = risks[0].models.failures
    if not (failures and failures.sharp):
        return
    shares = [failure_shares(risk) for risk in risks]
    if max(weight for _, weight in shares) <= FAILING and _is_near(
        risks[0], failures.inputs[failures.signs > 0]
    ):
        yield "Evaluations have failed close to this decision, and the edge is only estimated. Use confirm to check."
    for risk, (share, weight) in zip(risks, shares):
        if weight > FAILING:
            yield (
                f"Evaluations have failed here: in about {share:.0%} of the environment, and in {weight:.0%} of the "
                f"outcomes that make the {risk_name(risk.models.data.problem, risk.criterion)}. So {ASSUMED}."
            )


def _jumps_nearby(risk: PosteriorRisk) -> Iterator[str]:
    """The outputs that are taken not to jump in this tail, but have done so at a decision close by."""
    for name in risk.models.data.modelled_for(risk.criterion):
        model = risk.models.models[name]
        if isinstance(model, Cliff) and _is_near(risk, model.beyond.gp.inputs):
            chance = model.side.probability(risk.points) @ risk.estimator.mass
            if chance < (1 - risk.criterion.risk.alpha) / 2:
                yield name


def _is_near(risk: PosteriorRisk, points: np.ndarray) -> bool:
    return risk.models.data.problem.space.distances(risk.x[None], points[:, : len(risk.x)])[0] <= NEAR


def _is_surprised(models: OutputModels, criterion: Criterion) -> bool:
    """Whether too many evaluations lie outside what the others predict for them, after any formula."""
    seen = evaluated_losses(models, criterion)
    quantiles = np.quantile(left_out_losses(models, criterion), [0.5, 0.025, 0.975], axis=1)
    low, high = quantiles[0] + (quantiles[1:] - quantiles[0]) * dependence(models, criterion)
    misses = (np.maximum(low - seen, seen - high) > ROUNDING * models.data.spread(criterion)).sum()
    return misses > MISSES * len(seen) and stats.binom.sf(misses - 1, len(seen), 0.05) < SIGNIFICANCE


def _predicts_nothing(models: OutputModels, criterion: Criterion) -> bool:
    """Whether some output's model explains next to none of it. Noise that is a part of the outcome is no such fault."""
    for name in models.data.modelled_for(criterion):
        model = models.models[name]
        if model.main_gp and model.bounds == UNBOUNDED and not models.data.problem.stochastic:
            targets, mean, _ = model.main_gp.cross_validation
            if (
                len(targets) >= 10
                and np.square(targets - mean)[:, 0].mean() > USELESS * targets[:, 0].var() > 0
            ):
                return True
    return False
