"""The default kernel, between (x, w) at the level of fidelity l and (x', w') at l':

    k = offset(l, l') + transfer(l, l') (  kx (decision + interaction kw)
                                         + environment kw + scenario [w = w'] + bilinear (x.x') (w.w')
                                         + the main effects of x and of w + products (x.x')^2 + bowl(x) bowl(x')  )

kx and kw are Matern 5/2 or RBF correlations, and the other names are variances. The main effects are a linear and a
quadratic term in each input. Every input is divided by its lengthscale in these terms, so one that does not matter
drops out. The bowl is the mean square of the decisions: most objectives rise towards the edges of their box, and a few
evaluations can learn that for all decisions at once. With one level, `offset` and `transfer` are 1.

If the environment has labels, such as seeds, their effect may be far larger at some decisions than at others. So kx is
then multiplied by spread(x) spread(x'), where the spread is linear in x: a random slope, which may reach zero.

Each coarser level is a multiple of the finest, plus the discrepancies of all levels from it up, each a smaller copy of
the same process and a constant (after Kennedy and O'Hagan, 2000).
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from rhokg.numerics.correlation import correlation_and_slope
from riskbo.models.features import Conditions, Features

DEGREES = ("linear", "quadratic")
TERMS = ("interaction", "decision", "environment", "scenario", "bilinear", "products", *DEGREES)
BOWL = 12.0  # makes the mean square of uniform decisions 1
OVERSAMPLING = 4  # the power of a uniform number that gives a frequency's upper tail probability
_pairs = cache(np.triu_indices)


class Kernel:
    """Its parameters are in the order of `priors.of`, and any further ones are ignored.

    Attributes:
        scales: Each level's multiple of the finest.
        discrepancies: The variance of each coarse level's discrepancy.
        spread_slopes: Those of the spread along each column of the decisions. There are none without labels.
    """

    def __init__(self, features: Features, parameters: np.ndarray) -> None:
        coarse = features.levels - 1
        sizes = [features.dx, features.dw, features.environment.nominal.sum(), len(TERMS), coarse, coarse]
        *groups, rest = np.split(parameters, np.cumsum(sizes))
        x_lengths, self.w_lengths, self.label_lengths, variances, scales, self.discrepancies = map(
            np.exp, groups
        )
        self.features = features
        self.x_lengths = x_lengths[features.owner]
        self.variances = dict(zip(TERMS, variances.tolist()))
        self.scales = np.append(scales, 1)
        self.spread_slopes = rest[: features.spread_slopes]
        # Whether each level (a row) has each coarse level's discrepancy (a column).
        self._under = np.tri(coarse, coarse + 1).T
        self.transfer = np.outer(self.scales, self.scales) + self._under * self.discrepancies @ self._under.T
        self.offset = 1 + self._under @ self._under.T

    def __call__(self, a: tuple[np.ndarray, Conditions], b: tuple[np.ndarray, Conditions]) -> np.ndarray:
        """The kernel is a sum of four products, each of a function of x and one of w and the level."""
        return sum(map(np.multiply, self.x_factors(a[0], b[0]), self.w_factors(a[1], b[1])))  # type: ignore[return-value]

    def x_factors(self, a: np.ndarray, b: np.ndarray) -> list:
        products = a @ (b / self.x_lengths**2).T
        effects = self._main_effects(a) @ self._main_effects(b).T + self.variances["products"] * products**2
        return [self.kx(a, b), 1.0, products, effects]

    def x_features(self, x: np.ndarray) -> list[np.ndarray]:
        """Features whose dot products are the last three `x_factors`.

        In the products of two decisions, each pair stands for both of its orders.
        """
        xs = x / self.x_lengths
        first, second = _pairs(x.shape[1])
        orders = 2 - (first == second)
        products = xs[:, first] * xs[:, second] * np.sqrt(self.variances["products"] * orders)
        effects = [self._effects(x, self.x_lengths), products, _bowl(self.features, x)]
        return [np.ones((len(x), 1)), xs, np.hstack(effects)]

    def w_factors(self, a: Conditions, b: Conditions) -> list[np.ndarray]:
        ours = a.numbers / self.w_lengths
        theirs = b.numbers / self.w_lengths
        kw = self._correlation(ours, theirs)[0] * self._labels(a, b)
        alone = self._of_environment(kw, a.same_scenario(b))
        alone += self._effects(a.numbers, self.w_lengths) @ self._effects(b.numbers, self.w_lengths).T
        factors = [
            self._beside_kx(kw),
            alone,
            self.variances["bilinear"] * ours @ theirs.T,
            np.broadcast_to(1.0, kw.shape),
        ]
        offset, transfer = self._between_levels(a, b)
        if self.features.levels > 1:
            factors = [transfer * factor for factor in factors]
        factors[1] += offset
        return factors

    def diagonal(self, x: np.ndarray, w: Conditions, level: np.ndarray | int) -> np.ndarray:
        """The covariance of each of the paired rows with the same at another `level`, or at its own."""
        finest = self.spread(x) ** 2 * self._beside_kx(1.0) + self._of_environment(1.0, np.isfinite(w.key))
        finest += _squares(self.x_features(x)[-1]) + _squares(self._effects(w.numbers, self.w_lengths))
        finest += (
            self.variances["bilinear"] * _squares(x / self.x_lengths) * _squares(w.numbers / self.w_lengths)
        )
        return self.offset[w.level, level] + self.transfer[w.level, level] * finest

    def kx(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        kx = self._correlation(a / self.x_lengths, b / self.x_lengths)[0]
        return kx * np.outer(self.spread(a), self.spread(b)) if len(self.spread_slopes) else kx

    def spread(self, x: np.ndarray) -> np.ndarray:
        return 1 + x[..., : len(self.spread_slopes)] @ self.spread_slopes

    def differentiated(
        self, x: np.ndarray, w: Conditions, same_scenario: np.ndarray
    ) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The covariance matrix; and the chain rule, from a gradient in it to one in the parameters."""
        v = self.variances
        xs = x / self.x_lengths
        ws = w.numbers / self.w_lengths
        labels = self._labels(w, w)
        spread = self.spread(x)
        spreads = np.outer(spread, spread) if len(self.spread_slopes) else 1.0
        correlation, x_slope = self._correlation(xs, xs, slope=True)
        kw, w_slope = self._correlation(ws, ws, slope=True)
        kw *= labels
        kx = correlation * spreads
        beside_kx = self._beside_kx(kw)
        effects = self._effects(np.hstack([x, w.numbers]), np.append(self.x_lengths, self.w_lengths))
        bowl = _bowl(self.features, x)
        x_products = xs @ xs.T
        w_products = v["bilinear"] * ws @ ws.T
        finest = kx * beside_kx + self._of_environment(kw, same_scenario) + x_products * w_products
        finest += effects @ effects.T + v["products"] * x_products**2 + bowl @ bowl.T
        offset, transfer = self._between_levels(w, w)

        def chain_rule(by_covariance: np.ndarray) -> np.ndarray:
            dk = by_covariance * transfer
            through_kx = dk * kx
            by_kx = dk * beside_kx
            by_kw = v["interaction"] * through_kx + v["environment"] * dk
            by_effect = (effects * (dk @ effects)).sum(0).reshape(len(DEGREES), -1)
            by_linear_x = (xs * (dk * w_products @ xs)).sum(0)
            through_x = dk * x_products
            by_products = v["products"] * (xs * (through_x @ xs)).sum(0)
            by_linear_w = v["bilinear"] * (ws * (through_x @ ws)).sum(0)
            by_x, by_w = np.split(
                -2 * (by_effect.sum(0) + np.append(by_linear_x + 2 * by_products, by_linear_w)), [x.shape[1]]
            )
            by_label = [np.vdot(by_kw * kw, column[:, None] != column) for column in w.labels.T]
            by_variance = [
                np.vdot(through_kx, kw),
                through_kx.sum(),
                np.vdot(dk, kw),
                np.vdot(dk, same_scenario),
            ]
            groups = [
                np.bincount(self.features.owner, by_x + _by_log_lengthscale(by_kx * spreads * x_slope, xs)),
                by_w + _by_log_lengthscale(by_kw * w_slope * labels, ws),
                2 * np.array(by_label) / self.label_lengths**2,
                [v[name] * gradient for name, gradient in zip(TERMS, by_variance)],
                [by_linear_x.sum(), by_products.sum(), *by_effect.sum(1)],
                self._by_levels(by_covariance * finest, w.level) if self.features.levels > 1 else [],
                2 * (by_kx * correlation) @ spread @ x if len(self.spread_slopes) else [],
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
        tails = levels**OVERSAMPLING
        weights = tails / levels
        squares = (
            size * special.fdtri(size, 5, 1 - tails) if self.features.matern else special.chdtri(size, tails)
        )
        directions = rng.standard_normal((size, count))
        directions *= np.sqrt(squares) / np.linalg.norm(directions, axis=0)
        return directions / self.x_lengths[:, None], np.sqrt(weights / weights.sum())

    def _beside_kx(self, kw: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.variances["decision"] + self.variances["interaction"] * kw)

    def _of_environment(self, kw: np.ndarray | float, same_scenario: np.ndarray | bool) -> np.ndarray:
        return np.asarray(self.variances["environment"] * kw + self.variances["scenario"] * same_scenario)

    def _effects(self, inputs: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Features whose dot product is the main effects: Legendre's polynomials."""
        linear, quadratic = (self.variances[name] ** 0.5 / lengths for name in DEGREES)
        return np.hstack([linear * inputs, quadratic * (3 * inputs**2 - 0.25)])

    def _main_effects(self, x: np.ndarray) -> np.ndarray:
        return np.hstack([self._effects(x, self.x_lengths), _bowl(self.features, x)])

    def _between_levels(self, a: Conditions, b: Conditions) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.ix_(a.level, b.level) if self.features.levels > 1 else (0, 0)
        return self.offset[pairs], self.transfer[pairs]

    def _by_levels(self, by_transfer: np.ndarray, level: np.ndarray) -> np.ndarray:
        member = np.eye(self.features.levels)[level]
        summed = member.T @ by_transfer @ member
        by_scale = 2 * self.scales * (summed @ self.scales)
        return np.append(
            by_scale[:-1], self.discrepancies * (self._under.T @ summed @ self._under).diagonal()
        )

    def _labels(self, a: Conditions, b: Conditions) -> np.ndarray | float:
        """The labels' factor of kw. Two labels are either equal or not."""
        return np.exp(-((a.labels[:, None] != b.labels) @ self.label_lengths**-2)) if a.labels.size else 1.0

    def _correlation(
        self, a: np.ndarray, b: np.ndarray, *, slope: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = correlation_and_slope(a[None], b[None], self.features.matern, slope=slope)
        return values[0], slopes.reshape(-1, len(b))


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.square(rows).sum(1)


def _bowl(features: Features, x: np.ndarray) -> np.ndarray:
    return BOWL * features.has_bowl * np.square(x).mean(1, keepdims=True)


def _by_log_lengthscale(by_distance: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """From the gradient in each squared distance, for points that are divided by their lengthscales."""
    return -4 * (by_distance.sum(0) @ scaled**2 - (scaled * (by_distance @ scaled)).sum(0))
