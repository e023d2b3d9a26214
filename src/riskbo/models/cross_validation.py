"""The models at the evaluations themselves: what the others predict for each, and how large their errors are."""

import numpy as np

from riskbo.models.left_out import LEFT_OUT_SAMPLES
from riskbo.models.outputs import OutputModels
from riskbo.models.protocol import Regressor
from riskbo.problem.criteria import Criterion
from riskbo.problem.formulas import Values
from riskbo.problem.risk import risks_of

LARGEST_ERROR = 3.0  # in standard deviations. One surprise should not decide the width of every interval.
AT_ONCE = 2**14  # values of the outputs that are left out in one batch, since curves take much memory


def left_out_losses(models: OutputModels, criterion: Criterion) -> np.ndarray:
    """Samples (successes x M) of each evaluation's loss, after any formula, given all other evaluations."""
    data = models.data
    rng = np.random.default_rng(0)
    names = data.modelled_for(criterion)
    samples = {name: models.models[name].left_out(models.observations(name).values, rng) for name in names}
    count = data.succeeded.sum()
    length = sum(data.columns[name].values[0].size for name in names)
    losses = []
    for rows in np.array_split(np.arange(count), min(1 + count * length // AT_ONCE, count)):
        values = {name: value[rows] if len(value) > 1 else value for name, value in data.evaluated.items()}
        for name in names:
            is_known = np.isfinite(data.columns[name].values.reshape(len(data.inputs), -1)).all(1)
            own = samples[name][np.flatnonzero(data.succeeded[is_known])[rows]]
            values[name] = models.as_output(name, own[:, None])
        losses.append(call_losses(models, values, criterion))
    return np.vstack(losses)


def call_losses(models: OutputModels, values: Values, criterion: Criterion) -> np.ndarray:
    """The loss of each of n calls (n x M), from samples of its outputs. That of a whole table is its risk."""
    data = models.data
    losses = data.losses(data.with_formulas(values, criterion.output), criterion)
    losses = (
        risks_of(losses, criterion.risk, data.problem.table.weights)
        if data.problem.whole_table
        else losses[:, 0]
    )
    return np.broadcast_to(losses, (max(map(len, values.values())), LEFT_OUT_SAMPLES))


def evaluated_losses(models: OutputModels, criterion: Criterion) -> np.ndarray:
    return call_losses(models, models.data.evaluated, criterion)[:, 0]


def regressions_for(models: OutputModels, criterion: Criterion) -> list[Regressor]:
    return [
        models.regressions[name] for name in models.data.modelled_for(criterion) if name in models.regressions
    ]


def error_scale(models: OutputModels, criterion: Criterion) -> float:
    """How many times larger than the models expect their errors are, in an output or after a formula. At least 1."""
    gps = regressions_for(models, criterion)
    return max(_size([gp.fresh_errors for gp in gps]), 1) * dependence(models, criterion) if gps else 1.0


def dependence(models: OutputModels, criterion: Criterion) -> float:
    """The factor by which a formula errs more than it would if its outputs erred independently.

    Those of one simulator tend to err together. The error of a sum of k is then up to the root of k times as large.
    """
    gps = regressions_for(models, criterion)
    if len(gps) < 2:
        return 1.0
    if criterion.output not in models.dependences:
        mean = Criterion.mean_of(criterion.output)
        samples = left_out_losses(models, mean)
        errors = evaluated_losses(models, mean) - samples.mean(1)
        varies = np.ptp(samples, axis=1) > 0
        together = _size([errors[varies] / samples[varies].std(1)]) if varies.any() else 0.0
        apart = _size([gp.cross_validation.scores for gp in gps])
        models.dependences[criterion.output] = np.clip(together / max(apart, 1e-9), 1, np.sqrt(len(gps)))
    return models.dependences[criterion.output]


def _size(errors: list[np.ndarray]) -> float:
    """Their root mean square, with each model counting alike."""
    return np.sqrt(np.mean([np.square(each).clip(max=LARGEST_ERROR**2).mean() for each in errors]))
