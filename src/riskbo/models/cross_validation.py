"""The models at the evaluations themselves: what the others predict for each, and what their noise would change."""

from collections.abc import Iterator

import numpy as np

from riskbo.models.estimator import RiskEstimator
from riskbo.models.outputs import OutputModels
from riskbo.models.protocol import LEFT_OUT_SAMPLES, Regressor, shuffled_normals
from riskbo.problem.criteria import Criterion
from riskbo.problem.formulas import Values
from riskbo.problem.risk import Mean, risks_of
from riskbo.utils.sampling import paired_normals

LEVELS = (0.025, 0.5, 0.975)
LARGEST_ERROR = 3.0  # in standard deviations. One surprise should not decide the width of every interval.
NOISE_DRAWS = 32
LEAST_OUTCOMES = 256  # in each draw. A short table is repeated, so that the noise has a tail of its own.


def left_out(models: OutputModels, rng: np.random.Generator) -> np.ndarray:
    """The objective's quantiles at LEVELS (3 x successes), given all other evaluations and the side of any cliff."""
    objective = models.problem.criteria[0]
    return np.quantile(objective.sign * left_out_losses(models, objective, rng), LEVELS, axis=1)


def left_out_losses(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> np.ndarray:
    """Samples (successes x M) of each evaluation's loss, after any formula, given all other evaluations."""
    return np.vstack([_losses(models, values, criterion) for values in _left_out(models, criterion, rng)])


def evaluated_losses(models: OutputModels, criterion: Criterion) -> np.ndarray:
    """What those samples are of."""
    return _losses(models, models.evaluated, criterion)[:, 0]


def error_scale(models: OutputModels, output: str) -> float:
    """How many times larger than the models expect their errors are, in an output or after a formula. At least 1."""
    gps = regressions_for(models, output)
    return max(_size([gp.fresh_errors for gp in gps]), 1) * dependence(models, output) if gps else 1.0


def dependence(models: OutputModels, output: str) -> float:
    """The factor by which a formula errs more than it would if its outputs erred independently.

    Those of one simulator tend to err together. The error of a sum of k is then up to the root of k times as large.
    """
    gps, criterion = regressions_for(models, output), Criterion(output, 1.0, Mean())
    if len(gps) < 2:
        return 1.0
    samples = left_out_losses(models, criterion, np.random.default_rng(0))
    errors, varies = evaluated_losses(models, criterion) - samples.mean(1), np.ptp(samples, axis=1) > 0
    together = _size([errors[varies] / samples[varies].std(1)]) if varies.any() else 0.0
    apart = _size([gp.cross_validation.scores for gp in gps])
    return float(np.clip(together / max(apart, 1e-9), 1, np.sqrt(len(gps))))


def regressions_for(models: OutputModels, output: str) -> list[Regressor]:
    needs = models.problem.compiled.needs([output], models.modelled)
    return [gp for name, gp in models.regressions.items() if name in needs]


def _size(errors: list[np.ndarray]) -> float:
    """Their root mean square, with each model counting alike."""
    return float(np.sqrt(np.mean([np.square(each).clip(max=LARGEST_ERROR**2).mean() for each in errors])))


def typical_noise(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> float:
    """The median standard deviation of a criterion's noise: that of the outputs, put through the formulas."""
    values, points = dict(models.evaluated), models.inputs[models.succeeded]
    for name in _numbers(models, criterion):
        deviations = models.regressions[name].noise_deviation(points)
        values[name] = models.with_noise(
            name, values[name], deviations[:, None, None] * shuffled_normals(rng)
        )
    return float(np.median(_losses(models, values, criterion).std(1)))


def noise_effects(estimator: RiskEstimator, criterion: Criterion, x: np.ndarray) -> np.ndarray:
    """Draws of how much higher the risk at `x` would be, were the outputs' noise a part of the outcome."""
    models, compiled, size = estimator.models, estimator.models.problem.compiled, len(estimator.mass)
    rows = np.tile(np.arange(size), -(-LEAST_OUTCOMES // size))
    points, mass = models.problem.points(x[None], estimator.population[rows]), estimator.mass[rows]
    plain = {name: v[:, rows] if v.shape[1] > 1 else v for name, v in estimator.mean(x[None]).items()}
    values = {name: value for name, value in plain.items() if name in (*models.modelled, *compiled.variables)}
    for name in _numbers(models, criterion):
        noise = models.regressions[name].noise_deviation(points)[:, None]
        noise = noise * paired_normals((len(points), NOISE_DRAWS), estimator.rng)
        values[name] = models.with_noise(name, values[name], noise)
    noisy = compiled.apply(values, 3, compiled.needs([criterion.output], models.modelled))
    without, with_noise = (
        risks_of(models.losses(each, criterion), criterion.risk, mass / mass.sum())[0]
        for each in (plain, noisy)
    )
    return np.asarray(with_noise - without)


def _numbers(models: OutputModels, criterion: Criterion) -> list[str]:
    """The outputs behind a criterion that are one number each."""
    regressed = [name for name in models.modelled_for(criterion) if name in models.regressions]
    return [
        name
        for name in regressed
        if models.columns[name].values.ndim == 1 and not models.columns[name].boolean
    ]


def _left_out(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> Iterator[Values]:
    """The variables and the outputs of the successes, a few at a time, since curves take much memory."""
    good, names = models.succeeded, models.modelled_for(criterion)
    samples = {name: models.models[name].left_out(models.observations(name).values, rng) for name in names}
    known = {name: np.isfinite(models.columns[name].values.reshape(len(good), -1)).all(1) for name in names}
    length = sum(models.columns[name].values[0].size for name in names)
    for rows in np.array_split(np.arange(good.sum()), min(1 + good.sum() * length // 2**14, good.sum())):
        values = {name: value[rows] if len(value) > 1 else value for name, value in models.evaluated.items()}
        for name in names:
            own = samples[name][np.flatnonzero(good[known[name]])[rows]]
            values[name] = models.as_output(name, models.design.by_node(own[:, None]))
        yield values


def _losses(models: OutputModels, values: Values, criterion: Criterion) -> np.ndarray:
    compiled, count = models.problem.compiled, max(map(len, values.values()))
    losses = models.losses(
        compiled.apply(values, 3, compiled.needs([criterion.output], models.modelled)), criterion
    )
    return np.broadcast_to(models.design.value_of(losses, criterion), (count, LEFT_OUT_SAMPLES))
