"""Gaussian process regression with given hyperparameters."""

import copy
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from riskbo.models.kernel import Kernel
from riskbo.models.left_out import LeftOut
from riskbo.utils.sampling import evenly_spaced

JITTERS = (0, 1e-13, 1e-11, 1e-9, 1e-7, 1e-5, 1e-3)  # tried in turn, as shares of the largest variance
NEIGHBOURS = 200  # observations that are enough for a rough look at one decision
IN_CACHE = 2**16  # covariances with the data that are worked on at once


class GaussianProcess:
    """The posterior given `targets` at unit `inputs`, whose noise has the variances `noises`.

    The targets may have S columns (n x S). Those are independent functions that share one factorisation.
    """

    def __init__(self, kernel: Kernel, inputs: np.ndarray, targets: np.ndarray, noises: np.ndarray) -> None:
        self.kernel = kernel
        self.features = kernel.features
        self.inputs = inputs
        self.x, self.w = self.features.split(inputs)
        self.prior = kernel((self.x, self.w), (self.x, self.w))
        self._observe(targets, noises)

    def observing(self, targets: np.ndarray, noises: np.ndarray) -> "GaussianProcess":
        """The same kernel and inputs, with other observations."""
        other = copy.copy(self)
        other._observe(targets, noises)
        return other

    def with_pending(self, points: np.ndarray, noises: np.ndarray) -> "GaussianProcess":
        """As if `points` had given their posterior mean: the same mean with less variance (the kriging believer)."""
        inputs = np.vstack([self.inputs, points])
        targets = np.vstack([self.targets, self.predict(points)[0]])
        return GaussianProcess(self.kernel, inputs, targets, np.append(self.noises, noises))

    def batches(self, rows: np.ndarray) -> list[np.ndarray]:
        """Few enough in each that their covariances with the data stay in the processor's cache."""
        return np.array_split(rows, 1 + len(rows) * len(self.inputs) // IN_CACHE)

    def near(self, x: np.ndarray) -> "GaussianProcess":
        """Given only the observations whose decisions are most correlated with the unit decision `x`."""
        if len(self.inputs) <= NEIGHBOURS:
            return self
        rows = self.kernel.kx(self.features.decisions(x[None]), self.x)[0].argsort(kind="stable")[
            -NEIGHBOURS:
        ]
        return self._given(rows)

    @cached_property
    def thinned(self) -> "GaussianProcess":
        """Given fewer observations: the latest, which lie where the search is, and an even spread of the others."""
        if (count := len(self.inputs)) <= NEIGHBOURS:
            return self
        rows = np.union1d(evenly_spaced(count, NEIGHBOURS // 2), np.arange(count - NEIGHBOURS // 2, count))
        return self._given(rows)

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """K^-1 columns, where K is the covariance of the observations."""
        return lapack.dpotrs(self.cholesky, columns, lower=True)[0]

    def predict(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (b x S) and the variances (b) at unit points."""
        means = []
        variances = []
        for x, w in map(self.features.split, self.batches(points)):
            x = x if np.ptp(x, axis=0).any() else x[:1]  # one decision in many environments is the usual case
            mean, whitened = self._against_data((x, w))
            means.append(mean)
            variances.append(self.kernel.diagonal(x, w, w.level) - np.square(whitened).sum(1))
        return np.vstack(means), np.concatenate(variances).clip(0)

    def share_of_finest(self, points: np.ndarray) -> np.ndarray | float:
        """The squared correlation of the value at each unit point with that at the finest level of fidelity."""
        x, w = self.features.split(points)
        last = self.features.levels - 1
        if (w.level == last).all():
            return 1.0
        finest = w._replace(level=np.full(len(x), last))
        ours, theirs = (self._against_data((x, each))[1] for each in (w, finest))
        covariance = self.kernel.diagonal(x, w, last) - (ours * theirs).sum(1)
        variances = [
            self.kernel.diagonal(x, each, each.level) - np.square(whitened).sum(1)
            for each, whitened in ((w, ours), (finest, theirs))
        ]
        return (
            covariance**2 / np.prod(np.clip(variances, JITTERS[1] * self.largest_variance, None), 0)
        ).clip(0, 1)

    def predict_jointly(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means (b x S) and their covariance (b x b)."""
        inputs = self.features.split(points)
        mean, whitened = self._against_data(inputs)
        return mean, self.kernel(inputs, inputs) - whitened @ whitened.T

    @property
    def largest_variance(self) -> float:
        return self.prior.max()

    @cached_property
    def x_features(self) -> list[np.ndarray]:
        return self.kernel.x_features(self.x)

    @cached_property
    def leave_one_out(self) -> LeftOut:
        precision = np.square(lapack.dtrtri(self.cholesky, lower=True)[0]).sum(0)
        return LeftOut(self.targets, self.targets - self.alpha / precision[:, None], 1 / precision)

    def _given(self, rows: np.ndarray) -> "GaussianProcess":
        return GaussianProcess(self.kernel, self.inputs[rows], self.targets[rows], self.noises[rows])

    def _observe(self, targets: np.ndarray, noises: np.ndarray) -> None:
        for stale in ("leave_one_out", "thinned"):
            self.__dict__.pop(stale, None)
        self.targets = targets.reshape(len(noises), -1)
        self.noises = noises
        self.cholesky = cholesky(self.prior + np.diag(noises))
        self.alpha = self.solve(self.targets)

    def _against_data(self, inputs: tuple) -> tuple[np.ndarray, np.ndarray]:
        cross = self.kernel(inputs, (self.x, self.w))
        return cross @ self.alpha, blas.dtrsm(1.0, self.cholesky, cross.T, lower=True).T


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor, with the least jitter that gives one."""
    for jitter in JITTERS:
        padded = matrix + jitter * (matrix.diagonal().max() or 1) * np.eye(len(matrix)) if jitter else matrix
        factor, failed = lapack.dpotrf(padded.T, lower=True)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("A covariance matrix is not positive definite. Are the inputs finite?")


def pivoted_cholesky(matrix: np.ndarray, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """A factor with as few columns as the matrix's rank, and the rows in which it is triangular.

    `scale` is the size of the numbers that the matrix was computed from, which sets its rounding error.
    """
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=JITTERS[1] * scale, lower=True)
    return np.tril(factor[:, :rank])[(order - 1).argsort()], order[:rank] - 1
