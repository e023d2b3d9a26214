"""The most probable hyperparameters, and the weights of competing models."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize
from scipy.special import softmax

from riskbo.models.likelihood import Likelihood

REACH = 4.0  # prior deviations within which a parameter is sought
POSTERIOR_WIDTH = 1 / 3  # of the prior's, roughly. As the unit of the search, it keeps the first steps short.
TEMPERATURE = 3.0  # divides the log evidence, since none of the models is the truth


def maximise(
    likelihood: Likelihood, prior: np.ndarray, start: np.ndarray | None, steps: int
) -> tuple[np.ndarray, float]:
    """The most probable parameters near `start`, and their log density. None starts from the prior's mean.

    `prior` has the means and the standard deviations (2 x P) of independent normal distributions.
    """
    centre, spread = prior
    unit = spread * POSTERIOR_WIDTH

    def objective(scores: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = likelihood(centre + unit * scores)
        pull = POSTERIOR_WIDTH**2 * scores
        return pull @ scores / 2 - value, pull - gradient * unit

    found = optimize.minimize(
        objective,
        np.zeros_like(unit) if start is None else (start - centre) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-REACH / POSTERIOR_WIDTH, REACH / POSTERIOR_WIDTH),
        options={"maxiter": steps, "ftol": 1e-4, "gtol": 2e-2, "maxcor": 20},
    )
    return centre + unit * found.x, -found.fun


def apportion(evidences: Sequence[float], count: int) -> np.ndarray:
    """For each of `count` places, the model that gets it, by their tempered log evidence."""
    return np.searchsorted(
        softmax(np.array(evidences) / TEMPERATURE).cumsum(), (np.arange(count) + 0.5) / count
    )
