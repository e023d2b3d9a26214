"""Ways to draw from a GP, on X decisions by L environment points. Each gives a *sample function*.

That maps decisions to values (X x L x M). The decisions are X x 1 x dx; or X x L x dx, if they are built differently
at each environment point. Of a GP with S columns, sample m belongs to column m mod S.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.linalg import lapack

from riskbo.models.gp import GaussianProcess, cholesky, pivoted_cholesky
from riskbo.models.kernel import Kernel
from riskbo.utils.sampling import paired_normals

SampleFunction = Callable[[np.ndarray], np.ndarray]
Model = TypeVar("Model")
FREQUENCIES = 32  # random Fourier features of a path, each with a sine and a cosine


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws `count` samples at the environment points `w`, by one of the methods below. They come in opposite pairs.

    A curve is wanted only at its `places`. With `labels`, a true-or-false output is drawn, and is not its chance.
    `scores` are those of the output's own randomness at each point, if that is a part of the outcome.
    """

    method: Callable[[GaussianProcess, "Sampler"], SampleFunction]
    w: np.ndarray
    count: int
    rng: np.random.Generator
    places: Any = field(default_factory=lambda: slice(None))
    labels: bool = False
    scores: np.ndarray | None = None

    def __call__(self, gp: GaussianProcess) -> SampleFunction:
        return self.method(gp, self)

    @property
    def is_mean(self) -> bool:
        return self.method in (mean, rough_mean)

    def normals(self, rows: int) -> np.ndarray:
        return np.zeros((rows, self.count)) if self.is_mean else paired_normals((rows, self.count), self.rng)

    def mixture(
        self, models: Sequence[Model], draw: Callable[[Model, "Sampler"], SampleFunction]
    ) -> SampleFunction:
        """The models share the samples equally. The mean and the marginals are the first one's."""
        if self.is_mean or self.method is marginals or len(models) == 1:
            return draw(models[0], self)
        pairs = np.bincount(np.arange(self.count // 2) * len(models) // (self.count // 2))
        parts = [draw(model, replace(self, count=2 * int(n))) for model, n in zip(models, pairs) if n]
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


def mean(gp: GaussianProcess, sampler: Sampler) -> SampleFunction:
    """The posterior mean, k(., data) alpha."""
    alpha = sampler.cycled(gp.alpha)
    smooth = []
    linear = []
    for w in gp.batches(sampler.w):
        crosses = gp.kernel.w_factors(gp.features.conditions(w), gp.w)
        by_node, shared = _linear_weights(gp, crosses, alpha)
        smooth.append(crosses[0])
        linear.append(by_node)
    return partial(_expansion, gp, np.vstack(smooth), alpha, np.concatenate(linear, 1), shared)


def rough_mean(gp: GaussianProcess, sampler: Sampler) -> SampleFunction:
    """The same from a few hundred observations. That is enough to rank a population, and for a control variate."""
    return mean(gp.thinned, sampler)


def marginals(gp: GaussianProcess, sampler: Sampler) -> SampleFunction:
    """Samples that are right at each point alone, and that move all points together. Cheap for many points.

    They rest on the observations near the decision alone, since a variance's cost is quadratic in their number.
    """
    normals = sampler.normals(1)

    def values_at(x: np.ndarray) -> np.ndarray:
        means, variance = gp.near(x[0, 0]).predict(sampler.points(x))
        return (sampler.cycled(means) + np.sqrt(variance)[:, None] * normals).reshape(
            len(x), -1, sampler.count
        )

    return values_at


def joint(gp: GaussianProcess, sampler: Sampler) -> SampleFunction:
    """Exact joint samples, drawn anew at each call. Their cost is cubic in X L."""

    def values_at(x: np.ndarray) -> np.ndarray:
        means, covariance = gp.predict_jointly(sampler.points(x))
        factor, _ = pivoted_cholesky(covariance, gp.largest_variance)
        values = sampler.cycled(means) + factor @ sampler.normals(factor.shape[1])
        return values.reshape(len(x), -1, sampler.count)

    return values_at


def paths(gp: GaussianProcess, sampler: Sampler) -> SampleFunction:
    """Samples as functions of the decision, the same at each call, at a cost that is linear in n and X.

    By Matheron's rule, a prior path f gives a posterior one: mean + f - k(., data) K^-1 (f(data) + noise).
    Only one of each opposite pair is computed.
    """
    fourier = _fourier_features(gp.kernel, sampler.rng)
    crosses = gp.kernel.w_factors(gp.features.conditions(sampler.w), gp.w)
    half = sampler.count // 2
    priors, at_data = _prior_weights(gp, sampler, fourier, crosses)
    alpha = np.hstack([-gp.solve(at_data), gp.alpha[:, :half]])
    by_node, shared = _linear_weights(gp, crosses, alpha)
    by_node[..., :half] += np.concatenate(priors[1:3])
    shared[:, :half] += priors[3][:, 0]
    mean_of = half + np.arange(half) % min(gp.alpha.shape[1], half)

    def values_at(x: np.ndarray) -> np.ndarray:
        values = _expansion(gp, crosses[0], alpha, by_node, shared, x)
        means = values[..., half:] if gp.alpha.shape[1] == 1 else values[..., mean_of]
        deviations = values[..., :half] + _times(fourier(gp.features.decisions(x)), priors[0])
        return np.concatenate([means + deviations, means - deviations], -1)

    return values_at


def _prior_weights(
    gp: GaussianProcess, sampler: Sampler, fourier: SampleFunction, crosses: list[np.ndarray]
) -> tuple[list[np.ndarray], np.ndarray]:
    """A prior path: each term's weights (. x L x M) on its features of x; and its noisy values at the data (n x M).

    A term is features of x times a factor of its kernel over the L points. The data's environments need not be among
    those, and the variance that they leave open there is drawn with the noise.
    """
    kernel = gp.kernel
    conditions = gp.features.conditions(sampler.w)
    half = sampler.count // 2
    features = [fourier(gp.x), *gp.x_features]
    terms = zip(features, kernel.x_factors(gp.x, gp.x), kernel.w_factors(conditions, conditions), crosses)
    weights: list[np.ndarray] = []
    at_data = np.zeros((len(gp.x), half))
    left_open = gp.prior + np.diag(gp.noises)
    for phi, x_factor, w_factor, cross in terms:
        if not w_factor.any():  # a product with no numbers of the environment
            weights.append(np.zeros((phi.shape[1], len(w_factor), half)))
            continue
        factor, pivots = pivoted_cholesky(w_factor, w_factor.max())
        extended = lapack.dtrtrs(factor[pivots], cross[pivots], lower=True)[
            0
        ].T  # the factor's rows at the data
        normals = sampler.rng.standard_normal((phi.shape[1], len(pivots), half))
        at_data += np.einsum("nr,nrm->nm", extended, np.tensordot(phi, normals, 1))
        left_open -= x_factor * (extended @ extended.T)
        weights.append((factor[:1] if len(weights) == len(features) - 1 else factor) @ normals)
    at_data += cholesky(left_open) @ sampler.rng.standard_normal(at_data.shape)
    return weights, at_data


def _linear_weights(
    gp: GaussianProcess, crosses: list[np.ndarray], alpha: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights on the kernel's `x_features` that give their part of k(., data) alpha.

    Those of the constant and of x differ by node (. x L x M). Those of the effects are shared by all nodes (. x M).
    """
    _, x, effects = gp.x_features
    by_node = np.vstack([[crosses[1] @ alpha], _contract(x.T[:, None], crosses[2], alpha)])
    return by_node, effects.T @ (crosses[3][0, :, None] * alpha)


def _expansion(
    gp: GaussianProcess,
    cross: np.ndarray,
    alpha: np.ndarray,
    by_node: np.ndarray,
    shared: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    """The values (X x L x M) of the kernel's first term times `alpha`, and of the others with these weights."""
    rows = gp.features.decisions(x.reshape(-1, x.shape[2]))
    shape = (*x.shape[:2], -1)
    *linear, effects = gp.kernel.x_features(rows)
    values = _times(np.hstack(linear).reshape(shape), by_node)
    values += (effects @ shared).reshape(shape)
    values += _contract(gp.kernel.kx(rows, gp.x).reshape(shape), cross, alpha)
    return values


def _contract(factor: np.ndarray, cross: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """The sum over the data i of factor[x, l, i] cross[l, i] alpha[i, m]. The factor is X x L x n, or X x 1 x n.

    The product of `cross` and `alpha` is never formed, since it would not stay in the processor's cache.
    """
    if factor.shape[1] == len(cross):
        return (factor * cross) @ alpha
    weighted = (factor * np.ascontiguousarray(alpha.T)).reshape(-1, len(alpha))
    return (weighted @ cross.T).reshape(len(factor), -1, len(cross)).mT


def _times(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A basis (X x 1 x B, or X x L x B) times its weights (B x L x M)."""
    if basis.shape[1] == 1:
        return (basis[:, 0] @ weights.reshape(len(weights), -1)).reshape(len(basis), *weights.shape[1:])
    return (basis.swapaxes(0, 1) @ weights.swapaxes(0, 1)).swapaxes(0, 1)


def _fourier_features(kernel: Kernel, rng: np.random.Generator) -> SampleFunction:
    frequencies, amplitudes = kernel.frequencies(FREQUENCIES, rng)

    def features(x: np.ndarray) -> np.ndarray:
        phases = (x @ frequencies).astype(np.float32)  # NumPy vectorises its sines only in single precision
        waves = np.concatenate([amplitudes * np.cos(phases), amplitudes * np.sin(phases)], -1)
        return waves * kernel.spread(x)[..., None] if len(kernel.spread_slopes) else waves

    return features
