"""The first release's general form of `rhokg.evidence`: with warps, the RBF kernel and wider priors.

Hyperparameters by maximum a posteriori, with the gradient in closed form.

This is the objective of BoTorch's `fit_gpytorch_mll`, without the cost of autograd. The parameters are
the logs of the lengthscales, the output scale, the noise variance and the nugget, then the constant mean.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from rhokg.evidence import Evidence as PaperEvidence
from rhokg.numerics.correlation import correlation_and_slope

NOISE_FLOOR = 1e-6
PAPER_NOISE_FLOOR = 1e-4


@dataclass(frozen=True)
class Evidence:
    """A GP for standardised `targets`, whose noise variance is noise * `gains` + nugget.

    The gains are the squared slopes of an output warp, over their mean. The nugget takes up what the kernel
    cannot follow after a warp; without one it stays at the floor.
    """

    inputs: np.ndarray
    targets: np.ndarray
    gains: np.ndarray
    known_noise: float | None
    matern: bool
    paper: bool

    def start(self) -> np.ndarray:
        size = self.inputs.shape[1]
        length, scale = (1 / 3, 2.0) if self.paper else (0.35 * np.sqrt(size), 1.0)
        return np.append(np.log([*[length] * size, scale, 1e-2, 1e-3]), 0.0).clip(*self.bounds().T)

    def bounds(self) -> np.ndarray:
        noise = (PAPER_NOISE_FLOOR if self.paper else 1e-9, 10.0)
        if self.known_noise is not None:
            noise = (max(self.known_noise, 1e-30),) * 2
        nugget = (NOISE_FLOOR, 1.0 if np.ptp(self.gains) > 0 else NOISE_FLOOR)
        return np.vstack(
            [np.log([*[(5e-3, 200.0)] * self.inputs.shape[1], (1e-3, 1e4), noise, nugget]), (-50, 50)]
        )

    def noises(self, parameters: np.ndarray) -> np.ndarray:
        return np.exp(parameters[-3]) * self.gains + np.exp(parameters[-2])

    def log_likelihood(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The log marginal likelihood, whose slope in a covariance K is (a a' - K^-1) / 2 with a = K^-1 y."""
        scale, noise, nugget = np.exp(parameters[-4:-1])
        points = (self.inputs - 0.5) / np.exp(parameters[:-4])
        (correlation,), (slope,) = correlation_and_slope(points[None], points[None], self.matern)
        covariance = scale * correlation
        covariance.flat[:: len(points) + 1] += self.noises(parameters)
        root = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        residuals = self.targets - parameters[-1]
        a = linalg.cho_solve((root, True), residuals, check_finite=False)
        value = -residuals @ a / 2 - np.log(root.diagonal()).sum() - len(a) / 2 * np.log(2 * np.pi)
        half = linalg.lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        pull = np.outer(a, a) - half - half.T
        pull.flat[:: len(a) + 1] += half.diagonal()
        slope *= pull
        to_lengths = -2 * scale * (slope.sum(0) @ points**2 - (points * (slope @ points)).sum(0))
        to_rest = np.array(
            [scale * np.vdot(pull, correlation), noise * pull.diagonal() @ self.gains, nugget * pull.trace()]
        )
        return value, np.concatenate([to_lengths, to_rest / 2, [a.sum()]])

    def log_prior(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """Up to a constant. The paper's are Gamma priors; ours are wide and log-normal."""
        size, logs = self.inputs.shape[1], parameters[:-2]
        if self.paper:
            shape, rate = np.array([*[(3.0, 6.0)] * size, (2.0, 0.15), (1.1, 0.5)]).T
            terms, slopes = (shape - 1) * logs - rate * np.exp(logs), shape - 1 - rate * np.exp(logs)
        else:
            centre, sd = np.array([*[(np.log(0.35 * np.sqrt(size)), 1.0)] * size, (0.5, 2.0), (-5.0, 3.0)]).T
            terms, slopes = -(((logs - centre) / sd) ** 2) / 2, -(logs - centre) / sd**2
        if self.known_noise is not None:
            terms[-1] = slopes[-1] = 0.0
        return terms.sum(), np.append(slopes, [0.0, 0.0])

    maximise: ClassVar[Any] = PaperEvidence.maximise
