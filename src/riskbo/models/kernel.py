"""The default kernel, between (x, w) at the level of fidelity l and (x', w') at l':

    k = offset(l, l') + transfer(l, l') (  kx (decision + interaction kw)
                                         + environment kw + scenario [w = w'] + bilinear (x.x') (w.w')
                                         + the main effects of x + the main effects of w  )

kx and kw are Matern 5/2 or RBF correlations, and the other names are variances. The main effects are a linear, a
quadratic and a cubic term in each input. Every input is divided by its lengthscale in all terms, so one that does not
matter drops out of the whole kernel. With one level, `offset` and `transfer` are 1.

If the environment has labels, such as seeds, their effect may be far larger at some decisions than at others. So kx is
then multiplied by spread(x) spread(x'), where the spread is linear in x: a random slope, which may reach zero.

Each coarser level is a multiple of the finest, plus the discrepancies of all levels from it up, each a smaller copy of
the same process and a constant (after Kennedy and O'Hagan, 2000).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from rhokg.numerics.correlation import correlation_and_slope
from riskbo.models.features import Conditions, Features

DEGREES = ("linear", "quadratic", "cubic")
TERMS = ("interaction", "decision", "environment", "scenario", "bilinear", *DEGREES)
_OVERSAMPLING = 4  # the power of a uniform number that gives a frequency's upper tail probability


@dataclass(frozen=True, eq=False)
class Kernel:
    """
    Attributes:
        lengthscales: those of the decisions, of the environment's numbers, and of its labels.
        scales, discrepancies: for each coarse level, its multiple of the finest, and its discrepancy's variance.
        spread_slopes: of the spread along each column of the decisions. There are none without labels.
    """

    features: Features
    lengthscales: np.ndarray
    variances: dict[str, float]
    scales: np.ndarray
    discrepancies: np.ndarray
    matern: bool
    spread_slopes: np.ndarray

    @classmethod
    def of(cls, features: Features, logs: np.ndarray, matern: bool) -> "Kernel":
        """From the logarithms of its parameters, in the order of its attributes. Any further ones are ignored."""
        values = np.exp(logs)
        size = features.lengthscales
        coarse = features.levels - 1
        variances = dict(zip(TERMS, values[size:].tolist()))
        rest = values[size + len(TERMS) :]
        slopes = logs[size + len(TERMS) + 2 * coarse :][: features.spread_slopes]
        return cls(
            features, values[:size], variances, rest[:coarse], rest[coarse : 2 * coarse], matern, slopes
        )

    @cached_property
    def x_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.owner]

    @property
    def w_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.dx :][: self.features.dw]

    @property
    def label_lengths(self) -> np.ndarray:
        return self.lengthscales[self.features.dx + self.features.dw :]

    # The terms. These four take tensors too.

    def beside_kx(self, kw: Any) -> Any:
        return self.variances["decision"] + self.variances["interaction"] * kw

    def of_environment(self, kw: Any, same_scenario: Any) -> Any:
        return self.variances["environment"] * kw + self.variances["scenario"] * same_scenario

    def beside_linear(self, w_products: Any) -> Any:
        return self.variances["bilinear"] * w_products

    def polynomials(self, inputs: Any, lengths: Any) -> list[Any]:
        """For each degree, features whose dot product is its main effects: Legendre's polynomials."""
        squares = inputs * inputs
        legendre = (inputs, 3 * squares - 0.25, (10 * squares - 1.5) * inputs)
        return [term * (self.variances[name] ** 0.5 / lengths) for name, term in zip(DEGREES, legendre)]

    @cached_property
    def transfer(self) -> np.ndarray:
        scales = np.append(self.scales, 1)
        under = _under(self.features.levels)
        return np.outer(scales, scales) + under * self.discrepancies @ under.T

    @cached_property
    def offset(self) -> np.ndarray:
        return 1 + _under(self.features.levels) @ _under(self.features.levels).T

    # The kernel as a sum of four products, each of a function of x and one of w and the level.

    def __call__(self, a: tuple[np.ndarray, Conditions], b: tuple[np.ndarray, Conditions]) -> np.ndarray:
        x_factors = self.x_factors(a[0], b[0])
        w_factors = self.w_factors(a[1], b[1])
        total = x_factors[0] * w_factors[0]
        for of_x, of_w in zip(x_factors[1:], w_factors[1:]):
            total += of_x * of_w
        return total

    def diagonal(self, x: np.ndarray, w: Conditions, level: np.ndarray | int) -> np.ndarray:
        """The covariance of each of the paired rows with the same at another `level`, or at its own."""
        effects = np.square(self.x_effects(x)).sum(1) + np.square(self.w_effects(w)).sum(1)
        x_squares, w_squares = (
            np.square(part).sum(1) for part in (x / self.x_lengths, w.numbers / self.w_lengths)
        )
        finest = (
            self.spread(x) ** 2 * self.beside_kx(1) + self.of_environment(1, np.isfinite(w.key)) + effects
        )
        finest += x_squares * self.beside_linear(w_squares)
        return self.offset[w.level, level] + self.transfer[w.level, level] * finest

    def x_factors(self, a: np.ndarray, b: np.ndarray) -> list:
        return [self.kx(a, b), 1.0, a @ (b / self.x_lengths**2).T, self.x_effects(a) @ self.x_effects(b).T]

    def x_features(self, x: np.ndarray) -> list[np.ndarray]:
        """Features whose dot products are the last three `x_factors`."""
        return [np.ones((len(x), 1)), x / self.x_lengths, self.x_effects(x)]

    def w_factors(self, a: Conditions, b: Conditions) -> list[np.ndarray]:
        ours = a.numbers / self.w_lengths
        theirs = b.numbers / self.w_lengths
        kw = self._correlation(ours, theirs)[0]
        kw *= self._labels(a, b)
        alone = self.of_environment(kw, a.same_scenario(b))
        alone += self.w_effects(a) @ self.w_effects(b).T
        factors = [
            self.beside_kx(kw),
            alone,
            self.beside_linear(ours @ theirs.T),
            np.broadcast_to(1.0, kw.shape),
        ]
        offset, transfer = self._between_levels(a, b)
        factors = [transfer * factor for factor in factors] if len(self.scales) else factors
        factors[1] += offset
        return factors

    def kx(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        kx = self._correlation(a / self.x_lengths, b / self.x_lengths)[0]
        return kx * np.outer(self.spread(a), self.spread(b)) if len(self.spread_slopes) else kx

    def spread(self, x: np.ndarray) -> np.ndarray:
        return 1 + x[..., : len(self.spread_slopes)] @ self.spread_slopes

    def x_effects(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate(self.polynomials(x, self.x_lengths), -1)

    def w_effects(self, w: Conditions) -> np.ndarray:
        return np.concatenate(self.polynomials(w.numbers, self.w_lengths), -1)

    def differentiated(
        self, x: np.ndarray, w: Conditions, same_scenario: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The covariance matrix; and the chain rule, from a gradient in it to one in the logs of the parameters."""
        xs = x / self.x_lengths
        ws = w.numbers / self.w_lengths
        labels = self._labels(w, w)
        v = self.variances
        (kx, kx_slope), (kw, kw_slope) = (self._correlation(part, part, slope=True) for part in (xs, ws))
        kw *= labels
        correlation = kx
        spread = self.spread(x)
        if len(self.spread_slopes):
            kx, kx_slope = (part * np.outer(spread, spread) for part in (kx, kx_slope))
        lengths = np.append(self.x_lengths, self.w_lengths)
        effects = np.hstack(self.polynomials(np.hstack([x, w.numbers]), lengths))
        beside_kx = self.beside_kx(kw)
        offset, transfer = self._between_levels(w, w)
        finest = kx * beside_kx + self.of_environment(kw, same_scenario) + effects @ effects.T
        x_products = xs @ xs.T
        beside_linear = self.beside_linear(ws @ ws.T)
        finest += x_products * beside_linear

        def chain_rule(by_covariance: np.ndarray) -> np.ndarray:
            dk = by_covariance * transfer
            through_kx = dk * kx
            by_kw = v["interaction"] * through_kx + v["environment"] * dk
            by_effect = (effects * (dk @ effects)).sum(0).reshape(len(DEGREES), -1)
            by_linear_x = (xs * (dk * beside_linear @ xs)).sum(0)
            by_linear_w = self.beside_linear((ws * (dk * x_products @ ws)).sum(0))
            by_x, by_w = np.split(-2 * (by_effect.sum(0) + np.append(by_linear_x, by_linear_w)), [x.shape[1]])
            by_label = [np.vdot(by_kw * kw, column[:, None] != column) for column in w.labels.T]
            by_variance = [
                np.vdot(through_kx, kw),
                through_kx.sum(),
                np.vdot(dk, kw),
                np.vdot(dk, same_scenario),
            ]
            groups = [
                np.bincount(self.features.owner, by_x + _by_log_lengthscale(dk * beside_kx * kx_slope, xs)),
                by_w + _by_log_lengthscale(by_kw * kw_slope * labels, ws),
                2 * np.array(by_label) / self.label_lengths**2,
                [v[name] * gradient for name, gradient in zip(TERMS, by_variance)],
                [by_linear_x.sum(), *by_effect.sum(1)],
                self._by_levels(by_covariance * finest, w.level) if len(self.scales) else [],
                2 * (dk * beside_kx * correlation) @ spread @ x if len(self.spread_slopes) else [],
            ]
            return np.concatenate(groups)

        return offset + transfer * finest, chain_rule

    def frequencies(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and amplitudes of random Fourier features for kx, by importance sampling.

        Between close observations all the uncertainty lies in the rare high frequencies, so those are drawn more
        often than their share, with less amplitude.
        """
        size = len(self.x_lengths)
        levels = (np.arange(count) + rng.uniform(0.2, 0.8)) / count
        tails = levels**_OVERSAMPLING
        weights = levels ** (_OVERSAMPLING - 1)
        squares = size * special.fdtri(size, 5, 1 - tails) if self.matern else special.chdtri(size, tails)
        directions = rng.standard_normal((size, count))
        directions *= np.sqrt(squares) / np.linalg.norm(directions, axis=0)
        return directions / self.x_lengths[:, None], np.sqrt(weights / weights.sum())

    def _between_levels(self, a: Conditions, b: Conditions) -> list[Any]:
        pairs = np.ix_(a.level, b.level) if len(self.scales) else (0, 0)
        return [self.offset[pairs], self.transfer[pairs]]

    def _by_levels(self, by_transfer: np.ndarray, level: np.ndarray) -> np.ndarray:
        member = np.eye(self.features.levels)[level]
        under = _under(self.features.levels)
        summed = member.T @ by_transfer @ member
        by_scale = 2 * summed[:-1] @ np.append(self.scales, 1)
        return np.append(self.scales * by_scale, self.discrepancies * (under.T @ summed @ under).diagonal())

    def _labels(self, a: Conditions, b: Conditions) -> np.ndarray | float:
        """The labels' factor of kw. Two labels are either equal or not."""
        return np.exp(-((a.labels[:, None] != b.labels) @ self.label_lengths**-2)) if a.labels.size else 1.0

    def _correlation(
        self, a: np.ndarray, b: np.ndarray, *, slope: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = correlation_and_slope(a[None], b[None], self.matern, slope=slope)
        return values[0], slopes.reshape(-1, len(b))


def _under(levels: int) -> np.ndarray:
    """Whether each level (a row) has each coarse level's discrepancy (a column)."""
    return np.triu(np.ones((levels, levels - 1)))


def _by_log_lengthscale(by_distance: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """From the gradient in each squared distance, for points that are divided by their lengthscales."""
    return -4 * (by_distance.sum(0) @ scaled**2 - (scaled * (by_distance @ scaled)).sum(0))
