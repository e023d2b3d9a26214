"""The models at the evaluations themselves: what the others predict for each, and how noisy each is."""

import numpy as np
from scipy.special import ndtri

from riskbo.models.censored import Censored
from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import Cliff
from riskbo.models.curve import Curve
from riskbo.models.fitting import Model
from riskbo.models.outputs import OutputModels
from riskbo.models.regression import WarpedGP
from riskbo.problem.formulas import Values
from riskbo.problem.outputs import Criterion
from riskbo.problem.risk_kernel import risks_of

SAMPLES = 199
LEVELS = (0.025, 0.5, 0.975)


def left_out(models: OutputModels, rng: np.random.Generator) -> np.ndarray:
    """The objective's quantiles at LEVELS (3 x successes), given all other evaluations and the side of any cliff."""
    values, good, objective = dict(models.observed), models.succeeded, models.problem.criteria[0]
    for name, model in models.models.items():
        rows = good[np.isfinite(models.columns[name].values.reshape(len(good), -1)).all(1)]
        samples = _samples(model, models.observations(name).values, rng)[rows, None]
        if models.problem.whole_table and samples.ndim > 3:
            samples = samples[:, 0].swapaxes(1, 2)
        signed = samples if isinstance(model, GPClassifier) else models.sign(name) * samples
        values[name] = signed.astype(values[name].dtype)
    return np.quantile(objective.sign * _losses(models, values, objective), LEVELS, axis=1)


def typical_noise(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> float:
    """The median standard deviation of a criterion's noise: that of the outputs, put through the formulas."""
    values = dict(models.observed)
    for name, member in models.regressions.items():
        if values[name].shape[1:] == (1, 1) and values[name].dtype == float:
            values[name] = values[name] + member.typical_noise * _normals(rng)
    return float(np.median(_losses(models, values, criterion).std(1)))


def _losses(models: OutputModels, values: Values, criterion: Criterion) -> np.ndarray:
    compiled = models.problem.compiled
    losses = models.losses(
        compiled.apply(values, 3, compiled.needs([criterion.output], models.modelled)), criterion
    )
    if models.problem.whole_table:  # an evaluation's value is then its risk
        losses = risks_of(losses, criterion.risk, models.problem.table.weights)[:, None]
    return np.broadcast_to(losses[:, 0], (models.succeeded.sum(), SAMPLES))


def _samples(model: Model, observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """n x M, or n x M x T for a curve."""
    if isinstance(model, GPClassifier):
        chances = model.left_out() if len(model.signs) == len(observed) else np.abs(observed)
        return _normals(rng) < ndtri(chances)[:, None]
    if isinstance(model, Curve):
        return model.curves(np.concatenate([_columns(group.leading, rng) for group in model.groups], -1))
    samples = _columns(model.leading, rng)[..., 0]
    if isinstance(model, Cliff):
        under = observed <= model.leading.regression.data.values.max()
        beyond = _columns(model.beyond, rng)[..., 0]
        return np.concatenate([samples, beyond])[(~under).argsort(kind="stable").argsort()]
    return samples.clip(*model.bounds) if isinstance(model, Censored) else samples


def _columns(member: WarpedGP, rng: np.random.Generator) -> np.ndarray:
    mean, variance = member.gp.leave_one_out
    normals = np.column_stack([_normals(rng) for _ in mean.T])
    return member.warp.values(mean[:, None] + np.sqrt(variance)[:, None, None] * normals)


def _normals(rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles, in a random order."""
    return rng.permutation(ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES))
