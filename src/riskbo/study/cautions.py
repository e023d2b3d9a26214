"""Reasons to doubt a recommendation. Each should be rare on a good run, or none would be read."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from riskbo.problem.space import Range
from riskbo.study.inference import Inference
from riskbo.study.wording import number, shown
from riskbo.support.sampling import grid

FAR = 0.2  # of a decision's range, as a root mean square
OPEN = (
    0.25  # the regret, as a share of the gain over a typical decision, from which the question is still open
)


def cautions(inference: Inference, x: np.ndarray, optima: np.ndarray, regret: float) -> Iterator[str]:
    """For the decision `x`, given the best decision of each posterior sample."""
    problem, rng = inference.problem, np.random.default_rng(0)
    estimator = inference.estimator(rng, problem.criteria[:1])
    here = estimator.plug_in(x[None]).item()
    gain = np.median(np.abs(estimator.plug_in(problem.space.sample(64, rng)) - here))
    decision = problem.decision_from_unit(x)
    for i, (name, bounds) in enumerate(problem.decisions.items()):
        if (
            isinstance(bounds, Range)
            and abs(x[i] - 0.5) > 0.499
            and (bounds.high - bounds.low > 1 or not bounds.integer)
        ):
            inward = np.where(np.arange(len(x)) == i, 0.5 + (x - 0.5) / 2, x)
            if (
                abs(estimator.plug_in(inward[None]).item() - here) > 0.02 * gain
            ):  # an idle decision may lie anywhere
                side = "upper" if x[i] > 0.5 else "lower"
                yield f"{name} is on its {side} bound, {shown(decision[name])}. A better decision may lie beyond."
    if regret > OPEN * gain:
        spreads = np.quantile(np.abs(optima - x), 0.8, axis=0)
        names = [name for name, spread in zip(problem.decisions, spreads) if spread >= spreads.max() / 2]
        yield (
            f"The best {' and '.join(names)} {'are' if names[1:] else 'is'} not yet determined: another decision "
            f"may be better by {number(regret, regret)}. More evaluations would tell."
        )
    yield from _unsupported(inference, x)
    yield from _misfits(inference)


def _unsupported(inference: Inference, x: np.ndarray) -> Iterator[str]:
    models, problem = inference.models, inference.problem
    offsets = models.inputs[:, : len(x)] - x
    distances = np.sqrt(np.where(problem.space.nominal, np.abs(offsets) > 1e-9, offsets**2).mean(1))
    if distances[models.succeeded].min() > FAR:
        yield "The recommendation is far from every evaluation, so its risk is a guess. Check it with rb.confirm."
    if models.failures:
        failed = ~models.succeeded
        near = failed & (distances < FAR / 4)
        chance = models.failures.probability(
            grid(x[None], problem.environment.sample(64, np.random.default_rng(0)))
        )
        if chance.mean() > 0.05 and near.any() or near.sum() >= 2:
            yield f"{near.sum()} of the evaluations near the recommendation failed, and its risk leaves failures out."


def _misfits(inference: Inference) -> Iterator[str]:
    for name, member in inference.models.regressions.items():
        mean, variance = member.gp.leave_one_out
        mean, targets = mean[:, 0], member.gp.targets[:, 0]
        misses = int((np.abs(targets - mean) > 1.96 * np.sqrt(variance)).sum())
        surprised = stats.binom.sf(misses - 1, len(targets), 0.05) < 1e-3 and misses > 0.15 * len(targets)
        if surprised or (len(targets) >= 10 and np.mean((targets - mean) ** 2) > 0.7 * targets.var() > 0):
            yield (
                f"The model of {name} fails its cross-validation: it predicts an evaluation poorly from the others. "
                "See rb.plots.cross_validation, and check the answer with rb.confirm."
            )
