"""The posterior density of a GP's hyperparameters, with its gradient in closed form.

The parameters are the logs of the lengthscales, of the kernel's variances, of the noise variance and of the nugget;
then the slope of the log nugget along each numeric input. An observation's variance is

    known + noise * gain + nugget * exp(slopes . z)

The gain is the squared slope of the output warp. So `noise` is even in the user's units, while the nugget may grow
with the output, and from one side of the box to the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from rhokg.numerics.correlation import correlation_and_slope
from riskbo.models import priors
from riskbo.models.features import Features
from riskbo.models.gp import cholesky
from riskbo.models.kernel import Kernel

NOISE_FLOOR = 1e-8  # of an observation's variance


class Noise(NamedTuple):
    variance: float
    nugget: float
    slopes: np.ndarray


class Likelihood:
    """Of `targets` (n, or n x S) at unit `inputs`. `centre` and `spread` are the prior's mean and deviation.

    Args:
        known: each observation's known variance.
        gains: what the learnt noise variance is multiplied by, for each. None: all the noise is known.
        without: terms of the kernel to leave out, or "slopes", for an ablation.
    """

    def __init__(
        self,
        features: Features,
        inputs: np.ndarray,
        targets: np.ndarray,
        *,
        known: np.ndarray,
        gains: np.ndarray | None = None,
        matern: bool = True,
        without: frozenset[str] = frozenset(),
    ) -> None:
        self.features, self.targets, self.known, self.matern = features, targets, known, matern
        self.learns_noise, self.gains = gains is not None, 0 * known if gains is None else gains
        self.x, self.w = features.split(inputs)
        self.numbers = np.hstack([self.x, self.w.numbers])
        self.same = self.w.same_scenario(self.w).astype(float)
        affine, linear = (phi @ phi.T for phi in (features.affine(self.x), features.linear(self.w)))
        self.polynomials = {"bowl": affine**2, "tilt": affine * linear, "trend": affine + linear}
        self.centre, self.spread = self._prior(without)

    def kernel(self, parameters: np.ndarray) -> Kernel:
        size = self.features.lengthscales
        values = np.exp(parameters[: size + len(priors.VARIANCES)])
        return Kernel(
            self.features, values[:size], dict(zip(priors.VARIANCES, values[size:].tolist())), self.matern
        )

    def noise(self, parameters: np.ndarray) -> Noise:
        rest = parameters[self.features.lengthscales + len(priors.VARIANCES) :]
        return Noise(np.exp(rest[0]), np.exp(rest[1]) * self.learns_noise, rest[2:])

    def density(self, parameters: np.ndarray) -> float:
        return self._evaluate(parameters, gradient=False)[0]

    def density_and_gradient(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        return self._evaluate(parameters, gradient=True)

    def _evaluate(self, parameters: np.ndarray, *, gradient: bool) -> tuple[float, np.ndarray]:
        kernel, noise = self.kernel(parameters), self.noise(parameters)
        x, w, v = self.x / kernel.x_lengths, self.w.numbers / kernel.w_lengths, kernel.variances
        (kx, dkx), (kw, dkw) = (self._correlation(scaled, gradient) for scaled in (x, w))
        labels = kernel.label_factor(self.w, self.w)
        kw *= labels
        beside_kx = v["decision"] + v["interplay"] * kw + v["peculiar_interplay"] * self.same
        covariance = 1 + kx * beside_kx + v["environment"] * kw + v["peculiar"] * self.same
        for name, term in self.polynomials.items():
            covariance += v[name] * term
        nuggets = noise.nugget * np.exp(self.numbers @ noise.slopes)
        covariance.flat[:: len(kx) + 1] += self.known + noise.variance * self.gains + nuggets + NOISE_FLOOR
        value, dk = normal_density(covariance, self.targets.reshape(len(kx), -1), gradient=gradient)
        scores = (parameters - self.centre) / self.spread
        if not gradient:
            return value - scores @ scores / 2, scores

        # The chain rule, from the gradient dk in the covariance to each group of parameters.
        through_kx, diagonal = dk * kx, dk.diagonal()
        beside_kw = v["interplay"] * through_kx + v["environment"] * dk
        by_variance = {
            "interplay": np.vdot(through_kx, kw),
            "decision": through_kx.sum(),
            "environment": np.vdot(dk, kw),
            "peculiar": np.vdot(dk, self.same),
            "peculiar_interplay": np.vdot(through_kx, self.same),
        } | {name: np.vdot(dk, term) for name, term in self.polynomials.items()}
        by_label = [np.vdot(beside_kw * kw, column[:, None] != column) for column in self.w.labels.T]
        groups = [
            np.bincount(self.features.owner, _by_log_lengthscale(dk * beside_kx * dkx, x)),
            _by_log_lengthscale(beside_kw * dkw * labels, w),
            2 * np.array(by_label) / kernel.label_lengths**2,
            [v[name] * by_variance[name] for name in v],
            [noise.variance * diagonal @ self.gains, diagonal @ nuggets],
            (diagonal * nuggets) @ self.numbers,
        ]
        return value - scores @ scores / 2, np.concatenate(groups) - scores / self.spread

    def _correlation(self, scaled: np.ndarray, gradient: bool) -> tuple[np.ndarray, np.ndarray]:
        values, slopes = correlation_and_slope(scaled[None], scaled[None], self.matern, slope=gradient)
        return values[0], slopes.reshape(-1, len(scaled))

    def _prior(self, without: frozenset[str]) -> np.ndarray:
        dx, dw = self.features.dx, self.features.lengthscales - self.features.dx
        centre, spread = priors.LENGTHSCALE
        lengthscales = [(centre + np.log(side) / 2, spread) for side in [dx] * dx + [dw] * dw]
        variances = [priors.NO_VARIANCE if name in without else p for name, p in priors.VARIANCES.items()]
        slopes = [priors.NO_SLOPE if "slopes" in without else priors.NUGGET_SLOPE] * self.numbers.shape[1]
        return np.array([*lengthscales, *variances, priors.NOISE, priors.NUGGET, *slopes]).T


def normal_density(
    covariance: np.ndarray, columns: np.ndarray, *, gradient: bool
) -> tuple[float, np.ndarray]:
    """The log density of S independent columns, and its gradient in K: (a a' - S K^-1) / 2, with a = K^-1 y."""
    factor, count = cholesky(covariance), columns.shape[1]
    alpha = lapack.dpotrs(factor, columns, lower=True)[0]
    value = -np.vdot(columns, alpha) / 2 - count * np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum()
    if not gradient:
        return value, alpha
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(lower) + 1] /= 2
    return value, (alpha / 2) @ alpha.T - count / 2 * inverse


def _by_log_lengthscale(by_distance: np.ndarray, scaled: np.ndarray) -> np.ndarray:
    """From the gradient in each squared distance, for points that are divided by their lengthscales."""
    return -4 * (by_distance.sum(0) @ scaled**2 - (scaled * (by_distance @ scaled)).sum(0))
