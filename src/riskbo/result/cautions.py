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
from riskbo.result.regret import ROUNDING, Regret
from riskbo.result.statement import amount, output_name, risk_name
from riskbo.result.summary import summarise
from riskbo.search.options import Options
from riskbo.utils.wording import shown

ASSUMED = "the risk assumes that the outputs go on there as they do nearby"
OPEN = (
    0.75  # the regret, as a share of the gain over a typical decision, from which the question is still open
)
IDLE = 0.02  # of that gain: a decision that changes the risk by less may lie anywhere
FAILING = 0.05  # the share of a risk's weight that may lie on failures
OF_WIDTH = 0.25  # noise matters if it adds this share of the interval's width,
OF_SPREAD = 0.05  # and this share of a spread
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
        if _noise_matters(risk):
            effect = risk.noise_effects.mean()
            found.append(
                f"The simulator seems noisy, and the {risk_name(problem, risk.criterion)} leaves that out: with it, "
                f"that would be worse by about {amount(problem, risk.criterion, effect, effect)}. If the noise is a "
                "part of the outcome, set stochastic=True in the problem; if it is an error of measurement, False."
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


def about_recommendation(risks: Sequence[PosteriorRisk], regret: Regret) -> Iterator[str]:
    """Given the objective's risk and the limits' there."""
    objective = risks[0]
    problem = objective.models.data.problem
    rng = np.random.default_rng(0)
    yield from lacking_model(objective.options)
    plug_in = RiskEstimator(objective.models, [objective.criterion], rng, population=256).plug_in
    gain = np.median(np.abs(plug_in(problem.space.sample(64, rng)) - plug_in(objective.x[None])))
    for place, (name, value) in enumerate(problem.decision_from_unit(objective.x).items()):
        x = np.array([objective.x, objective.x])
        x[1, place] = 0.25 + x[0, place] / 2  # a quarter of the range inwards
        has_inside = problem.space.steps[place] > 1 or not problem.space.integer[place]
        is_on_bound = isinstance(problem.decisions[name], Range) and abs(x[0, place] - 0.5) >= 0.499
        if has_inside and is_on_bound and np.ptp(plug_in(x)) > IDLE * gain:
            side = "upper" if x[0, place] > 0.5 else "lower"
            yield f"{name} is on its {side} bound, {shown(value)}. A better decision may lie beyond."
    better = f"may be better by {amount(problem, objective.criterion, regret.bound, regret.bound)}"
    if regret.overlooked >= regret.bound > IDLE * gain:
        yield (
            f"One evaluation was better than the model of {output_name(problem, objective.criterion)} allows, and is "
            f"taken for noise. If it is not, its decision {better}: repeat it, or state noise_std=0."
        )
    elif OPEN * gain < regret.bound < np.inf:
        spreads = np.quantile(np.abs(regret.optima - objective.x), 0.8, axis=0)
        names = [name for name, spread in zip(problem.decisions, spreads) if spread >= spreads.max() / 2]
        subject = ", ".join([*names[:-2], " and ".join(names[-2:])]) + (" are" if names[1:] else " is")
        yield f"The best {subject} not yet determined: another decision {better}. More evaluations would tell."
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


def _noise_matters(risk: PosteriorRisk) -> bool:
    """Whether noise of which the problem says nothing would change the objective, or break a limit."""
    criterion = risk.criterion
    effect = risk.noise_effects.mean()
    summary = summarise(criterion, risk.samples)
    spread = risk.models.data.spread(criterion)
    if effect <= OF_WIDTH * (summary.high - summary.low):
        return False
    if np.isinf(criterion.bound):
        return effect > OF_SPREAD * spread
    loss = criterion.sign * summary.risk
    size = criterion.allowed_chance if isinstance(criterion, Chance) else spread
    return loss <= criterion.ceiling < loss + effect and effect > IDLE * size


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
