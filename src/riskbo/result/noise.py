"""The outputs' noise, put through the formulas."""

import numpy as np

from riskbo.models.cross_validation import call_losses
from riskbo.models.estimator import RiskEstimator
from riskbo.models.left_out import shuffled_normals
from riskbo.models.outputs import OutputModels
from riskbo.problem.criteria import Criterion
from riskbo.problem.risk import risks_of
from riskbo.utils.sampling import paired_normals

DRAWS = 32
LEAST_OUTCOMES = 256  # in each draw. A short table is repeated, so that the noise has a tail of its own.


def typical_noise(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> float:
    """The median standard deviation of a criterion's noise, over the evaluations."""
    values = dict(models.data.evaluated)
    for name in _numbers(models, criterion):
        deviations = models.regressions[name].noise_deviation(models.data.inputs[models.data.succeeded])
        values[name] = models.with_noise(
            name, values[name], deviations[:, None, None] * shuffled_normals(rng)
        )
    return float(np.median(call_losses(models, values, criterion).std(1)))


def noise_effects(estimator: RiskEstimator, x: np.ndarray) -> np.ndarray:
    """Draws of how much higher the risk at `x` would be, were the noise a part of the outcome.

    They are zero if the problem says what the noise is.
    """
    models = estimator.models
    data = estimator.data
    criterion = estimator.criteria[0]
    if data.problem.stochastic is not None or data.problem.noise_std == 0:
        return np.zeros(1)
    size = len(estimator.mass)
    rows = np.tile(np.arange(size), -(-LEAST_OUTCOMES // size))
    points = data.problem.points(x[None], estimator.population[rows])
    plain = {
        name: value[:, rows] if value.shape[1] > 1 else value
        for name, value in estimator.mean(x[None]).items()
    }
    noisy = {name: plain[name] for name in data.needs(criterion.output) if name not in data.problem.formulas}
    for name in _numbers(models, criterion):
        noise = models.regressions[name].noise_deviation(points)[:, None] * paired_normals(
            (len(rows), DRAWS), estimator.rng
        )
        noisy[name] = models.with_noise(name, noisy[name], noise)
    mass = estimator.mass[rows] / estimator.mass[rows].sum()
    with_noise = risks_of(
        data.losses(data.with_formulas(noisy, criterion.output), criterion), criterion.risk, mass
    )
    return (with_noise - risks_of(data.losses(plain, criterion), criterion.risk, mass))[0]


def _numbers(models: OutputModels, criterion: Criterion) -> list[str]:
    """The outputs behind a criterion that are one number each."""
    columns = models.data.columns
    regressed = [name for name in models.data.modelled_for(criterion) if name in models.regressions]
    return [name for name in regressed if columns[name].values.ndim == 1 and not columns[name].boolean]
