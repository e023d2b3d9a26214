"""Each evaluation's objective, as all the other evaluations predict it."""

import numpy as np
from scipy.special import ndtri

from riskbo.models.classifier import GPClassifier
from riskbo.models.cliff import Cliff
from riskbo.models.curve import Curve
from riskbo.models.fitting import Model
from riskbo.models.outputs import OutputModels
from riskbo.models.regression import WarpedGP

SAMPLES = 199
LEVELS = (0.025, 0.5, 0.975)


def left_out(models: OutputModels, rng: np.random.Generator) -> np.ndarray:
    """Its quantiles at LEVELS (3 x successes), given its side of any cliff. Formulas are applied to samples."""
    problem, good = models.problem, models.succeeded
    x, w = np.hsplit(models.inputs[good], [len(problem.decisions)])
    variables = problem.decision_values(x, problem.names) | problem.environment_values(w, problem.names)
    values = {name: value.reshape(-1, 1) for name, value in variables.items()}
    for name, model in models.models.items():
        column = models.columns[name]
        rows = good[np.isfinite(column.values.reshape(len(good), -1)).all(1)]
        samples = _samples(model, models.observations(name).values, rng)[rows]
        is_label = isinstance(model, GPClassifier)
        values[name] = (
            samples.astype(bool if column.boolean else float) if is_label else models.sign(name) * samples
        )
    objective = problem.criteria[0].output
    found = problem.compiled.apply(values, 2, problem.compiled.needs([objective], models.modelled))[objective]
    return np.nanquantile(np.broadcast_to(found, (len(x), SAMPLES)).astype(float), LEVELS, axis=1)


def _samples(model: Model, observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """n x M, or n x M x T for a curve."""
    if isinstance(model, GPClassifier):
        chances = model.left_out() if len(model.signs) == len(observed) else np.abs(observed)
        return _normals(rng) < ndtri(chances)[:, None]
    if isinstance(model, Curve):
        return model.curves(np.concatenate([_columns(group.leading, rng) for group in model.groups], -1))
    samples = np.empty((len(observed), SAMPLES))
    under = observed <= model.leading.regression.data.values.max()
    samples[under] = _columns(model.leading, rng)[..., 0]
    if isinstance(model, Cliff):
        samples[~under] = _columns(model.beyond, rng)[..., 0]
    return samples


def _columns(member: WarpedGP, rng: np.random.Generator) -> np.ndarray:
    mean, variance = member.gp.leave_one_out
    normals = np.column_stack([_normals(rng) for _ in mean.T])
    return member.warp.values(mean[:, None] + np.sqrt(variance)[:, None, None] * normals)


def _normals(rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced quantiles, in a random order."""
    return rng.permutation(ndtri((np.arange(SAMPLES) + 0.5) / SAMPLES))
