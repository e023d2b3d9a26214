"""Four ways to draw from a GP, on X decisions by L environment points. Each gives a *field*.

A field maps decisions to values (X x L x M). The decisions are X x 1 x dx; or X x L x dx, if they are built differently
at each environment point. Of a GP with S columns, sample m belongs to column m mod S.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from riskbo.models.gp import GaussianProcess, cholesky, pivoted_cholesky
from riskbo.support.sampling import paired_normals

Field = Callable[[np.ndarray], np.ndarray]
Model = TypeVar("Model")
FREQUENCIES = 64  # random Fourier features of a path, each with a sine and a cosine


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws `count` samples at the environment points `w`, by one of the methods below. They come in opposite pairs."""

    method: Callable[[GaussianProcess, "Sampler"], Field]
    w: np.ndarray
    count: int
    rng: np.random.Generator

    def __call__(self, gp: GaussianProcess) -> Field:
        return self.method(gp, self)

    @property
    def is_mean(self) -> bool:
        return self.method is mean

    def normals(self, rows: int) -> np.ndarray:
        return np.zeros((rows, self.count)) if self.is_mean else paired_normals((rows, self.count), self.rng)

    def mixture(self, models: Sequence[Model], field: Callable[[Model, "Sampler"], Field]) -> Field:
        """The models share the samples equally. The mean is the first one's."""
        if self.is_mean or len(models) == 1:
            return field(models[0], self)
        pairs = np.bincount(np.arange(self.count // 2) * len(models) // (self.count // 2))
        parts = [field(model, replace(self, count=2 * int(n))) for model, n in zip(models, pairs) if n]
        return lambda x: np.concatenate([part(x) for part in parts], -1)

    def points(self, x: np.ndarray) -> np.ndarray:
        """The GP's inputs (X L x d)."""
        return np.hstack(
            [
                np.broadcast_to(x, (len(x), len(self.w), x.shape[2])).reshape(-1, x.shape[2]),
                np.tile(self.w, (len(x), 1)),
            ]
        )

    def cycled(self, columns: np.ndarray) -> np.ndarray:
        return columns[:, np.arange(self.count) % columns.shape[1]]


def mean(gp: GaussianProcess, sampler: Sampler) -> Field:
    """The posterior mean, k(., data) alpha."""
    crosses = gp.kernel.w_factors(gp.features.conditions(sampler.w), gp.w)
    weights = np.concatenate(_update_weights(gp, crosses, sampler.cycled(gp.alpha)))
    return lambda x: _contract(_basis(gp, _rows(gp, x)), weights, len(x))


def marginals(gp: GaussianProcess, sampler: Sampler) -> Field:
    """Samples that are right at each point alone, and that move all points together. Cheap for many points."""
    normals = sampler.normals(1)

    def field(x: np.ndarray) -> np.ndarray:
        means, variance = gp.predict(sampler.points(x))
        return (sampler.cycled(means) + np.sqrt(variance)[:, None] * normals).reshape(
            len(x), -1, sampler.count
        )

    return field


def joint(gp: GaussianProcess, sampler: Sampler) -> Field:
    """Exact joint samples, drawn anew at each call. Their cost is cubic in X L."""

    def field(x: np.ndarray) -> np.ndarray:
        means, covariance = gp.predict_jointly(sampler.points(x))
        factor, _ = pivoted_cholesky(covariance, gp.prior.max())
        values = sampler.cycled(means) + factor @ sampler.normals(factor.shape[1])
        return values.reshape(len(x), -1, sampler.count)

    return field


def paths(gp: GaussianProcess, sampler: Sampler) -> Field:
    """Samples as functions of the decision, the same at each call, at a cost that is linear in n and X.

    Matheron's rule turns a prior path f into a posterior one: f + k(., data) K^-1 (y - f(data) - noise).
    """
    fourier = _fourier_features(*gp.kernel.frequencies(FREQUENCIES, sampler.rng))
    conditions = gp.features.conditions(sampler.w)
    crosses = gp.kernel.w_factors(conditions, gp.w)
    priors, at_data = _prior_weights(gp, sampler, fourier, crosses)
    smooth, *polynomials = _update_weights(gp, crosses, gp.solve(sampler.cycled(gp.targets) - at_data))
    weights = np.concatenate([priors[0], smooth, *map(np.add, priors[1:], polynomials)])

    def field(x: np.ndarray) -> np.ndarray:
        rows = _rows(gp, x)
        return _contract(np.hstack([fourier(rows), _basis(gp, rows)]), weights, len(x))

    return field


def _prior_weights(
    gp: GaussianProcess, sampler: Sampler, fourier: Field, crosses: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """A prior path: each term's weights (. x L x M) on its features of x; and its noisy values at the data (n x M).

    A term is features of x times a factor of its kernel over the L points. The data's environments need not be among
    those, and the variance that they leave open there is drawn with the noise.
    """
    kernel, conditions, half = gp.kernel, gp.features.conditions(sampler.w), sampler.count // 2
    features = [fourier(gp.x), *kernel.polynomial_features(gp.x)]
    terms = zip(features, kernel.x_factors(gp.x, gp.x), kernel.w_factors(conditions, conditions), crosses)
    weights, at_data, left_open = [], np.zeros((len(gp.x), half)), gp.prior + np.diag(gp.noises)
    for phi, x_factor, w_factor, cross in terms:
        factor, pivots = pivoted_cholesky(w_factor, w_factor.max())
        extended = lapack.dtrtrs(factor[pivots], cross[pivots], lower=True)[
            0
        ].T  # the factor's rows at the data
        normals = sampler.rng.standard_normal((phi.shape[1], len(pivots), half))
        at_data += np.einsum("nr,nrm->nm", extended, np.tensordot(phi, normals, 1))
        left_open -= x_factor * (extended @ extended.T)
        weights.append(factor @ normals)
    at_data += cholesky(left_open) @ sampler.rng.standard_normal(at_data.shape)
    return [np.concatenate([part, -part], -1) for part in weights], np.hstack([at_data, -at_data])


def _update_weights(gp: GaussianProcess, crosses: list[np.ndarray], alpha: np.ndarray) -> list[np.ndarray]:
    """For each term, the weights (. x L x M) on its part of `_basis` that give k(., data) alpha."""
    polynomials = zip(gp.kernel.polynomial_features(gp.x), crosses[1:])
    smooth = crosses[0].T[..., None] * alpha[:, None]
    return [smooth, *(cross @ (phi.T[..., None] * alpha) for phi, cross in polynomials)]


def _fourier_features(frequencies: np.ndarray, amplitudes: np.ndarray) -> Field:
    def features(x: np.ndarray) -> np.ndarray:
        phases = (x @ frequencies).astype(np.float32)  # NumPy vectorises its sines only in single precision
        return np.hstack([amplitudes * np.cos(phases), amplitudes * np.sin(phases)])

    return features


def _rows(gp: GaussianProcess, x: np.ndarray) -> np.ndarray:
    return gp.features.decisions(x.reshape(-1, x.shape[2]))


def _basis(gp: GaussianProcess, x: np.ndarray) -> np.ndarray:
    return np.hstack([gp.kernel.kx(x, gp.x), *gp.kernel.polynomial_features(x)])


def _contract(basis: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The values (X x L x M) from the basis (X x B, or X L x B) and its weights (B x L x M)."""
    if len(basis) == count:
        return (basis @ weights.reshape(len(weights), -1)).reshape(count, *weights.shape[1:])
    return (basis.reshape(count, -1, len(weights)).swapaxes(0, 1) @ weights.swapaxes(0, 1)).swapaxes(0, 1)
