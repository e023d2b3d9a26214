"""The hyperparameters of the paper's GP by maximum a posteriori, with the gradient in closed form.

This is the objective of BoTorch's `fit_gpytorch_mll`, without the cost of autograd. The parameters are
the logs of the lengthscales, the output scale, the noise variance and a fixed jitter, then the constant mean.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from rhokg.numerics.correlation import correlation_and_slope

JITTER = 1e-6  # added to the noise variance, which may be stated as 0
LEAST_NOISE = 1e-4  # BoTorch's floor under a noise variance that is learnt


@dataclass(frozen=True)
class Evidence:
    """A Matern 5/2 GP for standardised `targets`. Their noise variance is learnt, unless it is known."""

    inputs: np.ndarray
    targets: np.ndarray
    known_noise: float | None = None

    def start(self) -> np.ndarray:
        logs = np.log([*[1 / 3] * self.inputs.shape[1], 2.0, 1e-2, JITTER])
        return np.append(logs, 0.0).clip(*self.bounds().T)

    def bounds(self) -> np.ndarray:
        noise = (LEAST_NOISE, 10.0) if self.known_noise is None else (max(self.known_noise, 1e-30),) * 2
        lengthscales = [(5e-3, 200.0)] * self.inputs.shape[1]
        return np.vstack([np.log([*lengthscales, (1e-3, 1e4), noise, (JITTER, JITTER)]), (-50, 50)])

    def noises(self, parameters: np.ndarray) -> np.ndarray:
        return np.full(len(self.targets), np.exp(parameters[-3]) + np.exp(parameters[-2]))

    def log_likelihood(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The log marginal likelihood, whose slope in a covariance K is (a a' - K^-1) / 2 with a = K^-1 y."""
        scale, noise, jitter = np.exp(parameters[-4:-1])
        points = (self.inputs - 0.5) / np.exp(parameters[:-4])
        (correlation,), (slope,) = correlation_and_slope(points[None], points[None], True)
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
            [
                scale * np.vdot(pull, correlation),
                noise * pull.diagonal() @ np.ones(len(a)),
                jitter * pull.trace(),
            ]
        )
        return value, np.concatenate([to_lengths, to_rest / 2, [a.sum()]])

    def log_prior(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        """The paper's Gamma priors, up to a constant."""
        logs = parameters[:-2]
        shape, rate = np.array([*[(3.0, 6.0)] * self.inputs.shape[1], (2.0, 0.15), (1.1, 0.5)]).T
        decay = rate * np.exp(logs)
        terms = (shape - 1) * logs - decay
        slopes = shape - 1 - decay
        if self.known_noise is not None:
            terms[-1] = slopes[-1] = 0.0
        return terms.sum(), np.append(slopes, [0.0, 0.0])

    def maximise(self, start: np.ndarray, *, steps: int = 100) -> tuple[np.ndarray, float]:
        """The best parameters found from `start`, and their log posterior density."""

        def objective(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            likelihood, to_likelihood = self.log_likelihood(parameters)
            prior, to_prior = self.log_prior(parameters)
            return -(likelihood + prior) / count, -(to_likelihood + to_prior) / count

        count = len(self.targets)
        bounds = self.bounds()
        options = {"maxiter": steps, "ftol": 1e-6, "gtol": 1e-4}
        found = optimize.minimize(objective, start.clip(*bounds.T), jac=True, bounds=bounds, options=options)
        if not np.isfinite([found.fun, *found.x]).all():
            raise FloatingPointError("the marginal likelihood is not finite")
        return found.x, -found.fun * count
