"""The posterior density of a GP's hyperparameters, with its gradient in closed form.

The parameters are the logs of the kernel's, of the noise variance and of the nugget; then the slope of the log nugget
along each numeric input. An observation's variance is

    known + noise * gain + nugget * exp(slopes . z)

The gain is the squared slope of the output warp. So `noise` is even in the user's units, while the nugget may grow
with the output, and from one side of the box to the other.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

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
    ) -> None:
        self.features = features
        self.targets = targets
        self.known = known
        self.matern = matern
        self.learns_noise = gains is not None
        self.gains = 0 * known if gains is None else gains
        self.x, self.w = features.split(inputs)
        self.numbers = np.hstack([self.x, features.noise_inputs(self.w)])
        self.same = self.w.same_scenario(self.w) * np.ones((len(inputs), len(inputs)))
        self.centre, self.spread = priors.of(features, self.numbers.shape[1])

    def kernel(self, parameters: np.ndarray) -> Kernel:
        return Kernel.of(self.features, parameters, self.matern)

    def noise(self, parameters: np.ndarray) -> Noise:
        rest = parameters[-2 - self.numbers.shape[1] :]
        return Noise(np.exp(rest[0]), np.exp(rest[1]) * self.learns_noise, rest[2:])

    def density(self, parameters: np.ndarray) -> float:
        return self._evaluate(parameters, gradient=False)[0]

    def density_and_gradient(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        return self._evaluate(parameters, gradient=True)

    def _evaluate(self, parameters: np.ndarray, *, gradient: bool) -> tuple[float, np.ndarray]:
        covariance, chain_rule = self.kernel(parameters).differentiated(self.x, self.w, self.same)
        noise = self.noise(parameters)
        size = len(covariance)
        nuggets = noise.nugget * np.exp(self.numbers @ noise.slopes)
        covariance.flat[:: size + 1] += self.known + noise.variance * self.gains + nuggets + NOISE_FLOOR
        value, dk = normal_density(covariance, self.targets.reshape(size, -1), gradient=gradient)
        scores = (parameters - self.centre) / self.spread
        if not gradient:
            return value - scores @ scores / 2, scores
        by_nugget = dk.diagonal() * nuggets
        by_noise = [noise.variance * dk.diagonal() @ self.gains, by_nugget.sum(), *(by_nugget @ self.numbers)]
        return value - scores @ scores / 2, np.append(chain_rule(dk), by_noise) - scores / self.spread


def normal_density(
    covariance: np.ndarray, columns: np.ndarray, *, gradient: bool
) -> tuple[float, np.ndarray]:
    """The log density of S independent columns, and its gradient in K: (a a' - S K^-1) / 2, with a = K^-1 y."""
    factor = cholesky(covariance)
    count = columns.shape[1]
    alpha = lapack.dpotrs(factor, columns, lower=True)[0]
    value = -np.vdot(columns, alpha) / 2 - count * np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum()
    if not gradient:
        return value, alpha
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = lower + lower.T
    inverse.flat[:: len(lower) + 1] /= 2
    return value, (alpha / 2) @ alpha.T - count / 2 * inverse
