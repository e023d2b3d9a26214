"""An output with a floor or a ceiling, such as a shortage: a latent GP that is clipped (a Tobit model).

An evaluation on the floor says only that the latent value lies under it. Those values are drawn from their posterior,
a truncated normal, and the hyperparameters are fitted to such draws (stochastic EM).
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from riskbo.models.gp import cholesky
from riskbo.models.protocol import Bounds
from riskbo.models.regression import (
    Observations,
    Regression,
    WarpedEnsemble,
    WarpedGP,
)
from riskbo.models.sampling import SampleFunction, Sampler
from riskbo.models.truncated import positive_normals

LEAST_TIES = 3  # decisions that must share the least or the largest value; two will do if it is 0
MOSTLY_DISTINCT = 0.9  # of the other values. Where those repeat too, as counts do, a tie shows no floor.
LEAST_FREE = 5  # values off the floor that give the first hyperparameters
EM_STEPS = 3
DRAWS = 16


@dataclass(frozen=True, eq=False)
class Censored:
    latent: WarpedEnsemble
    bounds: Bounds

    has_edge = False

    @property
    def main_gp(self) -> WarpedGP:
        return self.latent.main_gp

    def sample_function(self, sampler: Sampler) -> SampleFunction:
        latent = self.latent.sample_function(sampler)
        return lambda x: latent(x).clip(*self.bounds)

    def with_pending(self, points: np.ndarray) -> "Censored":
        return replace(self, latent=self.latent.with_pending(points))

    def left_out(self, seen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.latent.left_out(seen, rng).clip(*self.bounds)


def bounds_of(data: Observations, dx: int) -> Bounds:
    """The floor and the ceiling that ties show. If all values are alike, they are both that value."""
    values = data.values
    ends = (values.min(), values.max())
    if ends[0] == ends[1]:
        return Bounds(*ends) if len(values) > 1 else Bounds()
    between = (ends[0] < values) & (values < ends[1])
    decisions = len(np.unique(data.inputs[between, :dx], axis=0))
    continuous = len(np.unique(values[between])) >= MOSTLY_DISTINCT * decisions

    def is_bound(end: float) -> bool:
        ties = len(np.unique(data.inputs[values == end, :dx], axis=0))
        return ties >= 2 if end == 0 else ties >= LEAST_TIES and continuous

    return Bounds(*(end if is_bound(end) else none for end, none in zip(ends, Bounds())))


def imputed(plain: Regression, bounds: Bounds, parameters: np.ndarray | None = None) -> Observations:
    """The observations, with a draw in place of each that is on a bound. Without `parameters`, those are fitted too."""
    data = plain.data
    rng = np.random.default_rng(len(plain.targets))
    fitting = parameters is None
    if parameters is None:
        free = _sides(data.values, bounds) == 0
        start = replace(plain, data=data.take(free)) if free.sum() >= LEAST_FREE else plain
        parameters = start.fit().parameters
    for _ in range(EM_STEPS if fitting else 2):  # the first draw settles the scale of the latent values
        member = WarpedGP(replace(plain, data=data), parameters)
        drawn = member.warp.values(_latent_targets(member, plain.data.values, bounds, 1, rng)[:, 0])
        data = data._replace(
            values=np.where(_sides(plain.data.values, bounds) == 0, plain.data.values, drawn)
        )
        if fitting:
            parameters = replace(plain, data=data).fit(parameters).parameters
    return data


def uncertain(member: WarpedGP, values: np.ndarray, bounds: Bounds, rng: np.random.Generator) -> WarpedGP:
    """The member with a column for each draw of the latent values, and their mean first."""
    other = copy.copy(member)
    targets = _latent_targets(member, values, bounds, DRAWS, rng)
    targets[:, 0] = targets.mean(1)
    other.gp = member.gp.observing(targets, member.gp.noises)
    return other


def _sides(values: np.ndarray, bounds: Bounds) -> np.ndarray:
    return 1.0 * (values >= bounds.ceiling) - (values <= bounds.floor)


def _latent_targets(
    member: WarpedGP, values: np.ndarray, bounds: Bounds, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws (n x count), given the values off the bounds and the sides of the others."""
    gp = member.gp
    targets = member.warp.targets(values)
    sides = _sides(values, bounds)
    on = sides != 0
    off = sides == 0
    covariance = gp.prior + np.diag(gp.noises)
    order = np.concatenate([np.flatnonzero(off), np.flatnonzero(on)])
    factor = np.tril(cholesky(covariance[np.ix_(order, order)]))
    free = off.sum()
    mean = factor[free:, :free] @ linalg.solve_triangular(factor[:free, :free], targets[off], lower=True)
    beyond = sides[on] * (mean - targets[on])
    factor = sides[on, None] * factor[free:, free:]
    whitener = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    mode = optimize.lsq_linear(whitener, whitener @ beyond, (0, np.inf), "bvls").x
    draws = np.tile(targets[:, None], count)
    draws[on] += sides[on, None] * positive_normals(beyond, factor, mode, count, rng).T
    return draws
