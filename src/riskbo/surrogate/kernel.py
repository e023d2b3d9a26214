"""The default model's kernel: a sum of terms, each a function of the decisions times one of the environment.

    k =  kx (decision + interplay kw + peculiar_interplay [w = w'])
       + (1 + environment kw + peculiar [w = w'] + trend w.w')
       + (1 + x.x') (trend + tilt w.w')
       + (1 + x.x')^2 bowl

kx and kw are Matern 5/2 or RBF correlations. The dot products are of centred inputs, and lie within about 1.
Unordered choices are the corners of a simplex, and two labels are either equal or not.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from riskbo.problem.definition import Problem
from riskbo.problem.environment import Scenarios
from riskbo.surrogate.covariance import correlation_and_slope

SCALES = ("interplay", "decision", "environment", "peculiar", "peculiar_interplay", "bowl", "tilt", "trend")


class Conditions(NamedTuple):
    """Environment points as the kernel sees them."""

    numbers: np.ndarray  # L x dw, centred
    labels: np.ndarray  # L x labels
    identity: np.ndarray  # L: equal for one scenario of a table; NaN if the environment is no table


class Layout:
    """How a problem's unit points become the kernel's inputs."""

    def __init__(self, problem: Problem) -> None:
        space, self.environment = problem.space, problem.environment
        self.dx, self.dw = len(space.low), self.environment.feature_map[0].shape[1]
        self.size = self.dx + self.environment.rank  # the number of lengthscales
        self.nominal, self.steps = space.nominal, space.span
        widths = np.where(space.nominal, space.span + 1, 1).astype(int)
        self.owner = np.repeat(np.arange(self.dx), widths)  # the decision behind each of `decisions`' columns
        self.place = np.concatenate([np.arange(width) for width in widths])
        self.mixer = np.random.default_rng(0).random(self.environment.dimension)

    def decisions(self, x: np.ndarray) -> np.ndarray:
        spread = x[:, self.owner]
        corners = ((spread * self.steps[self.owner]).round() == self.place) / np.sqrt(2)
        return np.where(self.nominal[self.owner], corners, spread - 0.5)

    def conditions(self, w: np.ndarray) -> Conditions:
        (matrix, shift), labelled = self.environment.feature_map, self.environment.nominal
        identity = (w * self.mixer).sum(1) + (0 if isinstance(self.environment, Scenarios) else np.nan)
        return Conditions(w[:, ~labelled] @ matrix + shift - 0.5, w[:, labelled], identity)

    def split(self, points: np.ndarray) -> tuple[np.ndarray, Conditions]:
        return self.decisions(points[:, : self.dx]), self.conditions(points[:, self.dx :])

    def affine(self, x: np.ndarray) -> np.ndarray:
        """Features whose dot product is 1 + x.x'."""
        return np.hstack([np.ones((len(x), 1)), x * (2 / np.sqrt(self.dx))])

    def aligned(self, a: Conditions, b: Conditions) -> np.ndarray:
        """w.w'."""
        return a.numbers @ b.numbers.T * (4 / max(self.dw, 1))


def same_scenario(a: Conditions, b: Conditions) -> np.ndarray:
    return np.abs(a.identity[:, None] - b.identity) < 1e-11


@dataclass(frozen=True, eq=False)
class Kernel:
    """`lengths` are those of the decisions, the environment's numbers and its labels. `scales` follow SCALES."""

    layout: Layout
    lengths: np.ndarray
    scales: np.ndarray
    matern: bool

    @cached_property
    def x_lengths(self) -> np.ndarray:
        return self.lengths[self.layout.owner]

    @cached_property
    def w_lengths(self) -> list[np.ndarray]:
        """Of the numbers, and of the labels."""
        return np.split(self.lengths[self.layout.dx :], [self.layout.dw])

    def kx(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._correlation(a / self.x_lengths, b / self.x_lengths)

    def kw(self, a: Conditions, b: Conditions) -> np.ndarray:
        numbers = self._correlation(a.numbers / self.w_lengths[0], b.numbers / self.w_lengths[0])
        return numbers * self.label_factor(a, b) if a.labels.size else numbers

    def label_factor(self, a: Conditions, b: Conditions) -> np.ndarray:
        return np.exp(-((a.labels[:, None] != b.labels) @ self.w_lengths[1] ** -2))

    def x_factors(self, a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
        """The four terms' functions of the decisions."""
        linear = self.layout.affine(a) @ self.layout.affine(b).T
        return [self.kx(a, b), np.ones_like(linear), linear, linear**2]

    def w_factors(self, a: Conditions, b: Conditions) -> list[np.ndarray]:
        """The four terms' functions of the environment."""
        interplay, decision, environment, peculiar, peculiar_interplay, bowl, tilt, trend = self.scales
        kw, same, aligned = self.kw(a, b), same_scenario(a, b), self.layout.aligned(a, b)
        return [
            decision + interplay * kw + peculiar_interplay * same,
            1 + environment * kw + peculiar * same + trend * aligned,
            trend + tilt * aligned,
            np.full_like(kw, bowl),
        ]

    def variance(self, x: np.ndarray, w: Conditions) -> np.ndarray:
        """k(z, z) at paired rows."""
        linear, aligned = np.square(self.layout.affine(x)).sum(1), np.square(w.numbers).sum(1)
        aligned, same = aligned * 4 / max(self.layout.dw, 1), np.isfinite(w.identity)
        bowl, tilt, trend = self.scales[5:]
        flat = 1 + self.scales[:3].sum() + self.scales[3:5].sum() * same
        return flat + bowl * linear**2 + tilt * aligned * linear + trend * (aligned + linear)

    def exact_features(self, x: np.ndarray) -> list[np.ndarray]:
        """Features whose dot products are the last three `x_factors`."""
        affine = self.layout.affine(x)
        i, j = _pairs(affine.shape[1])
        return [affine[:, :1], affine, affine[:, i] * affine[:, j] * np.where(i == j, 1, np.sqrt(2))]

    def frequencies(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and amplitudes of random Fourier features for kx.

        Between close observations all the doubt lies in the rare high frequencies, so those are drawn more
        often than their share, with less amplitude.
        """
        size, levels = len(self.x_lengths), (np.arange(count) + rng.uniform(0.2, 0.8)) / count
        squares = (
            size * special.fdtri(size, 5, 1 - levels**4) if self.matern else special.chdtri(size, levels**4)
        )
        directions = rng.standard_normal((size, count))
        directions *= np.sqrt(squares) / np.linalg.norm(directions, axis=0)
        return directions / self.x_lengths[:, None], np.sqrt(levels**3 / (levels**3).sum())

    def _correlation(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return correlation_and_slope(a[None], b[None], self.matern, slope=False)[0][0]


def product_sum(x_factors: list[np.ndarray], w_factors: list[np.ndarray]) -> np.ndarray:
    total = x_factors[0] * w_factors[0]
    for a, b in zip(x_factors[1:], w_factors[1:]):
        total += a * b
    return total


_pairs = cache(np.triu_indices)
