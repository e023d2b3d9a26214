"""The most probable hyperparameters, draws from their posterior, and the weights of competing models."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy import optimize
from scipy.special import softmax

from riskbo.models.likelihood import Likelihood

REACH = 4.0  # prior deviations within which a parameter is sought
POSTERIOR_WIDTH = 1 / 3  # of the prior's, roughly. As the unit of the search, it keeps the first steps short.
FINITE_STEP = 0.02  # in prior deviations, for the curvature
TEMPERATURE = 3.0  # divides the log evidence, since none of the models is the truth


def maximise(likelihood: Likelihood, start: np.ndarray | None, steps: int) -> tuple[np.ndarray, float]:
    """The most probable parameters near `start`, and their log density. None starts from the prior's mean."""
    centre = likelihood.centre
    unit = likelihood.spread * POSTERIOR_WIDTH

    def objective(scores: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood.density_and_gradient(centre + unit * scores)
        return -value, -gradient * unit

    found = optimize.minimize(
        objective,
        np.zeros_like(unit) if start is None else (start - centre) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-REACH / POSTERIOR_WIDTH, REACH / POSTERIOR_WIDTH),
        options={"maxiter": steps, "ftol": 1e-4, "gtol": 2e-2, "maxcor": 20},
    )
    return centre + unit * found.x, -found.fun


def laplace_factor(likelihood: Likelihood, mode: np.ndarray) -> np.ndarray:
    """A square root of the Laplace approximation's covariance, which is nowhere wider than the prior's."""
    spread = likelihood.spread
    gradient = likelihood.density_and_gradient(mode)[1]
    changes = [
        gradient - likelihood.density_and_gradient(mode + move)[1] for move in FINITE_STEP * np.diag(spread)
    ]
    curvature = np.array(changes) * spread / FINITE_STEP
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    return spread[:, None] * directions / np.sqrt(sizes.clip(1)) @ directions.T


def slice_samples(
    likelihood: Likelihood, mode: np.ndarray, factor: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """A Markov chain on the posterior, by elliptical slice sampling around its Laplace approximation."""

    def log_ratio(u: np.ndarray) -> float:
        with suppress(np.linalg.LinAlgError):
            return likelihood.density(mode + factor @ u) + u @ u / 2
        return -np.inf

    here = np.zeros(len(mode))
    height = log_ratio(here)
    while True:
        other = rng.standard_normal(len(mode))
        level = height + np.log(rng.random())
        angle = rng.uniform(0, 2 * np.pi)
        bracket = [angle - 2 * np.pi, angle]
        while (height := log_ratio(there := here * np.cos(angle) + other * np.sin(angle))) < level:
            bracket[int(angle > 0)] = angle
            angle = rng.uniform(bracket[0], bracket[1])
        here = there
        yield mode + factor @ here


def apportion(evidences: Sequence[float], count: int) -> np.ndarray:
    """Share `count` places among models, by their tempered log evidence."""
    shares = softmax(np.array(evidences) / TEMPERATURE)
    return np.bincount(
        np.searchsorted(shares.cumsum(), (np.arange(count) + 0.5) / count), minlength=len(shares)
    )
