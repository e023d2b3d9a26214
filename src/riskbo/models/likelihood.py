"""The marginal likelihood of a GP's hyperparameters, with its gradient in closed form.

The parameters are the logs of the kernel's, of the noise variance and of the nugget. An observation's variance is

    known + noise * gain + nugget

The gain is the squared slope of the output warp. So `noise` is even in the user's units, while the nugget, which stands
for what the kernel cannot follow, is even on the warped scale.
"""

import numpy as np
from scipy.linalg import lapack

from riskbo.models.features import Features
from riskbo.models.gp import cholesky
from riskbo.models.kernel import Kernel

NOISE_FLOOR = 1e-8  # of an observation's variance


class Likelihood:
    """Of `targets` (n, or n x S) at unit `inputs`. Calling it with parameters gives the log density and its gradient.

    Args:
        known: Each observation's known variance.
        gains: What the noise variance and the nugget are multiplied by, for each (n x 2). None: all is known.
    """

    def __init__(
        self,
        features: Features,
        inputs: np.ndarray,
        targets: np.ndarray,
        known: np.ndarray,
        gains: np.ndarray | None = None,
    ) -> None:
        self.features = features
        self.x, self.w = features.split(inputs)
        self.same = self.w.same_scenario(self.w) * np.ones((len(inputs), len(inputs)))
        self.targets = targets.reshape(len(inputs), -1)
        self.known = known + NOISE_FLOOR
        self.gains = np.zeros((len(inputs), 2)) if gains is None else gains

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """With a = K^-1 y for S independent columns, the gradient in K is (a a' - S K^-1) / 2."""
        covariance, chain_rule = Kernel(self.features, parameters).differentiated(self.x, self.w, self.same)
        size, columns = self.targets.shape
        noises = np.exp(parameters[-2:])
        covariance.flat[:: size + 1] += self.known + self.gains @ noises
        factor = cholesky(covariance)
        alpha = lapack.dpotrs(factor, self.targets, lower=True)[0]
        value = (
            -np.vdot(self.targets, alpha) / 2 - columns * np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum()
        )
        lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower + lower.T
        inverse.flat[:: size + 1] /= 2
        by_covariance = (alpha / 2) @ alpha.T - columns / 2 * inverse
        return value, np.append(chain_rule(by_covariance), noises * (by_covariance.diagonal() @ self.gains))
