"""One Gaussian process with the default kernel, on grids of decisions (X) by environment points (L)."""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import blas, lapack

from riskbo.surrogate.hyperparameters import root_of
from riskbo.surrogate.kernel import Kernel, product_sum

Field = Callable[[np.ndarray], np.ndarray]  # from decisions (X x dx) to values (X x L x M)


def paired_normals(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Normals whose last axis, of even length, holds opposite pairs."""
    half = rng.standard_normal((*shape[:-1], shape[-1] // 2))
    return np.concatenate([half, -half], -1)


class Process:
    """Given `targets` (n x S) at unit `inputs`, with variances `noises`. Sample m sees column m mod S."""

    def __init__(self, kernel: Kernel, inputs: np.ndarray, targets: np.ndarray, noises: np.ndarray) -> None:
        self.kernel, self.layout, self.inputs, self.noises = kernel, kernel.layout, inputs, noises
        self.targets = targets.reshape(len(inputs), -1)
        self.x, self.w = self.layout.split(inputs)
        self._x_factors = kernel.x_factors(self.x, self.x)
        self.covariance = product_sum(self._x_factors, kernel.w_factors(self.w, self.w))
        self._variances = self.covariance.diagonal().copy()
        self.covariance.flat[:: len(inputs) + 1] += noises
        self.root = root_of(self.covariance)

    @cached_property
    def pull(self) -> np.ndarray:
        """K^-1 y (n x S)."""
        return lapack.dpotrs(self.root, self.targets, lower=True)[0]

    def observing(self, targets: np.ndarray, noises: np.ndarray) -> "Process":
        """The same kernel and inputs, with other observations."""
        other = copy.copy(self)
        other.__dict__.pop("pull", None)
        other.targets, other.noises = targets.reshape(len(noises), -1), noises
        other.covariance = self.covariance.copy()
        other.covariance.flat[:: len(noises) + 1] = self._variances + noises
        other.root = root_of(other.covariance)
        return other

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance at unit points (b x d)."""
        x, w = self.layout.split(points)
        cross = product_sum(self.kernel.x_factors(x, self.x), self.kernel.w_factors(w, self.w))
        variance = self.kernel.variance(x, w) - np.square(self._whiten(cross)).sum(1)
        return cross @ self.pull.mean(1), variance.clip(1e-14)

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each observation given all the others."""
        precision = np.square(lapack.dtrtri(self.root, lower=True)[0]).sum(0)
        return self.targets.mean(1) - self.pull.mean(1) / precision, 1 / precision

    def mean(self, w: np.ndarray) -> Field:
        """The posterior mean, as one path."""
        crosses = self.kernel.w_factors(self.layout.conditions(w), self.w)
        update = np.concatenate(self._update(crosses, self.pull.mean(1, keepdims=True)))[..., 0]
        return lambda decisions: (self._basis(self.layout.decisions(decisions)) @ update)[..., None]

    def sample(
        self, decisions: np.ndarray, w: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Exact joint samples (X x L x M). Their cost is cubic in X L."""
        kernel, x, conditions = self.kernel, self.layout.decisions(decisions), self.layout.conditions(w)
        to_x, to_w = kernel.x_factors(x, self.x), kernel.w_factors(conditions, self.w)
        cross = product_sum([a[:, None] for a in to_x], to_w).reshape(len(x) * len(w), -1)
        among_x, among_w = kernel.x_factors(x, x), kernel.w_factors(conditions, conditions)
        prior = product_sum([a[:, None, :, None] for a in among_x], [b[:, None] for b in among_w])
        whitened = self._whiten(cross)
        root, _ = _thin_root(prior.reshape(len(cross), -1) - whitened @ whitened.T, prior.max())
        values = self._cycled(cross @ self.pull, count) + root @ paired_normals((root.shape[1], count), rng)
        return values.reshape(len(x), len(w), count)

    def paths(self, w: np.ndarray, count: int, rng: np.random.Generator, frequencies: int = 64) -> Field:
        """Posterior samples as functions of the decision, at a cost that is linear in n and X.

        Matheron's rule: a prior path f becomes a posterior one, f + k(., data) K^-1 (y - f(data) - noise).
        Each term of f is features of x times a root of its kernel over `w`. What that leaves open at the
        data, whose environments need not be among `w`, is drawn with the noise.
        """
        kernel, conditions = self.kernel, self.layout.conditions(w)
        omega, amplitudes = kernel.frequencies(frequencies, rng)

        def waves(x: np.ndarray) -> np.ndarray:
            turns = torch.from_numpy(x @ omega)  # torch's sines are vectorised
            return np.hstack([amplitudes * turns.cos().numpy(), amplitudes * turns.sin().numpy()])

        crosses, left_open, priors = kernel.w_factors(conditions, self.w), self.covariance.copy(), []
        at_data = np.zeros((len(self.x), count // 2))
        features = [waves(self.x), *kernel.exact_features(self.x)]
        for phi, a, b, cross in zip(
            features, self._x_factors, kernel.w_factors(conditions, conditions), crosses
        ):
            root, pivots = _thin_root(b, b.max())
            reach = lapack.dtrtrs(root[pivots], cross[pivots], lower=True)[0].T
            normals = rng.standard_normal((phi.shape[1], len(pivots), count // 2))
            at_data += np.einsum("nr,nrm->nm", reach, np.tensordot(phi, normals, 1))
            left_open -= a * (reach @ reach.T)
            half = root @ normals
            priors.append(np.concatenate([half, -half], -1))
        at_data += root_of(left_open) @ rng.standard_normal(at_data.shape)
        residuals = self._cycled(self.targets, count) - np.hstack([at_data, -at_data])
        first, *rest = self._update(crosses, lapack.dpotrs(self.root, residuals, lower=True)[0])
        weights = np.concatenate([priors[0], first, *map(np.add, priors[1:], rest)]).reshape(
            -1, len(w) * count
        )

        def field(decisions: np.ndarray) -> np.ndarray:
            x = self.layout.decisions(decisions)
            return (np.hstack([waves(x), self._basis(x)]) @ weights).reshape(len(x), len(w), count)

        return field

    def _basis(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([self.kernel.kx(x, self.x), *self.kernel.exact_features(x)])

    def _update(self, crosses: list[np.ndarray], pull: np.ndarray) -> list[np.ndarray]:
        """For each term, the weights (. x L x M) on its part of `_basis` that give k(., data) pull."""
        exact = zip(self.kernel.exact_features(self.x), crosses[1:])
        return [crosses[0].T[..., None] * pull[:, None], *(b @ (phi.T[..., None] * pull) for phi, b in exact)]

    def _whiten(self, cross: np.ndarray) -> np.ndarray:
        return blas.dtrsm(1.0, self.root, cross.T, lower=True).T

    def _cycled(self, columns: np.ndarray, count: int) -> np.ndarray:
        return columns[:, np.arange(count) % columns.shape[1]]


def _thin_root(matrix: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """A root with as few columns as the matrix's rank, and the rows in which it is triangular."""
    root, order, rank, _ = lapack.dpstrf(matrix.T, tol=1e-13 * scale, lower=True)
    return np.tril(root)[(order - 1).argsort(), :rank], order[:rank] - 1
