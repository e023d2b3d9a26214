"""The default kernel: a sum of four terms, each a function of the decisions times one of the environment.

    k =  kx           (decision + interplay kw + peculiar_interplay [w = w'])
       + 1            (1 + environment kw + peculiar [w = w'] + trend w.w')
       + (1 + x.x')   (trend + tilt w.w')
       + (1 + x.x')^2  bowl

kx and kw are Matern 5/2 or RBF correlations, and the names are variances. The terms with [w = w'] are peculiar to one
scenario of a table. Two labels are either equal or not.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special

from rhokg.numerics.correlation import correlation_and_slope
from riskbo.models.features import Conditions, Features

_OVERSAMPLING = 4  # the power of a uniform number that gives a frequency's upper tail probability


@dataclass(frozen=True, eq=False)
class Kernel:
    """`lengthscales` are those of the decisions, of the environment's numbers, and of its labels."""

    features: Features
    lengthscales: np.ndarray
    variances: dict[str, float]
    matern: bool

    @cached_property
    def x_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.owner]

    @property
    def w_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.dx :][: self.features.dw]

    @property
    def label_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.dx + self.features.dw :]

    def __call__(self, a: tuple[np.ndarray, Conditions], b: tuple[np.ndarray, Conditions]) -> np.ndarray:
        return sum_of_products(self.x_factors(a[0], b[0]), self.w_factors(a[1], b[1]))

    def diagonal(self, x: np.ndarray, w: Conditions) -> np.ndarray:
        """k(z, z) at paired rows."""
        affine, linear = np.square(self.features.affine(x)).sum(1), np.square(self.features.linear(w)).sum(1)
        w_factors = self._w_factors(np.ones(len(x)), np.isfinite(w.key), linear)
        return sum_of_products([1.0, 1.0, affine, affine**2], w_factors)

    def kx(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._correlation(a / self.x_lengths, b / self.x_lengths)

    def kw(self, a: Conditions, b: Conditions) -> np.ndarray:
        return self._correlation(a.numbers / self.w_lengths, b.numbers / self.w_lengths) * self.label_factor(
            a, b
        )

    def label_factor(self, a: Conditions, b: Conditions) -> np.ndarray | float:
        return np.exp(-((a.labels[:, None] != b.labels) @ self.label_lengths**-2)) if a.labels.size else 1.0

    def x_factors(self, a: np.ndarray, b: np.ndarray) -> list:
        """The four terms' functions of the decisions."""
        affine = self.features.affine(a) @ self.features.affine(b).T
        return [self.kx(a, b), 1.0, affine, affine**2]

    def w_factors(self, a: Conditions, b: Conditions) -> list[np.ndarray]:
        """The four terms' functions of the environment."""
        linear = self.features.linear(a) @ self.features.linear(b).T
        return self._w_factors(self.kw(a, b), a.same_scenario(b), linear)

    def polynomial_features(self, x: np.ndarray) -> list[np.ndarray]:
        """Features whose dot products are the last three `x_factors`."""
        affine = self.features.affine(x)
        i, j, counts = _pairs(affine.shape[1])
        return [affine[:, :1], affine, affine[:, i] * affine[:, j] * counts]

    def frequencies(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and amplitudes of random Fourier features for kx, by importance sampling.

        Between close observations all the uncertainty lies in the rare high frequencies, so those are drawn more
        often than their share, with less amplitude.
        """
        size, levels = len(self.x_lengths), (np.arange(count) + rng.uniform(0.2, 0.8)) / count
        tails, weights = levels**_OVERSAMPLING, levels ** (_OVERSAMPLING - 1)
        squares = size * special.fdtri(size, 5, 1 - tails) if self.matern else special.chdtri(size, tails)
        directions = rng.standard_normal((size, count))
        directions *= np.sqrt(squares) / np.linalg.norm(directions, axis=0)
        return directions / self.x_lengths[:, None], np.sqrt(weights / weights.sum())

    def _w_factors(self, kw: np.ndarray, same: np.ndarray, linear: np.ndarray) -> list[np.ndarray]:
        v = self.variances
        beside_kx = v["decision"] + v["interplay"] * kw
        alone = 1 + v["environment"] * kw + v["trend"] * linear
        if same.any():
            beside_kx[same] += v["peculiar_interplay"]
            alone[same] += v["peculiar"]
        return [beside_kx, alone, v["trend"] + v["tilt"] * linear, np.full_like(kw, v["bowl"])]

    def _correlation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return correlation_and_slope(a[None], b[None], self.matern, slope=False)[0][0]


def sum_of_products(x_factors: list, w_factors: list[np.ndarray]) -> np.ndarray:
    total = x_factors[0] * w_factors[0]
    for a, b in zip(x_factors[1:], w_factors[1:]):
        total += a * b
    return total


@cache
def _pairs(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each unordered pair of indices, and the root of how often it occurs in a square."""
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 1, np.sqrt(2))
