"""The models at the evaluations themselves: what the others predict for each, and how noisy each is."""

import numpy as np

from riskbo.models.outputs import OutputModels
from riskbo.models.protocol import LEFT_OUT_SAMPLES, shuffled_normals
from riskbo.problem.criteria import Criterion
from riskbo.problem.formulas import Values

LEVELS = (0.025, 0.5, 0.975)


def left_out(models: OutputModels, rng: np.random.Generator) -> np.ndarray:
    """The objective's quantiles at LEVELS (3 x successes), given all other evaluations and the side of any cliff."""
    values, good, objective = dict(models.evaluated), models.succeeded, models.problem.criteria[0]
    for name, model in models.models.items():
        rows = good[np.isfinite(models.columns[name].values.reshape(len(good), -1)).all(1)]
        samples = models.design.by_node(model.left_out(models.observations(name).values, rng)[rows, None])
        values[name] = models.as_output(name, samples)
    return np.quantile(objective.sign * _losses(models, values, objective), LEVELS, axis=1)


def typical_noise(models: OutputModels, criterion: Criterion, rng: np.random.Generator) -> float:
    """The median standard deviation of a criterion's noise: that of the outputs, put through the formulas."""
    values = dict(models.evaluated)
    for name, member in models.regressions.items():
        if values[name].shape[1:] == (1, 1) and values[name].dtype == float:
            values[name] = values[name] + member.typical_noise * shuffled_normals(rng)
    return float(np.median(_losses(models, values, criterion).std(1)))


def _losses(models: OutputModels, values: Values, criterion: Criterion) -> np.ndarray:
    compiled = models.problem.compiled
    losses = models.losses(
        compiled.apply(values, 3, compiled.needs([criterion.output], models.modelled)), criterion
    )
    return np.broadcast_to(
        models.design.value_of(losses, criterion), (models.succeeded.sum(), LEFT_OUT_SAMPLES)
    )
